"""From a request to its answer: plan, lower, compile, fit, run and report. Books and analyses are uses of it."""

"""The payoff language: a small subset of Python that is parsed and traced, and never executed."""

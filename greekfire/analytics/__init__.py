"""Uses of a Pricer: totals, ladders, convergence studies, sample paths and capabilities."""

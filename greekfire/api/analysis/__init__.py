"""Questions that take more than one price: ladders, convergence studies, sample paths and what applies where."""

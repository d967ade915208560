"""A netting set's exposure through time, and its CVA."""

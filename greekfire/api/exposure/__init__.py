"""A request for a netting set's exposure, and its answer."""

"""Every choice that is made for a simulation: grids, shared paths, sampling, estimators and sizes."""

"""A file for each method of estimating a Greek and each variance reduction, and the rules for early exercise."""

"""Markets, and a file for each model of an asset's moves."""

"""The estimators of Greeks, a file per family."""

"""The estimators of Greeks, a file each."""

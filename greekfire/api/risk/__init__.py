"""A book's risk report."""

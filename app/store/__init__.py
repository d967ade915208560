"""What the service remembers: markets by name, and jobs."""

"""What every other folder builds on: errors, fields, dates, curves, the timeline and statistics."""

"""The parts of an .xlsx file."""

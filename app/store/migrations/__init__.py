"""Alembic's scripts, which bring a database of any released format up to the current one."""

"""Turns a plan into estimates."""

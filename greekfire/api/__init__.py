"""Requests and answers, shared by Python, the command line and HTTP, and the readers of users' files."""

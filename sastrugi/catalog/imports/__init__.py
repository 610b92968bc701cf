"""Bring other people's results into a project."""

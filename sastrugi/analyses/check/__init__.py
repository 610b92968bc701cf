"""The analysis `check`."""

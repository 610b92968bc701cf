"""The analysis `beam`."""

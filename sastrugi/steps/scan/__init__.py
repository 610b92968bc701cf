"""The step `scan`."""

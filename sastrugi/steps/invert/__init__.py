"""The step `invert`."""

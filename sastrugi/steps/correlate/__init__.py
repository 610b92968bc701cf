"""The step `correlate`."""

"""The step `stack`."""

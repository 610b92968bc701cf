"""The analysis `monitor`."""

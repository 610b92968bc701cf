"""The analysis `ice`."""

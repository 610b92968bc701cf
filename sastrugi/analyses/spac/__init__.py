"""The analysis `spac`."""

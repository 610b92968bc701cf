"""One module per step: read tables, call compute or inversion, write tables."""

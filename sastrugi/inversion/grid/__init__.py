"""The cells of a map."""

"""One HTML page on the whole study."""

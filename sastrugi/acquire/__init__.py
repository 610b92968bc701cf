"""Ways to get records."""

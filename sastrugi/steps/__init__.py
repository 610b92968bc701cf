"""One folder for each step of the main chain."""

"""One folder for each analysis beyond the main chain."""

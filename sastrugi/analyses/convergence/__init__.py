"""The analysis `convergence`."""

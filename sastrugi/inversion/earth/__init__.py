"""Layered earth models and their dispersion curves."""

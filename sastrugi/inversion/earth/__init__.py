"""Layered earth models and their dispersion curves."""

BUILT_IN_MODELS = ("ak135", "prem")

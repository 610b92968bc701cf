"""Recipes, the order of steps, units of work and settings files. It knows no step by name."""

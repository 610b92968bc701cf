"""Freeze a study into files that other programs read."""

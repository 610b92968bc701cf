"""Geometry on the sphere, waves in layers, and the inner loops of the inversions."""

"""Shear velocity in three dimensions, from the travel times of all periods at once.

This is the approach of Fang, Yao, Zhang, Huang & van der Hilst (2015, GJI 201). Under each cell
stands a `column`, whose curves give the cell's slowness at each period. Rays through those maps
give the times. `inversion.py` fits them, and `appraisal.py` says how well the result is known.
"""

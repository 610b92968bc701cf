"""Other programs' correlations, one module each.

A module has a `NAME`, ``recognises(file)``, and ``read(file)``, which yields each `Correlation`
with positive lags for travel from the first station to the second.
"""

"""The tables that `invert` writes."""

from __future__ import annotations

import pyarrow as pa

from sastrugi.catalog.store.columns import CELL, EPOCH, KEY, MAP, POSITION, SOURCE, STATION_PAIR
from sastrugi.catalog.store.table import FLAG, INT, REAL, TEXT, Table

MODELS = Table(
    "models",
    "One row per map",
    (
        *MAP,
        EPOCH,
        ("rays", INT, "Rays inverted"),
        ("paths", INT, "Data inverted: the rays of one pair and source are averaged"),
        ("rejected", INT, "Rays left out for their residuals"),
        ("method", TEXT, "least-squares or bayesian"),
        ("damping", REAL, "Weight of the distance from the prior, or its bayesian equivalent"),
        ("smoothing", REAL, "Weight of the Laplacian, or its bayesian equivalent"),
        ("prior", TEXT, "mean, reference or imported"),
        ("prior_sigma_km_s", REAL, "bayesian: standard deviation of a cell about the prior"),
        ("correlation_km", REAL, "bayesian: correlation length"),
        ("sigma_scale", REAL, "Factor on the rays' sigmas that their misfit calls for"),
        ("variance_reduction", REAL, "Share of the prior's weighted misfit that is explained"),
        ("parameters", REAL, "Number of cells' worth resolved: the resolution's trace"),
        ("posterior", TEXT, "exact or stochastic: how sigma and resolution were found"),
        ("cell_km", REAL, "Size of a cell at the centre of a cube face"),
        ("face_latitude", REAL, "Centre of that face"),
        ("face_longitude", REAL, "Centre of that face"),
        ("checker_km", REAL, "Size of the checkerboard's squares"),
    ),
)

MAPS = Table(
    "maps",
    "One row per map and cell",
    (
        *MAP,
        CELL,
        *POSITION,
        ("velocity_km_s", REAL, "Posterior mean slowness, as a velocity"),
        ("sigma_km_s", REAL, "Its posterior standard deviation"),
        ("hits", INT, "Paths that cross the cell"),
        ("prior_km_s", REAL, "The prior's velocity"),
        ("resolution", REAL, "Diagonal of the resolution matrix"),
        ("resolution_km", REAL, "Diameter of the disc that holds one resolved parameter"),
        ("ray_density", REAL, "Length of the paths in the cell, in cell widths"),
        ("azimuthal_coverage", REAL, "0 if all paths are parallel, 1 if they run all ways"),
    ),
)

CELLS = Table(
    "cells",
    "One row per cell of the maps",
    (
        CELL,
        *POSITION,
        ("area_km2", REAL, "Area"),
        ("corner_latitudes", pa.list_(REAL), "Its four corners, anticlockwise"),
        ("corner_longitudes", pa.list_(REAL), "Its four corners, anticlockwise"),
    ),
)

RAY_CELLS = Table(
    "ray_cells",
    "One row per path and cell that it crosses",
    (*STATION_PAIR, CELL, ("length_km", REAL, "Length within the cell")),
)

RESIDUALS = Table(
    "residuals",
    "One row per ray that a map was asked to fit",
    (
        *KEY,
        ("predicted_km_s", REAL, "The path's velocity through the map"),
        ("residual_s", REAL, "Measured less predicted travel time"),
        ("deviations", REAL, "The path's residual in standard deviations, as it was judged"),
        ("threshold", REAL, "invert.max_residual"),
        ("rejected", FLAG, "Whether it was left out; it is then in `cuts`, and not in `rays`"),
        SOURCE,
    ),
)

L_CURVES = Table(
    "l_curves",
    "One row per map and multiple of its weights",
    (
        *MAP,
        ("factor", REAL, "Multiple of the map's damping and smoothing"),
        ("misfit", REAL, "Rms of the residuals over their sigmas"),
        ("roughness", REAL, "Norm of the model under the likeliest weights"),
        ("log_evidence", REAL, "Log marginal likelihood, less the greatest"),
        ("parameters", REAL, "Trace of the resolution matrix"),
        ("holdout_misfit", REAL, "The misfit of each station's rays to the map made without them"),
        ("holdout_sigma", REAL, "Its standard error"),
    ),
)

RESOLUTION_TESTS = Table(
    "resolution_tests",
    "One row per map, test and cell: a pattern sent through the map's rays and weights",
    (
        *MAP,
        ("test", TEXT, "checkerboard or spikes"),
        CELL,
        ("input", REAL, "The pattern, from -1 to 1"),
        ("recovered", REAL, "What the inversion makes of it, without noise"),
    ),
)

MAP_SAMPLES = Table(
    "map_samples",
    "One row per map, posterior sample and cell",
    (*MAP, ("sample", INT, "Its number"), CELL, ("velocity_km_s", REAL, "Velocity")),
)

# The tables that each map's unit of work writes.
MAP_TABLES = (MODELS, MAPS, RESIDUALS, L_CURVES, RESOLUTION_TESTS, MAP_SAMPLES)
TABLES = (MODELS, MAPS, CELLS, RAY_CELLS, RESIDUALS, L_CURVES, RESOLUTION_TESTS, MAP_SAMPLES)

"""The tables that `invert` writes."""

from __future__ import annotations

import pyarrow as pa

from sastrugi.catalog.store.columns import (
    CELL,
    EPOCH,
    KEY,
    MAP,
    POSITION,
    SOURCE,
    STATION,
    STATION_PAIR,
)
from sastrugi.catalog.store.table import FLAG, FLOATS, INT, REAL, TEXT, Table

_STATUS = (
    ("status", TEXT, "ok, too few paths or failed"),
    ("reason", TEXT, "Why there is no map"),
)
_REALS = pa.list_(REAL)

MODELS = Table(
    "models",
    "One row per wave, kind and period that has rays: its map, or the reason why there is none",
    (
        *MAP,
        EPOCH,
        ("rays", INT, "Rays inverted"),
        ("paths", INT, "Data inverted: the rays of one pair and source are averaged"),
        ("rejected", INT, "Rays left out for their residuals"),
        ("method", TEXT, "least-squares, bayesian or eikonal"),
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
        *_STATUS,
        ("ray_shape", TEXT, "straight or bent"),
        (
            "holdout_misfit",
            REAL,
            "Rms relative miss of each time by the map of the others (eikonal: of all)",
        ),
        ("prior_misfit", REAL, "The same by the prior alone"),
        ("station_sigma_s", REAL, "Typical size of a station term"),
        (
            "unfitted_anisotropy_percent",
            REAL,
            "Rms of the anisotropy that the residuals show; NULL unless they clearly do",
        ),
        (
            "anisotropy_evidence",
            REAL,
            "Log Bayes factor for anisotropy; from 5 the data ask for it",
        ),
        ("virtual_sources", INT, "eikonal: stations whose phase times made a surface"),
        ("one_psi_percent", REAL, "eikonal: median size of the 1-psi pattern, which no rock has"),
    ),
)

MAPS = Table(
    "maps",
    "One row per map and cell",
    (
        *MAP,
        CELL,
        *POSITION,
        ("velocity_km_s", REAL, "The likeliest velocity"),
        ("sigma_km_s", REAL, "Its standard deviation, with what unfitted anisotropy may add"),
        ("hits", INT, "Paths that cross the cell"),
        ("prior_km_s", REAL, "The prior's velocity"),
        ("resolution", REAL, "Diagonal of the resolution matrix"),
        ("resolution_km", REAL, "Diameter of the disc that holds one resolved parameter"),
        ("ray_density", REAL, "Length of the paths in the cell, in cell widths"),
        ("azimuthal_coverage", REAL, "0 if all paths are parallel, 1 if they run all ways"),
        ("resolved", FLAG, "Whether rays cross near it, and the data have narrowed its sigma"),
        (
            "anisotropy_percent",
            REAL,
            "100 A of c (1 + A cos 2 (azimuth - fast)): half of peak to peak",
        ),
        ("anisotropy_sigma_percent", REAL, "Its standard deviation"),
        ("fast_azimuth_deg", REAL, "The fast axis, 0 to 180 clockwise from north"),
        ("fast_azimuth_sigma_deg", REAL, "Its standard deviation; 52 if nothing is known"),
        ("anisotropy_leak_percent", REAL, "The anisotropy that is made of the isotropic map alone"),
        (
            "anisotropy_significant",
            FLAG,
            "Whether it is twice its error and its leak, in a sound cell",
        ),
        ("virtual_sources", INT, "eikonal: sources whose surfaces reach the cell"),
        ("one_psi_percent", REAL, "eikonal: half of the difference between opposite directions"),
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
    "One row per path and cell that its great circle crosses; see also `map_ray_cells`",
    (*STATION_PAIR, CELL, ("length_km", REAL, "Length within the cell")),
)

RESIDUALS = Table(
    "residuals",
    "One row per ray that a map was asked to fit",
    (
        *KEY,
        ("predicted_km_s", REAL, "The path's velocity through the map"),
        ("residual_s", REAL, "Measured less predicted travel time, with the station terms"),
        ("deviations", REAL, "The path's residual in standard deviations, as it was judged"),
        ("threshold", REAL, "invert.max_residual"),
        ("rejected", FLAG, "Whether it was left out; it is then in `cuts`, and not in `rays`"),
        SOURCE,
        ("station_terms_s", REAL, "The sum of the terms of its two stations"),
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
        ("holdout_misfit", REAL, "The misfit of each path to the map made without it"),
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
STATION_TERMS = Table(
    "station_terms",
    "One row per map and station",
    (
        STATION,
        *MAP,
        ("delay_s", REAL, "Added to the travel time of each of its paths; positive is late"),
        ("sigma_s", REAL, "Its standard deviation, with what unfitted anisotropy may add"),
        ("paths", INT, "Its paths in the map"),
        ("rejected", INT, "Its paths that were left out for their residuals"),
        (
            "suspect",
            FLAG,
            "Whether no earth explains it: its term is far off, or most paths are out",
        ),
    ),
)

BENT_RAYS = Table(
    "bent_rays",
    "One row per path of a map whose rays are bent",
    (
        *MAP,
        *STATION_PAIR,
        ("latitudes", FLOATS, "Of points along the ray, from a to b"),
        ("longitudes", FLOATS, "Of the same points"),
        ("cells", pa.list_(INT), "The cells that it crosses"),
        ("lengths_km", FLOATS, "Its length within each"),
    ),
)

AZIMUTH_BINS = Table(
    "azimuth_bins",
    "With anisotropy, one row per map, resolved cell and direction",
    (
        *MAP,
        CELL,
        ("azimuth_deg", REAL, "Middle of the bin; up to 180 for rays, and 360 for eikonal"),
        ("velocity_km_s", REAL, "Mean of the sources; for rays, the fit with their mean residual"),
        ("sigma_km_s", REAL, "Error of that mean, from the scatter"),
        ("count", INT, "Sources or rays"),
    ),
)

MAP_DRAFTS = Table(
    "map_drafts",
    "Each map from its paths alone, before the periods share their scales",
    (
        *MAP,
        *_STATUS,
        ("is_bent", FLAG, "Whether its rays are bent"),
        ("slowness_s_km", _REALS, "By cell"),
        ("unknowns", _REALS, "The cells' anomalies, their level, the station terms and any fabric"),
        ("logs", _REALS, "The log scales"),
        ("curvature", _REALS, "The inverse of their covariance, row by row"),
        ("deviations", _REALS, "By path"),
        ("weights", _REALS, "By path"),
        ("station_factors", _REALS, "By station"),
        ("station_noise", _REALS, "By station"),
        ("shares", _REALS, "By path"),
    ),
    internal=True,
)

# Those with one file for each map.
MAP_TABLES = (
    MODELS,
    MAPS,
    RESIDUALS,
    L_CURVES,
    RESOLUTION_TESTS,
    MAP_SAMPLES,
    STATION_TERMS,
    BENT_RAYS,
    AZIMUTH_BINS,
)
TABLES = (*MAP_TABLES, CELLS, RAY_CELLS, MAP_DRAFTS)

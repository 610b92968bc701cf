"""The tables that `depth` writes."""

from __future__ import annotations

import pyarrow as pa

from sastrugi.catalog.store.columns import MAP, POSITION
from sastrugi.catalog.store.table import FLAG, FLOATS, INT, REAL, TEXT, Table

_SITE_NAME = ("site", TEXT, "A region, two stations, all, spac, or `cell N`")
_SITE = (_SITE_NAME, ("cell", INT, "The cell, if the site is one"), *POSITION)

DEPTH_RUNS = Table(
    "depth_runs",
    "The points of each independent search",
    (
        ("point", pa.list_(REAL), "In the unit cube"),
        ("misfit", REAL, "Chi-square"),
        ("posterior", FLAG, "Whether the appraisal made it"),
    ),
    internal=True,
)

DEPTH_SITES = Table(
    "depth_sites",
    "One row per site",
    (
        *_SITE,
        ("method", TEXT, "neighbourhood or linearised"),
        ("status", TEXT, "ok, no fit, forward failure or too few periods"),
        ("reason", TEXT, "Why it has no profile"),
        ("misfit", REAL, "Rms misfit of the best model, in sigmas"),
        ("moho_km", REAL, "Mean depth of the Moho below the surface"),
        ("moho_sigma_km", REAL, "Its standard deviation"),
    ),
)

PROFILES = Table(
    "profiles",
    "One row per site and depth",
    (
        *_SITE,
        ("depth_km", REAL, "Below the surface of the water, ice or rock"),
        ("vs_km_s", REAL, "Posterior mean shear velocity"),
        ("sigma_km_s", REAL, "Its standard deviation"),
        ("best_vs_km_s", REAL, "That of the best model"),
    ),
)

DEPTH_FITS = Table(
    "depth_fits",
    "One row per site and velocity that it was asked to fit",
    (
        _SITE_NAME,
        *MAP,
        ("velocity_km_s", REAL, "The site's velocity"),
        ("sigma_km_s", REAL, "Its sigma, with depth.model_error"),
        ("predicted_km_s", REAL, "That of the best model"),
    ),
)

DEPTH_MODELS = Table(
    "depth_models",
    "One row per model of a named site's ensemble, and for each cell's best",
    (
        _SITE_NAME,
        ("stage", TEXT, "best, posterior or search"),
        ("chi_square", REAL, "Its misfit; NULL for a linearised draw"),
        ("moho_km", REAL, "Depth of its Moho"),
        ("thickness_km", FLOATS, "Of each layer; the last is the half-space"),
        ("vp_km_s", FLOATS, "Of each layer"),
        ("vs_km_s", FLOATS, "Of each layer"),
        ("density_g_cm3", FLOATS, "Of each layer"),
    ),
)

# The tables that a batch of sites writes.
SITE_TABLES = (DEPTH_SITES, PROFILES, DEPTH_FITS, DEPTH_MODELS)
TABLES = (DEPTH_RUNS, *SITE_TABLES)

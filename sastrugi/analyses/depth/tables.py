"""The tables that `depth` writes."""

from __future__ import annotations

import pyarrow as pa

from sastrugi.catalog.store.columns import CELL, DISTANCE, MAP, POSITION, SOURCE, STATION_PAIR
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
        ("method", TEXT, "neighbourhood, linearised or direct"),
        ("status", TEXT, "ok, no fit, forward failure or too few periods"),
        ("reason", TEXT, "Why it has no profile, or a profile that is nowhere resolved"),
        ("misfit", REAL, "Rms misfit of the best model, in sigmas"),
        ("moho_km", REAL, "Mean depth of the Moho below the surface"),
        ("moho_sigma_km", REAL, "Its standard deviation"),
        ("moho_resolved", FLAG, "direct: whether the data tell it from the mean Moho"),
        ("ice_km", REAL, "The ice on it; NULL if neither the settings nor a map say"),
        ("water_km", REAL, "The same for water"),
        ("vs30_m_s", REAL, "30 m over the S time through the top 30 m, if waves are that short"),
        ("vs30_sigma_m_s", REAL, "Its standard deviation"),
    ),
)

PROFILES = Table(
    "profiles",
    "One row per site and depth",
    (
        *_SITE,
        ("depth_km", REAL, "Below the surface of the water, ice or rock"),
        ("vs_km_s", REAL, "Posterior mean shear velocity; Vsv if there is a Vsh"),
        ("sigma_km_s", REAL, "Its standard deviation"),
        ("best_vs_km_s", REAL, "That of the best model"),
        ("resolved", FLAG, "Whether the waves feel this depth, and have narrowed its sigma"),
        ("resolution", REAL, "Share of the prior's variance that the data remove"),
        ("vsh_km_s", REAL, "With depth.radial_anisotropy, that of horizontal shear"),
        ("vsh_sigma_km_s", REAL, "Its standard deviation"),
        ("vsh_resolved", FLAG, "Whether the depth is resolved, and both waves feel it"),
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
        ("vsh_km_s", FLOATS, "Of each layer, with depth.radial_anisotropy"),
    ),
)

DIRECT_MODEL = Table(
    "direct_model",
    "One row for the 3-D model of the direct method, with the prior that it has learned",
    (
        ("paths", INT, "Times fitted"),
        ("ray_shape", TEXT, "straight or bent"),
        ("rounds", INT, "Gauss-Newton steps"),
        ("start_rms_s", REAL, "Rms residual of those times in the 1-D start"),
        ("rms_s", REAL, "The same in the model, with the station terms"),
        ("parameters", REAL, "Number of unknowns' worth resolved: the resolution's trace"),
        ("correlation_km", REAL, "The prior's correlation length across the map"),
        ("depth_factor", REAL, "Depths that differ by about this factor correlate at 1 / e"),
        ("top_sigma", REAL, "The prior's variation of log Vs at the least depth that is felt"),
        ("middle_sigma", REAL, "The same halfway down, in log depth"),
        ("bottom_sigma", REAL, "The same at the greatest depth that is felt"),
        ("moho_sigma", REAL, "That of the logarithm of the Moho's depth"),
        ("vsh_sigma", REAL, "That of log Vsh / Vsv"),
        ("checker_km", REAL, "Size of the checkerboard's squares"),
    ),
)

DIRECT_RESIDUALS = Table(
    "direct_residuals",
    "One row per path, wave, kind and period that the direct method was given",
    (
        *STATION_PAIR,
        SOURCE,
        *MAP,
        DISTANCE,
        ("time_s", REAL, "The measured travel time"),
        ("start_s", REAL, "That through the 1-D start"),
        ("predicted_s", REAL, "That through the 3-D model"),
        ("station_terms_s", REAL, "The sum of the terms of its two stations"),
        ("residual_s", REAL, "Measured less predicted time, with the station terms"),
        ("sigma_s", REAL, "The error of such a time, as the residuals show it"),
        ("rejected", FLAG, "Whether it was left out as an outlier of its map"),
    ),
)

DIRECT_CHECKERBOARD = Table(
    "direct_checkerboard",
    "One row per cell and layer of a 3-D checkerboard, sent through the direct method",
    (
        CELL,
        *POSITION,
        ("depth_km", REAL, "The middle of the layer, below the top of the rock"),
        ("input", REAL, "The pattern of Vs, -1 or 1"),
        ("recovered", REAL, "What the inversion makes of it, without noise"),
    ),
)

DIRECT_TABLES = (DIRECT_MODEL, DIRECT_RESIDUALS, DIRECT_CHECKERBOARD)
# The tables that a batch of sites writes.
SITE_TABLES = (DEPTH_SITES, PROFILES, DEPTH_FITS, DEPTH_MODELS)
TABLES = (DEPTH_RUNS, *SITE_TABLES, *DIRECT_TABLES)

"""The tables of `depth`."""

from __future__ import annotations

import pyarrow as pa

from sastrugi.catalog.store.columns import FLAG, FLOATS, INT, MAP, POSITION, REAL, TEXT, Table

SITE = (
    ("site", TEXT, "A region, two stations, all, spac, or `cell N`"),
    ("cell", INT, "The cell, if the site is one"),
    *POSITION,
)

DEPTH: dict[str, Table] = {
    "depth_runs": Table(
        "depth",
        "The points of each independent search",
        (
            ("point", pa.list_(REAL), "In the unit cube"),
            ("misfit", REAL, "Chi-square"),
            ("posterior", FLAG, "Whether the appraisal made it"),
        ),
        internal=True,
    ),
    "depth_sites": Table(
        "depth",
        "One row per site",
        (
            *SITE,
            ("method", TEXT, "neighbourhood or linearised"),
            ("status", TEXT, "ok, no fit, forward failure or too few periods"),
            ("reason", TEXT, "Why it has no profile"),
            ("misfit", REAL, "Rms misfit of the best model, in sigmas"),
            ("moho_km", REAL, "Mean depth of the Moho below the surface"),
            ("moho_sigma_km", REAL, "Its standard deviation"),
        ),
    ),
    "profiles": Table(
        "depth",
        "One row per site and depth",
        (
            *SITE,
            ("depth_km", REAL, "Below the surface of the water, ice or rock"),
            ("vs_km_s", REAL, "Posterior mean shear velocity"),
            ("sigma_km_s", REAL, "Its standard deviation"),
            ("best_vs_km_s", REAL, "That of the best model"),
        ),
    ),
    "depth_fits": Table(
        "depth",
        "One row per site and velocity that it was asked to fit",
        (
            SITE[0],
            *MAP,
            ("velocity_km_s", REAL, "The site's velocity"),
            ("sigma_km_s", REAL, "Its sigma, with depth.model_error"),
            ("predicted_km_s", REAL, "That of the best model"),
        ),
    ),
    "depth_models": Table(
        "depth",
        "One row per model of a named site's ensemble, and for each cell's best",
        (
            SITE[0],
            ("stage", TEXT, "best, posterior or search"),
            ("chi_square", REAL, "Its misfit; NULL for a linearised draw"),
            ("moho_km", REAL, "Depth of its Moho"),
            ("thickness_km", FLOATS, "Of each layer; the last is the half-space"),
            ("vp_km_s", FLOATS, "Of each layer"),
            ("vs_km_s", FLOATS, "Of each layer"),
            ("density_g_cm3", FLOATS, "Of each layer"),
        ),
    ),
}

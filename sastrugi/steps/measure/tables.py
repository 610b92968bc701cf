"""The tables that `measure` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import DISTANCE, ENDS, KEY, MEASUREMENT, PAIR, SOURCE
from sastrugi.catalog.store.table import FLOATS, TEXT, Table

FIRST_CURVES = Table(
    "first_curves",
    "The unguided curves from which the network's guides are made",
    (
        *PAIR,
        DISTANCE,
        *ENDS,
        ("group_times_s", FLOATS, "Arrival at each filter period; NaN if none"),
        ("sharp_times_s", FLOATS, "The same through narrower filters"),
        ("segments", FLOATS, "Number of the stretch along which the phase is continuous"),
        ("phases_rad", FLOATS, "Unwrapped phase of propagation, up to whole cycles"),
        ("phase_errors_rad", FLOATS, "Its standard error; NaN where the wave is not clear"),
        ("log_spectrum", FLOATS, "Log amplitude of the linear stack at each filter period"),
    ),
    internal=True,
)

GUIDES = Table(
    "guides",
    "What the network expects of each path",
    (
        *PAIR,
        ("group_km_s", FLOATS, "Group velocity at each filter period; NaN if unknown"),
        ("group_spread", FLOATS, "Its relative uncertainty"),
        ("log_shape", FLOATS, "Log group delay, up to a constant"),
        ("phase_km_s", FLOATS, "Phase velocity at each filter period"),
        ("phase_spread", FLOATS, "Its relative uncertainty"),
        ("level_alphas", FLOATS, "Least alpha of a filter within which the spectrum is level"),
        ("edge_gaps", FLOATS, "Distance from the nearest edge of the spectrum, in rad/s"),
    ),
    internal=True,
)

MEASUREMENTS = Table("measurements", "One row per velocity measured or imported", MEASUREMENT)

UNMEASURED = Table(
    "unmeasured",
    "One row per stack, kind, method and period that has no measurement",
    (*KEY, SOURCE, ("reason", TEXT, "Why not")),
)

PICKS = Table(
    "picks",
    "What each stack gave by itself, before the network corrects it and calibrates its sigma",
    (*MEASUREMENT, ("reason", TEXT, "Why there is no velocity")),
    internal=True,
)

TABLES = (FIRST_CURVES, GUIDES, MEASUREMENTS, UNMEASURED)

"""The tables that `measure` writes."""

from __future__ import annotations

import pyarrow as pa

from sastrugi.catalog.store.columns import (
    DISTANCE,
    ENDS,
    EPOCH,
    KEY,
    KIND,
    MEASUREMENT,
    METHOD,
    PAIR,
    PERIOD,
    SOURCE,
    WAVE,
)
from sastrugi.catalog.store.table import FLAG, FLOATS, INT, REAL, TEXT, Table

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
        ("near_phase_km_s", FLOATS, "Phase velocity of the neighbours alone; NaN if unknown"),
        ("near_phase_spread", FLOATS, "Its relative uncertainty"),
        ("level_alphas", FLOATS, "Least alpha of a filter within which the spectrum is level"),
        ("usual_error_rad", FLOATS, "The phase error of a typical path of this length"),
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
    (
        *MEASUREMENT,
        ("reason", TEXT, "Why there is no velocity"),
        ("alpha", REAL, "Of the Gaussian filter through which the method sees the wave"),
        ("phase_km_s", REAL, "The path's phase velocity, or else its guide's"),
        ("group_km_s", REAL, "The velocity of the arrival's envelope"),
        ("is_folded", FLAG, "Whether the stack has only one side, or the same on both"),
        ("probes", FLOATS, "The cross-spectrum by lag over the peak; real and imaginary in turn"),
        ("peak", REAL, "The linear stack's largest absolute value"),
        ("expected_km_s", REAL, "The velocity that the neighbouring paths expect"),
        ("expected_spread", REAL, "Its relative uncertainty"),
    ),
    internal=True,
)

_CENTRE = (
    ("latitude", REAL, "The network's centre, where north is taken"),
    ("longitude", REAL, "The network's centre; 0 on a pole"),
)

SOURCE_FITS = Table(
    "source_fits",
    "One row per wave, kind, epoch and period: whether it is corrected for uneven noise",
    (
        WAVE,
        KIND,
        EPOCH,
        PERIOD,
        *_CENTRE,
        ("paths", INT, "Clear paths to which the sources were fitted"),
        ("corrected", FLAG, "Whether the velocities are corrected for them"),
        (
            "unevenness",
            REAL,
            "Typical power of the sides' unexplained difference, over their sum's",
        ),
        ("nodes", pa.list_(REAL), "Unit vectors of the places that have a series, end to end"),
        ("series", pa.list_(REAL), "The energy's Fourier series; NULL unless corrected"),
    ),
)

SOURCE_ENERGY = Table(
    "source_energy",
    "One row per wave, epoch, period and direction, where the noise is clearly uneven",
    (
        WAVE,
        PERIOD,
        ("back_azimuth_deg", REAL, "The direction from which the waves come"),
        ("energy", REAL, "Their energy, over the mean of all directions"),
        EPOCH,
        *_CENTRE,
    ),
)

CLOSURES = Table(
    "closures",
    "One row per curve and period with enough triples of stations in line, whose times must add up",
    (
        WAVE,
        KIND,
        METHOD,
        EPOCH,
        PERIOD,
        ("triples", INT, "Their number"),
        ("closure_s", REAL, "The miss within which 68 % of them lie"),
        ("uncorrected_s", REAL, "The same without the correction for the sources"),
        ("sigma_s", REAL, "The median sigma of their paths' times, without added_s"),
        ("added_s", REAL, "The error that every time's sigma was given beyond that"),
    ),
)

TABLES = (
    FIRST_CURVES,
    GUIDES,
    PICKS,
    MEASUREMENTS,
    UNMEASURED,
    SOURCE_FITS,
    SOURCE_ENERGY,
    CLOSURES,
)

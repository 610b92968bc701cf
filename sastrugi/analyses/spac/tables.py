"""The tables that `spac` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import DISTANCE, PERIOD, STATION_PAIR
from sastrugi.catalog.store.table import FLAG, FLOATS, INT, REAL, TEXT, Table

_FREQUENCY = ("frequency_hz", REAL, "Frequency")

COHERENCE_SUMS = Table(
    "coherence_sums",
    "One row per pair and day",
    (
        *STATION_PAIR,
        ("windows", INT, "Windows summed"),
        ("real", FLOATS, "By frequency"),
        ("imaginary", FLOATS, "By frequency"),
        ("squares", FLOATS, "Of the real part"),
    ),
    internal=True,
)

COHERENCES = Table(
    "coherences",
    "One row per pair and frequency",
    (
        *STATION_PAIR,
        DISTANCE,
        _FREQUENCY,
        ("real", REAL, "Real part of the verticals' mean coherence"),
        ("imaginary", REAL, "Its imaginary part; positive for a wave that reaches a first"),
        ("sigma", REAL, "Standard error of the real part"),
        ("predicted", REAL, "The real part that the fit gives; NULL if a station was left out"),
        ("predicted_imaginary", REAL, "The imaginary part that it gives"),
        ("windows", INT, "Windows averaged"),
    ),
)

SPAC_CURVE = Table(
    "spac_curve",
    "One row per frequency",
    (
        _FREQUENCY,
        PERIOD,
        ("velocity_km_s", REAL, "Rayleigh phase velocity; NULL where the array cannot tell"),
        ("sigma_km_s", REAL, "Its posterior standard deviation"),
        ("prior_km_s", REAL, "The starting curve"),
        ("explained", REAL, "Share of the real parts' variance that the fit explains"),
        ("imaginary_ratio", REAL, "Rms imaginary over rms real part: 0 in isotropic noise"),
        ("covariance", FLOATS, "Of log velocity with that of each frequency, ascending"),
        ("reason", TEXT, "Why there is no velocity"),
        ("source_shift_km_s", REAL, "The velocity less that which J0 alone fits, if it fits one"),
        ("wavelength_km", REAL, "The velocity times the period"),
        ("beyond_array", FLAG, "Whether that is longer than the longest pair"),
    ),
)

SPAC_SOURCES = Table(
    "spac_sources",
    "One row per direction and frequency with a velocity",
    (
        _FREQUENCY,
        ("back_azimuth_deg", REAL, "Where the waves come from; at a pole, from grid north"),
        ("energy", REAL, "Their energy, over the mean of all directions"),
    ),
)

TABLES = (COHERENCE_SUMS, COHERENCES, SPAC_CURVE, SPAC_SOURCES)

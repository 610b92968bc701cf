"""The tables that `spectra` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import PERIOD, SEASON, SEED_ID, STATION, WINDOW_START
from sastrugi.catalog.store.table import DAY, FLAG, FLOATS, INT, REAL, TEXT, TIME, Table

_CHANNEL = (STATION, SEED_ID)
_DAY = ("day", DAY, "The UTC day")

SPECTRA = Table(
    "spectra",
    "One row per channel, window and period",
    (
        *_CHANNEL,
        WINDOW_START,
        PERIOD,
        ("power_db", REAL, "Relative to 1 (m/s²)²/Hz, or to 1 count²/Hz if not calibrated"),
        ("calibrated", FLAG, "Whether the response was removed"),
    ),
)

SPECTRA_DAYS = Table(
    "spectra_days",
    "One row per channel and day with records",
    (*_CHANNEL, _DAY, ("windows", INT, "Spectra made"), ("reason", TEXT, "Why there is none")),
)

SWELL_SPECTRA = Table(
    "swell_spectra",
    "One row per channel and window: the microseisms, unsmoothed",
    (*_CHANNEL, WINDOW_START, ("power_db", FLOATS, "At 0.04 to 0.28 Hz, every 0.002 Hz")),
)

MICROSEISMS = Table(
    "microseisms",
    "One row per channel, day and microseism",
    (
        *_CHANNEL,
        _DAY,
        SEASON,
        ("band", TEXT, "primary or secondary"),
        ("power_db", REAL, "Median over the windows of the band's power, relative to 1 (m/s²)²"),
    ),
)

STORMS = Table(
    "storms",
    "One row per channel and dispersed ridge in its secondary microseism",
    (
        *_CHANNEL,
        ("origin_time", TIME, "When the swell left the storm"),
        ("origin_sigma_h", REAL, "Its standard error"),
        ("distance_km", REAL, "From the storm to where its swell makes the microseism"),
        ("sigma_km", REAL, "Its standard error"),
        ("start_time", TIME, "Where the ridge starts"),
        ("end_time", TIME, "Where it ends"),
        ("contrast_db", REAL, "Its mean height over the frequencies beside it"),
    ),
)

TABLES = (SPECTRA, SPECTRA_DAYS, SWELL_SPECTRA, MICROSEISMS, STORMS)

"""The tables that `correlate` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import (
    DISTANCE,
    ENDS,
    OVERLAP,
    PAIR,
    SOURCE,
    STATION_PAIR,
    WAVEFORM,
)
from sastrugi.catalog.store.table import DAY, INT, REAL, Table

PAIRS = Table(
    "pairs",
    "One row per pair of stations with accepted days in common",
    (
        *STATION_PAIR,
        DISTANCE,
        ("azimuth_deg", REAL, "Direction of b, seen from a"),
        ("back_azimuth_deg", REAL, "Direction of a, seen from b"),
        ("common_days", INT, "Days that both stations have"),
        ("max_lag_s", REAL, "Largest lag that is stored"),
        *ENDS,
    ),
)

CORRELATIONS = Table(
    "correlations",
    "One row per pair and substack",
    (
        *PAIR,
        ("start_day", DAY, "First day in the substack"),
        ("end_day", DAY, "Last day in the substack"),
        ("days", INT, "Days summed"),
        OVERLAP,
        *WAVEFORM,
        SOURCE,
    ),
)

TABLES = (PAIRS, CORRELATIONS)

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
from sastrugi.catalog.store.table import DAY, INT, REAL, TEXT, Table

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
    is_addressed=True,
)

CORRELATION_INDEX = Table(
    "correlation_index",
    "The rows of `correlations` in the order of their pairs, with where their samples lie",
    (
        *(column for column in CORRELATIONS.columns if column[0] != "samples"),
        ("unit", TEXT, "Name of the file of `correlations`"),
        ("row", INT, "Number of the row in it"),
        ("first_byte", INT, "Where its samples start; -1 if the file does not say"),
        ("length", INT, "Number of samples"),
        ("checksum", INT, "Their CRC-32"),
        ("content", INT, "Hash of the samples, days, weight and lags"),
    ),
    internal=True,
    is_looked_up=True,
)

CORRELATION_TOTALS = Table(
    "correlation_totals",
    "One row per pair and product of components that has substacks",
    (
        *PAIR,
        ("length", INT, "Number of samples in all of them"),
        ("content", INT, "Hash of all of them"),
        DISTANCE,
        *ENDS,
    ),
    internal=True,
)

TABLES = (PAIRS, CORRELATIONS, CORRELATION_INDEX, CORRELATION_TOTALS)

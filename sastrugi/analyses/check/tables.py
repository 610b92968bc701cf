"""The tables that `check` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import DAY_SPAN, DISTANCE, STATION
from sastrugi.catalog.store.table import FLOATS, INT, REAL, TEXT, Table

# The value of `dismissed` that leaves a doubt, and so gives a warning.
ONE_SIDED = "sides: only one of them is clear"

_PARTNERS = ("partners", INT, "Stations that it was compared with")
_CLOCK = (
    STATION,
    *DAY_SPAN,
    ("error_s", REAL, "How far the station's clock is ahead"),
    ("sign", INT, "-1 if its vertical is reversed, else 1"),
    _PARTNERS,
    ("dismissed", TEXT, "Why a change that the search saw here is no fault"),
)
_SIGMA = ("sigma_s", REAL, "Standard error of a clock's fault; NULL for polarity")

STATION_HISTORIES = Table(
    "station_histories",
    "Clock errors, with signs that are relative to the station's usual one",
    (*_CLOCK, ("fault_s", REAL, "The error as steps, and 0 where it is small"), _SIGMA),
    internal=True,
)

STATION_PHASES = Table(
    "station_phases",
    "Each station's stacks with its partners, with its own faults undone",
    (
        STATION,
        ("partner", TEXT, "The other station"),
        DISTANCE,
        ("centre_s", REAL, "The lag about which both sides show the same wave; NaN if none"),
        ("lags_rad", FLOATS, "Phase lag of the folded stack across the band"),
    ),
    internal=True,
)

STATION_FAULTS = Table(
    "station_faults",
    "One row per fault; a drifting clock is a series of them",
    (
        STATION,
        ("fault", TEXT, "clock or polarity"),
        *DAY_SPAN,
        ("size", REAL, "Seconds that the clock is ahead; -1 for polarity"),
        _SIGMA,
    ),
)

CLOCK_ERRORS = Table("clock_errors", "One row per checked station and substack", _CLOCK)

STATION_CHECKS = Table(
    "station_checks",
    "One row per station: how well it could be checked",
    (
        STATION,
        _PARTNERS,
        ("symmetric_partners", INT, "Those with a wave on both sides; a lasting error needs half"),
        ("asymmetry_s", REAL, "Their median centre of symmetry, once faults are undone"),
        ("polarity_score", REAL, "From -1, surely reversed, to 1; NULL if too few paths say"),
        ("reason", TEXT, "Why it was not checked"),
    ),
)

TABLES = (STATION_HISTORIES, STATION_PHASES, STATION_FAULTS, CLOCK_ERRORS, STATION_CHECKS)

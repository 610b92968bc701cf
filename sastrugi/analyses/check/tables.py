"""The tables of `check`, `convergence` and `monitor`."""

from __future__ import annotations

from sastrugi.catalog.store.columns import (
    DAY,
    DISTANCE,
    EPOCH,
    FLAG,
    FLOATS,
    INT,
    MAP,
    PAIR,
    PERIOD,
    REAL,
    STATION,
    TEXT,
    Table,
)

_SPAN = (("start_day", DAY, "First day"), ("end_day", DAY, "Last day"))
_DAYS = ("days", INT, "Days stacked")
_SNR = ("snr", REAL, "Spectral signal-to-noise ratio")
_CLOCK = (
    STATION,
    *_SPAN,
    ("error_s", REAL, "How far the station's clock is ahead"),
    ("sign", INT, "-1 if its vertical is reversed, else 1"),
    ("partners", INT, "Stations that it was compared with"),
)

TIME_TABLES: dict[str, Table] = {
    "station_histories": Table(
        "check",
        "Clock errors, with signs that are relative to the station's usual one",
        (*_CLOCK, ("fault_s", REAL, "The error as steps, and 0 where it is small")),
        internal=True,
    ),
    "station_phases": Table(
        "check",
        "Each station's stacks with its partners, with its own faults undone",
        (
            STATION,
            ("partner", TEXT, "The other station"),
            DISTANCE,
            ("centre_s", REAL, "The lag about which both sides show the same wave; NaN if none"),
            ("lags_rad", FLOATS, "Phase lag of the folded stack across the band"),
        ),
        internal=True,
    ),
    "station_faults": Table(
        "check",
        "One row per fault; a drifting clock is a series of them",
        (
            STATION,
            ("fault", TEXT, "clock or polarity"),
            *_SPAN,
            ("size", REAL, "Seconds that the clock is ahead; -1 for polarity"),
        ),
    ),
    "clock_errors": Table("check", "One row per checked station and substack", _CLOCK),
    "station_checks": Table(
        "check",
        "One row per station: how well it could be checked",
        (
            STATION,
            _CLOCK[-1],
            (
                "symmetric_partners",
                INT,
                "Those with a wave on both sides; a lasting error needs half",
            ),
            ("asymmetry_s", REAL, "Their median centre of symmetry, once faults are undone"),
            ("polarity_score", REAL, "From -1, surely reversed, to 1; NULL if too few paths say"),
            ("reason", TEXT, "Why it was not checked"),
        ),
    ),
    "convergence": Table(
        "convergence",
        "One row per pair, epoch, number of days, kind and period",
        (
            *PAIR,
            EPOCH,
            _DAYS,
            *MAP,
            ("velocity_km_s", REAL, "From the epoch's first days; NULL if there is no arrival"),
            ("from_full", REAL, "Relative difference from the stack of all days"),
            ("from_reference", REAL, "Relative difference from measure.reference"),
            _SNR,
            ("settled", FLAG, "Whether it meets convergence.tolerance and min_snr"),
        ),
    ),
    "waveform_convergence": Table(
        "convergence",
        "One row per pair, epoch and number of days",
        (*PAIR, EPOCH, _DAYS, ("correlation", REAL, "With the full stack, across the arrivals")),
    ),
    "velocity_changes": Table(
        "monitor",
        "One row per pair, epoch, band and method",
        (
            *PAIR,
            EPOCH,
            ("method", TEXT, "stretching or mwcs"),
            ("dv_v", REAL, "Relative velocity change from the reference; positive is faster"),
            ("sigma", REAL, "Its standard error"),
            ("correlation", REAL, "With the stretched reference"),
            ("reason", TEXT, "Why there is no dv_v"),
            ("min_period_s", REAL, "The band's shortest period"),
            ("max_period_s", REAL, "Its longest"),
            ("lags", TEXT, "The window: coda, direct or given"),
            ("min_lag_s", REAL, "Its start, on both sides"),
            ("max_lag_s", REAL, "Its end"),
            *_SPAN,
            _DAYS,
        ),
    ),
    "dispersion_changes": Table(
        "monitor",
        "One row per pair, epoch, kind and period; no cut is applied",
        (
            *PAIR,
            EPOCH,
            *MAP,
            ("velocity_km_s", REAL, "The epoch's velocity"),
            ("dv_v", REAL, "Its relative difference from the reference's"),
            ("sigma", REAL, "Relative error of the epoch's velocity, from its SNR"),
            _SNR,
            *_SPAN,
            _DAYS,
        ),
    ),
    "epoch_spectra": Table(
        "monitor",
        "One row per pair, epoch and period",
        (*PAIR, EPOCH, PERIOD, ("power_db", REAL, "Of the direct wave in the linear stack")),
    ),
}

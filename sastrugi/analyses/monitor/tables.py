"""The tables that `monitor` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import DAY_SPAN, DAYS, EPOCH, MAP, PAIR, PERIOD, SNR
from sastrugi.catalog.store.table import REAL, TEXT, Table

VELOCITY_CHANGES = Table(
    "velocity_changes",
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
        *DAY_SPAN,
        DAYS,
    ),
)

DISPERSION_CHANGES = Table(
    "dispersion_changes",
    "One row per pair, epoch, kind and period; no cut is applied",
    (
        *PAIR,
        EPOCH,
        *MAP,
        ("velocity_km_s", REAL, "The epoch's velocity"),
        ("dv_v", REAL, "Its relative difference from the reference's"),
        ("sigma", REAL, "Relative error of the epoch's velocity, from its SNR"),
        SNR,
        *DAY_SPAN,
        DAYS,
    ),
)

EPOCH_SPECTRA = Table(
    "epoch_spectra",
    "One row per pair, epoch and period",
    (*PAIR, EPOCH, PERIOD, ("power_db", REAL, "Of the direct wave in the linear stack")),
)

TABLES = (VELOCITY_CHANGES, DISPERSION_CHANGES, EPOCH_SPECTRA)

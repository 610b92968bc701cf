"""The tables that `convergence` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import DAYS, EPOCH, MAP, PAIR, SNR
from sastrugi.catalog.store.table import FLAG, REAL, Table

CONVERGENCE = Table(
    "convergence",
    "One row per pair, epoch, number of days, kind and period",
    (
        *PAIR,
        EPOCH,
        DAYS,
        *MAP,
        ("velocity_km_s", REAL, "From the epoch's first days; NULL if there is no arrival"),
        ("from_full", REAL, "Relative difference from the stack of all days"),
        ("from_reference", REAL, "Relative difference from measure.reference"),
        SNR,
        ("settled", FLAG, "Whether it meets convergence.tolerance and min_snr"),
    ),
)

WAVEFORM_CONVERGENCE = Table(
    "waveform_convergence",
    "One row per pair, epoch and number of days",
    (*PAIR, EPOCH, DAYS, ("correlation", REAL, "With the full stack, across the arrivals")),
)

TABLES = (CONVERGENCE, WAVEFORM_CONVERGENCE)

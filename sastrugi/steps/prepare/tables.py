"""The tables that `prepare` writes."""

from __future__ import annotations

import pyarrow as pa

from sastrugi.catalog.store.columns import DELTA, RESPONSE_ID, SEED_ID, STATION
from sastrugi.catalog.store.table import DAY, FLAG, FLOATS, INT, REAL, TEXT, Table

_CHUNK = (STATION, ("component", TEXT, "Z (up), N or E"), ("day", DAY, "The UTC day"))
_FIGURES = (
    SEED_ID,
    ("coverage", REAL, "Share of the day with usable samples"),
    ("accepted", FLAG, "Whether the day is correlated"),
    ("reason", TEXT, "Why not: a keyword, a colon and the figures"),
    ("gaps", INT, "Breaks between the day's first and last sample"),
    ("overlap_s", REAL, "Time recorded twice with equal values, and counted once"),
    ("conflict_s", REAL, "Time recorded twice with different values, and treated as a gap"),
    ("flat_fraction", REAL, "Share of the samples in constant stretches, treated as gaps"),
    ("nan_fraction", REAL, "Share of the samples that are not numbers, treated as gaps"),
    ("clipped_fraction", REAL, "Share of the samples at the day's extreme values"),
    ("spikes", INT, "One-sample spikes"),
    ("amplitude", REAL, "Median absolute prepared sample: m/s if the response is removed"),
    ("checksum", TEXT, "Hash of the records and metadata that the chunk was made from"),
    ("unit", TEXT, "Name of the file of `prepared` that holds the samples"),
    ("start_s", REAL, "Time from midnight to the first usable sample"),
    ("end_s", REAL, "Time from midnight to the end of the last"),
)

RESPONSES = Table(
    "responses",
    "One row per instrument response, evaluated across the band",
    (
        RESPONSE_ID,
        ("reason", TEXT, "Why it cannot be used"),
        ("frequencies_hz", pa.list_(REAL), "Where it was evaluated"),
        ("gains", pa.list_(REAL), "Counts per m/s"),
        ("phases_rad", pa.list_(REAL), "Unwrapped phase"),
        ("remark", TEXT, "What cannot be right in it as given, and what was used instead"),
    ),
)

CHUNK_FIGURES = Table(
    "chunk_figures", "Chunks before the amplitude check", (*_CHUNK, *_FIGURES), internal=True
)

MONTH_FIGURES = Table(
    "month_figures", "The same in a file for each month", CHUNK_FIGURES.columns, internal=True
)

CHUNKS = Table(
    "chunks",
    "One row per station, component and day with records",
    (
        *_CHUNK,
        *_FIGURES,
        ("amplitude_ratio", REAL, "Amplitude over the channel's median of the year around"),
    ),
)

PREPARED = Table(
    "prepared",
    "One row per accepted chunk, until `gc --prepared` drops its samples",
    (
        *_CHUNK,
        DELTA,
        ("samples", FLOATS, "The filtered day from midnight; zero in gaps"),
        ("skipped", INT, "If under a quarter of the day is recorded: the samples before `excerpt`"),
        ("excerpt", FLOATS, "That part of `samples`. Files and `history` then hold it alone"),
    ),
    is_addressed=True,
)

SCHEDULE = Table(
    "schedule",
    "One row per unit of work, which is one file of `prepared`",
    (
        ("name", TEXT, "Name of the file"),
        ("fingerprint", TEXT, "Hash of the records and metadata that it is made from"),
        ("day", DAY, "The UTC day"),
        ("stations", pa.list_(TEXT), "The stations that it has tasks of"),
        ("skipped", INT, "Tasks of the first station that belong to the unit before"),
        ("taken", INT, "Tasks that it has"),
        ("size_bytes", INT, "About how much disk it takes"),
    ),
    internal=True,
)

DROPPED_DAYS = Table(
    "dropped_days",
    "The files of `prepared` that `gc` has dropped",
    (("unit", TEXT, "Name of the file"),),
    internal=True,
)

TABLES = (RESPONSES, CHUNK_FIGURES, MONTH_FIGURES, CHUNKS, PREPARED, SCHEDULE, DROPPED_DAYS)

"""The tables that belong to no step: bookkeeping, imports and logs."""

from __future__ import annotations

import pyarrow as pa

from sastrugi.catalog.store.columns import (
    DAY_SPAN,
    DAYS,
    DISTANCE,
    ENDS,
    EPOCH,
    HYPOCENTRE,
    MAP,
    OVERLAP,
    PAIR,
    POSITION,
    REGION,
    SEED_ID,
    SOURCE,
    STACK,
    VALUE,
    WAVEFORM,
)
from sastrugi.catalog.store.table import DAY, INT, REAL, TEXT, TIME, Table

RECIPES = Table(
    "recipes",
    "One row per combination of settings that a step has run with",
    (
        ("recipe", TEXT, "Hash of the settings, the algorithm version and the upstream recipe"),
        ("step", TEXT, "The step"),
        ("settings", TEXT, "The step's settings, as JSON"),
        ("version", INT, "Version of the step's algorithm"),
        ("upstream", TEXT, "Recipe of the step before"),
    ),
)

_STORED_FILE = pa.struct(
    {"table": TEXT, "unit": TEXT, "size_bytes": INT, "modified_ns": INT, "fingerprint": TEXT}
)

COMPLETED = Table(
    "completed",
    "A cache: the state in which a recipe was last finished",
    (
        ("inputs", TEXT, "Hash of what the step read"),
        ("outputs", TEXT, "Hash of the fingerprints of its files"),
        ("listing", TEXT, "Hash of the names, sizes and times of its files"),
        ("outcome", TEXT, "What they hold, as `run` and `status` print it"),
        ("files", pa.list_(_STORED_FILE), "Those files, with the fingerprint that each had"),
    ),
    internal=True,
)

WARNINGS = Table(
    "warnings",
    "One row per thing that a careful colleague would point out",
    (
        ("step", TEXT, "The step that noticed it"),
        ("subject", TEXT, "What it concerns, such as a station, a pair or a map"),
        ("message", TEXT, "What was noticed"),
    ),
    file_per_recipe=True,
)

TRACES = Table(
    "traces",
    "In a release, one row per stack: the SEED codes and times that stand for it",
    (
        SEED_ID,
        *PAIR,
        EPOCH,
        ("start_time", TIME, "Time of the first sample; lag 0 is 2000-01-01T00:00:00"),
        ("end_time", TIME, "Time of the last sample"),
        ("sampling_rate_hz", REAL, "Sampling rate of the stack"),
    ),
)

REQUESTS = Table(
    "requests",
    "One row per data centre, channel and day that `fetch` asked for",
    (
        ("centre", TEXT, "The data centre"),
        SEED_ID,
        ("day", DAY, "The UTC day"),
        ("status", TEXT, "ok, no data or failed"),
        ("reason", TEXT, "Why it failed"),
        ("size_bytes", INT, "Size of the records"),
        ("time", TIME, "When it was last asked for, UTC"),
    ),
)

TRANSFERS = Table(
    "transfers",
    "One row per thing that `relay` did with a file",
    (
        ("time", TIME, "When it ended, UTC"),
        ("outbox", TEXT, "The outbox"),
        ("destination", TEXT, "The destination"),
        ("path", TEXT, "The file, from the outbox"),
        ("folder", TEXT, "Its sub-folder; empty at the top"),
        ("status", TEXT, "delivered, duplicate, deleted, interrupted, missing or failed"),
        ("reason", TEXT, "What went wrong"),
        ("same_as", TEXT, "The name under which its content was delivered"),
        ("size_bytes", INT, "Size of the file"),
        (
            "link_bytes",
            INT,
            "Its share of the bytes that rsync counted; NULL if the link broke",
        ),
        ("duration_s", REAL, "Its share of the time"),
        ("limit_kbit_s", REAL, "The limit in force"),
        ("sha256", TEXT, "Its checksum"),
        ("modified_ns", INT, "Its modification time"),
    ),
)

IMPORTED_PRIORS = Table(
    "imported_priors",
    "Maps brought in by `import prior`",
    (*MAP, *POSITION, ("velocity_km_s", REAL, "Velocity"), ("source", TEXT, "The file")),
)

IMPORTED_COVER = Table(
    "imported_cover",
    "One row per point of the maps of ice and water brought in by `import cover`",
    (
        *POSITION,
        ("ice_km", REAL, "Thickness of the ice; NULL if the file does not say"),
        ("water_km", REAL, "Thickness of the water, under any ice; NULL if the file does not say"),
        ("water_from", TEXT, "thickness if the file states it, or elevation if a bed gives it"),
        ("spacing_km", REAL, "Distance between the map's points, and so how far this one holds"),
        ("source", TEXT, "The file"),
    ),
)

IMPORTED_REGIONS = Table("imported_regions", "Regions brought in by `import regions`", REGION)

IMPORTED_CORRELATIONS = Table(
    "imported_correlations", "Stacks brought in by `import correlations`", STACK
)

IMPORTED_SUBSTACKS = Table(
    "imported_substacks",
    "Dated correlations brought in by `import correlations`; `correlate` takes them in",
    (*PAIR, *DAY_SPAN, DAYS, OVERLAP, DISTANCE, *ENDS, SOURCE, *WAVEFORM),
)

IMPORTED_MEASUREMENTS = Table(
    "imported_measurements", "Velocities brought in by `import measurements`", VALUE
)

EVENTS = Table(
    "events",
    "Earthquakes brought in by `import events` or `fetch --events`",
    (
        ("time", TIME, "Origin time, UTC"),
        *HYPOCENTRE,
        ("source", TEXT, "The file or the centre"),
    ),
)

TABLES = (
    RECIPES,
    COMPLETED,
    WARNINGS,
    TRACES,
    REQUESTS,
    TRANSFERS,
    IMPORTED_PRIORS,
    IMPORTED_COVER,
    IMPORTED_REGIONS,
    IMPORTED_CORRELATIONS,
    IMPORTED_SUBSTACKS,
    IMPORTED_MEASUREMENTS,
    EVENTS,
)

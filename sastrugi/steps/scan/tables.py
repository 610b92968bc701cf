"""The tables that `scan` writes."""

from __future__ import annotations

import pyarrow as pa

from sastrugi.catalog.store.columns import (
    HYPOCENTRE,
    PATH,
    POSITION,
    RATE,
    RESPONSE_ID,
    SEED_ID,
    STATION,
    WINDOW_START,
)
from sastrugi.catalog.store.table import BLOB, DAY, FLAG, INT, REAL, TEXT, TIME, Column, Table

_FORMAT = ("format", TEXT, "The format, found from the content")
_FILE = (
    PATH,
    ("status", TEXT, "ok, partial (some of it is usable), skipped (not seismic data) or error"),
    ("reason", TEXT, "Why the status is not ok"),
    _FORMAT,
    ("size_bytes", INT, "Size when it was read"),
    ("reading", TEXT, "How it was read, where that took a choice: a list's columns, for one"),
)


def _records(*columns: Column) -> pa.DataType:
    """The type of a column that holds a list of rows with these columns."""
    return pa.list_(pa.struct([(name, kind) for name, kind, _ in columns]))


_SPAN = (
    ("start_time", TIME, "Time of the first sample, UTC"),
    ("end_time", TIME, "Time of the last sample plus one sampling interval, UTC"),
    RATE,
)
_PIECE = (
    SEED_ID,
    ("day", DAY, "The UTC day"),
    RATE,
    ("seconds", REAL, "Length of the records within the day"),
    ("first_byte", INT, "Start of the first record"),
    ("last_byte", INT, "End of the last record"),
    ("checksum", INT, "CRC-32 of the records"),
    _FORMAT,
    ("member", INT, "Which file of an archive holds them"),
    ("quantity", TEXT, "Such as velocity in nm; NULL for counts"),
)
_CHANNEL = (
    ("start_time", TIME, "Start of the epoch, UTC; NULL if open"),
    ("end_time", TIME, "End of the epoch, UTC; NULL if open"),
    ("azimuth_deg", REAL, "Clockwise from north"),
    ("dip_deg", REAL, "Down from horizontal: -90 is up"),
    *POSITION,
    ("elevation_m", REAL, "Above sea level"),
    ("sensitivity", REAL, "Overall gain; a negative one reverses the polarity"),
    RESPONSE_ID,
)
_RESPONSE = ("response", BLOB, "StationXML, compressed with zlib")
_ORIGIN = ("origin", TEXT, "header for a record's own, list for a station list's; else NULL")
_SAC_EVENT = (
    SEED_ID,
    WINDOW_START,
    ("end_time", TIME, "Its end"),
    ("time", TIME, "The origin, if the header has one"),
    *HYPOCENTRE,
)

ARCHIVE_INDEX = Table(
    "archive_index",
    "A cache: what each raw file holds",
    (
        *_FILE,
        ("modified_ns", INT, "Modification time when it was read"),
        ("records_wanted", FLAG, "Whether data.waveforms names it"),
        ("spans", _records(SEED_ID, *_SPAN), "Unbroken spans"),
        ("pieces", _records(*_PIECE), "Where each channel's days are"),
        ("epochs", _records(SEED_ID, *_CHANNEL, _RESPONSE, _ORIGIN), "Channel epochs"),
        ("events", _records(*_SAC_EVENT), "The earthquake in a SAC header"),
    ),
    internal=True,
)

PIECES = Table(
    "pieces",
    "Where in the raw files each channel's days are",
    (
        STATION,
        ("located", FLAG, "Whether metadata say where the station stood on that day"),
        *_PIECE,
        ("recorded_id", TEXT, "The code in the file"),
        PATH,
    ),
    internal=True,
    is_looked_up=True,
)

RESPONSE_DOCUMENTS = Table(
    "response_documents",
    "Each distinct instrument response",
    (RESPONSE_ID, _RESPONSE),
    internal=True,
)

FILES = Table("files", "One row per file seen", _FILE)

STATIONS = Table(
    "stations", "One row per station", (STATION, *POSITION, ("elevation_m", REAL, "Elevation"))
)

CHANNELS = Table(
    "channels",
    "One row per channel epoch",
    (SEED_ID, STATION, *_CHANNEL, ("has_response", FLAG, "Whether the response is known"), PATH),
    is_looked_up=True,
)

AVAILABILITY = Table(
    "availability",
    "One row per unbroken span of records in a file",
    (SEED_ID, STATION, *_SPAN, PATH),
)

SAC_EVENTS = Table("sac_events", "The earthquakes in SAC headers", _SAC_EVENT, internal=True)

METADATA_DOUBTS = Table(
    "metadata_doubts",
    "What in the metadata matches no records, or was merged",
    (("subject", TEXT, "A file or a station"), ("message", TEXT, "What was noticed")),
    internal=True,
)

TABLES = (
    ARCHIVE_INDEX,
    PIECES,
    RESPONSE_DOCUMENTS,
    FILES,
    STATIONS,
    CHANNELS,
    AVAILABILITY,
    SAC_EVENTS,
    METADATA_DOUBTS,
)
# The names of those that scan.sql derives from `archive_index`.
FROM_INDEX = tuple(table.name for table in TABLES if table is not ARCHIVE_INDEX)

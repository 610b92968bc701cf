"""What a table's definition is made of, and the columns that many tables share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

TEXT, FLAG, INT, REAL = pa.string(), pa.bool_(), pa.int64(), pa.float64()
DAY, TIME, BLOB = pa.date32(), pa.timestamp("us"), pa.binary()
FLOATS = pa.list_(pa.field("element", pa.float32(), nullable=False))

Column = tuple[str, pa.DataType, str]


@dataclass(frozen=True)
class Table:
    """A table that `step` writes under its recipe; with no step, one that has no recipe."""

    step: str | None
    comment: str
    columns: tuple[Column, ...]
    internal: bool = False

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(name, kind) for name, kind, _ in self.columns])


STATION = ("station", TEXT, "NET.STA; NET.STA~2 is the code's second site")
SEED_ID = ("seed_id", TEXT, "NET.STA.LOC.CHA")
PATH = ("path", TEXT, "The file; a relative path starts at the project folder")
DISTANCE = ("distance_km", REAL, "WGS84 geodesic distance between the stations")
PERIOD = ("period_s", REAL, "Period")
WAVE = ("wave", TEXT, "rayleigh or love")
KIND = ("kind", TEXT, "group or phase")
EPOCH = ("epoch", TEXT, "The named set of days")
DELTA = ("delta_s", REAL, "Time between samples")
CELL = ("cell", INT, "Number of the cell on the cubed sphere")
RATE = ("sampling_rate_hz", REAL, "Sampling rate of the raw records")
RESPONSE_ID = ("response_id", TEXT, "Hash of the instrument response")
STATIONS = (
    ("station_a", TEXT, "The station that sorts first; the virtual source"),
    ("station_b", TEXT, "The station that sorts last; the receiver"),
)
PAIR = (*STATIONS, ("components", TEXT, "Component at a, then at b: Z, R or T"))
METHOD = ("method", TEXT, "ftan, zero-crossing or imported")
KEY = (*PAIR, EPOCH, WAVE, KIND, METHOD, PERIOD)
MAP = (WAVE, KIND, PERIOD)
POSITION = (("latitude", REAL, "Degrees north"), ("longitude", REAL, "Degrees east, -180 to 180"))
ENDS = (
    ("lat_a", REAL, "Latitude of station a"),
    ("lon_a", REAL, "Longitude of station a"),
    ("lat_b", REAL, "Latitude of station b"),
    ("lon_b", REAL, "Longitude of station b"),
)
WAVEFORM = (
    ("lag_start_s", REAL, "Lag of the first sample; positive lag is travel from a to b"),
    DELTA,
    ("samples", FLOATS, "The correlation"),
)

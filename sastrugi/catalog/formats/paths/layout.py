"""The columns of a table of paths, and what the readers of other programs' tables share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from sastrugi.catalog.formats.tables import columns, reading, waves
from sastrugi.catalog.formats.tables.decoding import decode, lines_of
from sastrugi.catalog.formats.tables.headers import Column, Layout
from sastrugi.catalog.formats.tables.table import NUMBER, TextTable
from sastrugi.catalog.formats.tables.units import spellings
from sastrugi.errors import BadDataError

_NORTH, _EAST = ("latitude",), ("longitude",)
_ERROR = "sigma error err std stddev sd uncertainty"
LAYOUT = Layout(
    {
        "lat1": Column([*spellings("lat latitude", "1 a"), "evla", "srclat", "sourcelat"], _NORTH),
        "lon1": Column(
            [*spellings("lon long longitude", "1 a"), "evlo", "srclon", "sourcelon"], _EAST
        ),
        "lat2": Column(
            [*spellings("lat latitude", "2 b"), "stla", "reclat", "receiverlat"], _NORTH
        ),
        "lon2": Column(
            [*spellings("lon long longitude", "2 b"), "stlo", "reclon", "receiverlon"], _EAST
        ),
        **waves.COLUMNS,
        "time_s": Column(
            spellings("traveltime ttime tt time"), ("time",), is_minor=True, is_ranked=True
        ),
        "distance_km": Column(
            spellings("distance dist"), ("length", "angle"), is_minor=True, is_ranked=True
        ),
        "sigma_km_s": Column(spellings(_ERROR), ("velocity", "share", "time"), is_minor=True),
        "station_a": Column([*columns.STATION_A, "evtname"]),
        "station_b": Column([*columns.STATION_B, "staname"]),
        "weight": Column(["weight"], is_minor=True, is_ranked=True),
        "use": Column(
            spellings("use keep good valid accepted selected"), is_minor=True, is_ranked=True
        ),
        "rejected": Column(spellings("rejected reject bad"), is_minor=True, is_ranked=True),
        **{name: Column([name]) for name in ("method", "epoch", "wavelengths", "source", "cuts")},
        "snr": Column(["snr"], ("ratio",), is_minor=True),
    }
)
# A format is told from this many of a file's first lines, within this many bytes.
_HEAD_LINES = 12
_HEAD_BYTES = 1 << 13


class Options(NamedTuple):
    """What the user says that a program's files leave out.

    `periods_s` are those of ``--periods``, and `project_periods_s` those that `measure` reports.
    """

    periods_s: Sequence[float] = ()
    project_periods_s: Sequence[float] = ()
    pair: Sequence[str] = ()


@dataclass
class Source:
    """A file and its unpacked content."""

    path: Path
    content: bytes = field(repr=False)

    @cached_property
    def head(self) -> list[list[str]]:
        """The words of the first lines that have any."""
        lines = lines_of(decode(self.content[:_HEAD_BYTES]))
        if len(self.content) > _HEAD_BYTES:
            lines.pop()
        return [line.split() for line in lines if line.strip()][:_HEAD_LINES]

    @cached_property
    def rows(self) -> dict[int, list[str]]:
        """The words of each line that has any, by its number from 1."""
        lines = enumerate(lines_of(decode(self.content)), 1)
        return {number: line.split() for number, line in lines if line.strip()}

    def error(self, line: int, problem: str) -> BadDataError:
        """An error to raise, which names the file and the line."""
        return BadDataError(f"{self.path.name}, line {line}: {problem}")

    def numbers(self, line: int, *counts: int) -> list[float]:
        """A line that must hold one of these counts of numbers."""
        words = self.rows[line]
        if len(words) not in counts or not are_numbers(words):
            raise self.error(line, f"{' or '.join(map(str, counts))} numbers are expected.")
        return [float(word) for word in words]


def are_numbers(words: Sequence[str]) -> bool:
    """Whether there are words, and all are numbers."""
    return bool(words) and all(NUMBER.fullmatch(word) or word.lower() == "nan" for word in words)


def as_table(
    source: Source, header: Sequence[str], rows: Sequence[tuple[int, Sequence[object]]], remark: str
) -> TextTable:
    """The table of these rows, each with the number of its line. `remark` says how it was read."""
    if not rows:
        raise BadDataError(f"{source.path.name} has no row with a velocity.")
    lines, cells = zip(*rows, strict=True)
    by_header = {
        name: list(map(str, column))
        for name, column in zip(header, zip(*cells, strict=True), strict=True)
    }
    table = reading.from_columns(source.path.name, by_header, LAYOUT)
    table.lines = list(lines)
    table.remarks.append(remark)
    return table

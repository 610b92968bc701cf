"""FMST's travel times: a line ``flag time error`` for every source and receiver, receivers fastest.

The positions are in ``sources.dat`` and ``receivers.dat`` beside it. No file has the period.
"""

from __future__ import annotations

from itertools import product

from sastrugi.catalog.formats.paths.layout import Options, Source, are_numbers, as_table
from sastrugi.catalog.formats.tables.decoding import read_bytes
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.errors import BadDataError

_HEADER = ("lat1", "lon1", "lat2", "lon2", "time_s", "sigma_s")


def recognises(source: Source) -> bool:
    """Whether each line is a flag and a time, and perhaps its error.

    Beside the observed times, others of that layout are computed ones.
    """
    if not source.path.name.startswith("otimes") and any(source.path.parent.glob("otimes*")):
        return False
    return bool(source.head) and all(
        len(words) in (2, 3) and words[0] in ("0", "1") and are_numbers(words)
        for words in source.head
    )


def read(source: Source, options: Options) -> TextTable:
    """The pairs whose flag is 1."""
    pairs = list(product(_positions(source, "sources.dat"), _positions(source, "receivers.dat")))
    if len(pairs) != len(source.rows):
        raise BadDataError(
            f"{source.path.name} has {len(source.rows):,} lines, "
            f"but sources.dat and receivers.dat make {len(pairs):,} pairs."
        )
    rows = []
    for line, (start, end) in zip(source.rows, pairs, strict=True):
        flag, time_s, *sigma_s = source.numbers(line, 2, 3)
        if flag not in (0, 1):
            raise source.error(line, "the flag is 0 or 1.")
        if flag:
            rows.append((line, [*start, *end, time_s, sigma_s[0] if sigma_s else ""]))
    return as_table(source, _HEADER, rows, "FMST's format, with sources.dat and receivers.dat")


def _positions(times: Source, name: str) -> list[list[float]]:
    """A count, and then latitude and longitude."""
    path = times.path.with_name(name)
    if not path.is_file():
        raise BadDataError(
            f"{times.path.name} looks like FMST's times, but {name} is not beside it."
        )
    source = Source(path, read_bytes(path))
    lines = list(source.rows)
    if not lines or source.numbers(lines[0], 1) != [len(lines) - 1]:
        raise BadDataError(f"{name} does not start with the count of its positions.")
    return [source.numbers(line, 2) for line in lines[1:]]

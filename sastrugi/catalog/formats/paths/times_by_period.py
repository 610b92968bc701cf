"""One line for each pair: ``lat1 lon1 lat2 lon2``, and a travel time for each period.

A comment ``# Periods: 2 2.5 3`` lists them. Kaestle's tomography programs read this.
"""

from __future__ import annotations

from sastrugi.catalog.formats.paths.layout import LAYOUT, Options, Source, are_numbers, as_table
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.errors import BadDataError

_ENDS = ("lat1", "lon1", "lat2", "lon2")


def recognises(source: Source) -> bool:
    """Whether a comment lists periods, and the rows have one more value for each."""
    periods_s = _periods(source)
    rows = [words for words in source.head if not words[0].startswith("#")]
    return (
        bool(periods_s and rows)
        and are_numbers(rows[0])
        and len(rows[0]) == len(_ENDS) + len(periods_s)
    )


def read(source: Source, options: Options) -> TextTable:
    """The comment that names the columns gives the order of the positions, and what follows."""
    periods_s, header = _periods(source), _header(source)
    rows = []
    for line, words in source.rows.items():
        if not words[0].startswith("#"):
            source.numbers(line, len(_ENDS) + len(periods_s))
            values = zip(periods_s, words[len(_ENDS) :], strict=True)
            rows += [
                (line, [*words[: len(_ENDS)], *pick]) for pick in values if pick[1].lower() != "nan"
            ]
    header.insert(len(_ENDS), "period_s")
    table = as_table(source, header, rows, "one column for each period of its comment")
    table.title = "\n".join(" ".join(words) for words in _comments(source))
    return table


def _comments(source: Source) -> list[list[str]]:
    return [" ".join(words)[1:].split() for words in source.head if words[0].startswith("#")]


def _periods(source: Source) -> list[str]:
    for words in _comments(source):
        if words and words[0].lower().rstrip(":") == "periods" and are_numbers(words[1:]):
            return words[1:]
    return []


def _header(source: Source) -> list[str]:
    for words in _comments(source):
        named = [
            header.column for word in words[: len(_ENDS) + 1] if (header := LAYOUT.parse(word))
        ]
        if sorted(named[:-1]) == sorted(_ENDS) and named[-1] in ("time_s", "velocity_km_s"):
            return words[: len(_ENDS) + 1]
    raise BadDataError(
        f"{source.path.name} does not name its columns. "
        "Add a comment such as: # lat1 lon1 lat2 lon2 ttime ..."
    )

"""Tell which column a header names, and in which unit."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from sastrugi.catalog.formats.tables import units
from sastrugi.catalog.formats.tables.units import Unit, simplify
from sastrugi.errors import BadDataError

_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# A header is no longer than this. The limit keeps the search for one quick.
_LONGEST_CELL = 80


@dataclass(frozen=True)
class Column:
    """A column that a kind of table may have.

    names: its simplified spellings, without a unit.
    quantities: what its unit may measure, the usual one first.
    values: a column under any other header is this one if it holds nothing but these words.
    is_minor: the table is read without it if its unit is not understood.
    is_ranked: of several such columns the earliest in `names` is taken, and none is an error.
    """

    names: Sequence[str]
    quantities: tuple[str, ...] = ()
    values: Collection[str] = ()
    is_minor: bool = False
    is_ranked: bool = False


class Header(NamedTuple):
    """A header's `text`, taken apart. `doubt` is what stands in a unit's place and is none."""

    text: str
    column: str
    name: str
    unit: Unit | None = None
    doubt: str = ""


class Layout:
    """The columns of one kind of table, by their standard names."""

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self.columns = dict(columns)
        self._column_of = {name: key for key, column in columns.items() for name in column.names}

    def parse(self, text: str) -> Header | None:
        """The header taken apart; None if it names none of the columns."""
        if len(text) > _LONGEST_CELL or not any(map(str.isalpha, text)):
            return None
        words = units.words(text)
        simple, breaks = "".join(words), set(accumulate(map(len, words)))
        doubtful = None
        for length in range(len(simple), 0, -1):
            name, rest = simple[:length], simple[length:]
            if (column := self._column_of.get(name)) is None:
                continue
            unit = self._unit(column, rest, is_apart=length in breaks)
            if unit or not rest:
                return Header(text, column, name, unit)
            if length in breaks and units.is_unit(rest) and self.columns[column].quantities:
                doubtful = doubtful or Header(text, column, name, doubt=rest)
        return self._with_brackets(text) or doubtful

    def match(self, table: str, cells: Sequence[str]) -> dict[int, Header]:
        """The header of each known column, by its place among the `cells` of the header line."""
        candidates: dict[str, dict[int, Header]] = defaultdict(dict)
        for place, cell in enumerate(cells):
            if header := self.parse(cell):
                candidates[header.column][place] = header
        matched: dict[int, Header] = {}
        for column, headers in candidates.items():
            matched |= self._choose(table, column, headers)
        return dict(sorted(matched.items()))

    def _unit(self, column: str, spelling: str, is_apart: bool) -> Unit | None:
        unit = units.find(spelling, self.columns[column].quantities)
        # A letter that is joined to the name, as in `errors` or `lats`, is seldom a rare unit.
        if unit and len(spelling) == 1 and not is_apart:
            is_usual = unit.quantity == self.columns[column].quantities[0] and unit.per_base > 0
            return unit if is_usual else None
        return unit

    def _with_brackets(self, text: str) -> Header | None:
        """Whatever stands in brackets is taken for the unit, wherever in the header that is."""
        inside = _BRACKETED.findall(text)
        name = simplify(_BRACKETED.sub(" ", text))
        if not inside or (column := self._column_of.get(name)) is None:
            return None
        unit = units.find(simplify("".join(inside)), self.columns[column].quantities)
        return Header(text, column, name, unit, doubt="" if unit else " ".join(inside))

    def _choose(self, table: str, column: str, headers: dict[int, Header]) -> dict[int, Header]:
        """One of a column's candidates, or none. Its standard name beats other spellings."""
        spec = self.columns[column]
        clear = {place: header for place, header in headers.items() if not header.doubt}
        if not clear and spec.quantities:
            if spec.is_minor:
                return {}
            header = next(iter(headers.values()))
            raise BadDataError(
                f"{table}: the unit of {header.text!r} is not understood. "
                f"Give {column} in one of: {units.labels(spec.quantities)}."
            )
        best = clear or headers
        standard = {
            place: one for place, one in best.items() if simplify(one.text) == simplify(column)
        }
        best = standard or best
        if spec.is_ranked:
            place = min(best, key=lambda place: spec.names.index(best[place].name))
            return {place: best[place]}
        if len(best) > 1:
            both = " and ".join(repr(header.text) for header in best.values())
            raise BadDataError(f"{table}: {both} could each be {column}. Remove or rename one.")
        return best

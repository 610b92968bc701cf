"""A table's cells as numbers and texts, and an account of what was made of them."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from sastrugi.catalog.formats.tables import units
from sastrugi.catalog.formats.tables.headers import Header
from sastrugi.catalog.formats.tables.units import Unit, simplify
from sastrugi.errors import BadDataError

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WITH_COMMA = re.compile(r"[+-]?\d+,\d+")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# So many unused columns are named, and so much of a cell is quoted.
_UNUSED_NAMED = 12
_LONGEST_QUOTE = 60


class Other(NamedTuple):
    """A column that is none of the known ones. `after` is the known column to its left, if any."""

    header: str
    cells: list[str]
    after: str | None


@dataclass
class TextTable:
    """The cells of a file called `name`, by each column's standard name.

    `lines` has each row's line number from 1, and `title` the text above the header. A column
    counts as used once it has been asked for. `remarks` collects what else a user should know.
    """

    name: str
    headers: dict[str, Header]
    cells: dict[str, list[str]]
    lines: list[int]
    others: list[Other] = field(default_factory=list)
    title: str = ""
    remarks: list[str] = field(default_factory=list)
    _used: dict[str, str] = field(default_factory=dict)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, problem: str) -> BadDataError:
        """An error to raise, which names the file and the line of this row."""
        return BadDataError(f"{self.name}, line {self.lines[row]}: {problem}")

    def require(self, *columns: str) -> None:
        """Raise `BadDataError` unless the table has all these columns."""
        if missing := [column for column in columns if column not in self]:
            present = [header.text for header in self.headers.values()]
            present += [other.header for other in self.others]
            raise BadDataError(
                f"{self.name} has no column {', '.join(missing)}; it has {_listed(present)}."
            )

    def unit(self, column: str) -> Unit | None:
        """The column's unit, if the table names one."""
        return self.headers[column].unit

    def set_unit(self, column: str, unit: Unit | None) -> None:
        """Take the column to be in this unit."""
        self.headers[column] = self.headers[column]._replace(unit=unit)

    def rename(self, column: str, meant: str) -> None:
        """Take the column to be another one."""
        self.headers[meant], self.cells[meant] = self.headers.pop(column), self.cells.pop(column)
        self._used.pop(column, None)

    def texts(self, column: str) -> list[str]:
        """The column as text, with accented letters in one form, so that equal names are equal."""
        for row, cell in enumerate(self.cells[column]):
            if "\ufffd" in cell:
                raise self.error(row, f"{column} {cell!r} is not UTF-8. Save the file as UTF-8.")
        self._used[column] = ""
        return [unicodedata.normalize("NFC", cell) for cell in self.cells[column]]

    def numbers(
        self,
        column: str,
        low: float = -math.inf,
        high: float = math.inf,
        optional: bool = False,
        unit: str = "",
    ) -> np.ndarray:
        """The column as floats between two limits; NaN for empty cells if it is `optional`.

        They are in `unit`, by default the first of the quantity: km, km/s, s, Hz or degrees.
        A column that names no unit is taken to be in that one.
        """
        values, written = self.as_written(column, optional), self.unit(column)
        if written:
            wanted = units.find(simplify(unit), [written.quantity])
            self._refuse_two_signs(column, values, written)
            with np.errstate(over="ignore"):
                values = values / (written.per_base / (wanted.per_base if wanted else 1))
        outside = (values < low) | (values > high) | np.isinf(values)
        if outside.any():
            row = int(outside.argmax())
            raise self.error(row, f"{column} is {values[row]:g}, outside {low:g} to {high:g}.")
        self._used[column] = written.label if written else unit
        return values

    def as_written(self, column: str, optional: bool = False) -> np.ndarray:
        """The column's numbers, in whatever unit it has."""
        cells = self.cells[column]
        if any("," in cell for cell in cells):
            cells = self._without_decimal_commas(column)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if NUMBER.fullmatch(cell):
                values[row] = float(cell)
            else:
                values[row] = self._unusual_number(column, row, cell, optional)
        return values

    def unused(self) -> list[str]:
        """The headers of the columns that nothing has asked for."""
        known = [header.text for key, header in self.headers.items() if key not in self._used]
        return known + [other.header for other in self.others if other.header or any(other.cells)]

    def account(self) -> list[str]:
        """How the table was read: its columns with their units, the unused ones, and remarks."""
        read = []
        for column, header in self.headers.items():
            if column in self._used:
                is_standard = simplify(header.text) == simplify(column)
                meaning = "" if is_standard else f" as {column}"
                unit = f" in {self._used[column]}" if self._used[column] and meaning else ""
                read.append(f"{header.text}{unit}{meaning}")
        lines = [f"columns: {', '.join(read)}"]
        if unused := self.unused():
            lines.append(f"not used: {_listed(unused)}")
        return lines + list(dict.fromkeys(self.remarks))

    def _refuse_two_signs(self, column: str, values: np.ndarray, unit: Unit) -> None:
        if unit.per_base < 0 and (values < 0).any():
            row = int((values < 0).argmax())
            raise self.error(
                row,
                f"{column} is {values[row]:g} {unit.label}, which can mean either side. "
                "Give the side by the sign or by the header, not by both.",
            )

    def _unusual_number(self, column: str, row: int, cell: str, optional: bool) -> float:
        """A number with a typeset minus or a degree sign, or NaN for one that may be missing."""
        cell = cell.replace("\N{MINUS SIGN}", "-").rstrip("°")
        if NUMBER.fullmatch(cell):
            return float(cell)
        if cell.lower() not in MISSING:
            written = self.cells[column][row][:_LONGEST_QUOTE]
            raise self.error(row, f"{column} is {written!r}, which is not a plain number.")
        if not optional:
            raise self.error(row, f"{column} is missing.")
        return np.nan

    def _without_decimal_commas(self, column: str) -> list[str]:
        """The column with points for commas, if the whole table shows that they mark decimals."""
        cells = self.cells[column]
        all_cells = list(chain.from_iterable(self.cells.values()))
        has_points = any(NUMBER.fullmatch(cell) and "." in cell for cell in all_cells)
        with_commas = filter(_WITH_COMMA.fullmatch, all_cells)
        if has_points or all(map(_COULD_BE_THOUSANDS.fullmatch, with_commas)):
            row = next(row for row, cell in enumerate(cells) if "," in cell)
            raise self.error(
                row,
                f"in {column} {cells[row][:_LONGEST_QUOTE]!r} the comma could mark decimals or "
                "thousands. Write all numbers with a decimal point and no grouping.",
            )
        return [cell.replace(",", ".") for cell in cells]


def _listed(headers: list[str]) -> str:
    named = ", ".join(header or "(no header)" for header in headers[:_UNUSED_NAMED])
    more = len(headers) - _UNUSED_NAMED
    return f"{named} and {more:,} more" if more > 0 else named

"""Read tables as people and spreadsheets save them: the same values, or an error with the line.

Encodings, delimiters, decimal commas, title lines and the spelling of headers are all dealt
with here, and nowhere else.
"""

from __future__ import annotations

import codecs
import csv
import gzip
import math
import re
import unicodedata
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sastrugi.errors import BadDataError

# By each column's standard name, the spellings of its header as `simplify` leaves them.
Aliases = Mapping[str, Sequence[str]]
GZIP_START = b"\x1f\x8b"
_PARQUET_START = b"PAR1"
# A zip archive, which .xlsx and .ods are too, and .xls.
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DELIMITERS = (",", ";", "\t", "|", " ")
# Each of these lines is split by each delimiter in search of the header. The limits leave room for
# a long preamble and many columns, and keep the search quick in a file that is no table.
_HEADER_LINES = 200
_LONGEST_HEADER = 20_000
# Prose that happens to hold a known word is a title. In a header with spaces between its columns,
# more than one word in this many is known.
_WORDS_PER_KNOWN = 3
# So many of the expected columns are named in the message about a missing header.
_COLUMNS_NAMED = 8
# Every second byte of Latin text in UTF-16 is zero, and none in UTF-8. Without a byte order mark,
# text is UTF-16 if more than one byte in three at its start is zero.
_SNIFFED_BYTES = 200
_BYTES_PER_ZERO = 3
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WITH_COMMA = re.compile(r"[+-]?\d+,\d+")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's error value starts with # too, and its row must not vanish.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Header(NamedTuple):
    """The cells of a header, and how many lines of the file come before the table's rows."""

    cells: list[str]
    delimiter: str
    lines_before: int


@dataclass(frozen=True)
class TextTable:
    """The cells of a file called `name`, by each column's standard name.

    `headers` has each column's header, simplified, and `lines` each row's line number from 1.
    """

    name: str
    headers: dict[str, str]
    cells: dict[str, list[str]]
    lines: list[int]

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, problem: str) -> BadDataError:
        """An error to raise, which names the file and the line of this row."""
        return BadDataError(f"{self.name}, line {self.lines[row]}: {problem}")

    def texts(self, column: str) -> list[str]:
        """The column as text, with accented letters in one form, so that equal names are equal."""
        for row, cell in enumerate(self.cells[column]):
            if "\ufffd" in cell:
                raise self.error(row, f"{column} {cell!r} is not UTF-8. Save the file as UTF-8.")
        return [unicodedata.normalize("NFC", cell) for cell in self.cells[column]]

    def numbers(
        self, column: str, low: float = -math.inf, high: float = math.inf, optional: bool = False
    ) -> np.ndarray:
        """The column as floats between two limits; NaN for empty cells if it is `optional`."""
        cells = self.cells[column]
        if any("," in cell for cell in cells):
            cells = self._without_decimal_commas(column)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if _NUMBER.fullmatch(cell):
                values[row] = float(cell)
            else:
                values[row] = self._unusual_number(column, row, cell, optional)
        outside = (values < low) | (values > high) | np.isinf(values)
        if outside.any():
            row = int(outside.argmax())
            raise self.error(row, f"{column} is {values[row]:g}, outside {low:g} to {high:g}.")
        return values

    def _unusual_number(self, column: str, row: int, cell: str, optional: bool) -> float:
        """A number with a typeset minus or a degree sign, or NaN for one that may be missing."""
        cell = cell.replace("\N{MINUS SIGN}", "-").rstrip("°")
        if _NUMBER.fullmatch(cell):
            return float(cell)
        if cell.lower() not in _MISSING:
            written = self.cells[column][row]
            raise self.error(row, f"{column} is {written!r}, which is not a plain number.")
        if not optional:
            raise self.error(row, f"{column} is missing.")
        return np.nan

    def _without_decimal_commas(self, column: str) -> list[str]:
        """The column with points for commas, if the whole table shows that they mark decimals."""
        cells = self.cells[column]
        all_cells = list(chain.from_iterable(self.cells.values()))
        has_points = any(_NUMBER.fullmatch(cell) and "." in cell for cell in all_cells)
        with_commas = filter(_WITH_COMMA.fullmatch, all_cells)
        if has_points or all(map(_COULD_BE_THOUSANDS.fullmatch, with_commas)):
            row = next(row for row, cell in enumerate(cells) if "," in cell)
            raise self.error(
                row,
                f"in {column} {cells[row]!r} the comma could mark decimals or thousands. "
                "Write all numbers with a decimal point and no grouping.",
            )
        return [cell.replace(",", ".") for cell in cells]


def simplify(header: str) -> str:
    """Lower-case letters and digits only: ``Velocity (km/s)`` becomes ``velocitykms``."""
    return re.sub(r"[^a-z0-9]", "", header.lower())


def decode(content: bytes) -> str:
    """Text in UTF-8, 16 or 32.

    Bytes of a legacy code page become U+FFFD, which `TextTable.texts` refuses.
    """
    for mark, encoding in _BOMS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:_SNIFFED_BYTES]
    if head.count(0) > len(head) // _BYTES_PER_ZERO:
        zeros_come_first = head[::2].count(0) > head[1::2].count(0)
        return content.decode("utf-16-be" if zeros_come_first else "utf-16-le", errors="replace")
    return content.decode("utf-8", errors="replace").replace("\ufeff", "")


def read_bytes(path: Path) -> bytes:
    """A user's file, unpacked if it is gzip."""
    try:
        content = path.read_bytes()
        return gzip.decompress(content) if content.startswith(GZIP_START) else content
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadDataError(f"{path} cannot be read: {cause}.") from None


def read_file(
    path: Path, aliases: Aliases, columns: Sequence[str] = (), fewest: int = 2
) -> TextTable:
    """A text or Parquet file, gzipped or not. The other arguments are those of `parse`."""
    content = read_bytes(path)
    if content.startswith(_PARQUET_START):
        return _from_parquet(path.name, content, aliases)
    if content.startswith(_WORKBOOK_STARTS):
        raise BadDataError(f"{path.name} is a workbook or an archive. Save the sheet as CSV.")
    return parse(path.name, decode(content), aliases, columns, fewest)


def parse(
    name: str, text: str, aliases: Aliases, columns: Sequence[str] = (), fewest: int = 2
) -> TextTable:
    """The table under the line that names the most known columns, and at least `fewest`.

    `aliases` lists the simplified spellings of each column. `columns` stands in for the header
    of a file that has none.
    """
    lines = _lines(text)
    if columns:
        header = _given_header(lines, columns)
    else:
        header = _find_header(name, lines, aliases, fewest)
    places = _match(name, header.cells, aliases)
    rows = _rows(name, lines, header, max(places.values()))
    headers = {column: simplify(header.cells[place]) for column, place in places.items()}
    cells = {column: [row[place] for row in rows.values()] for column, place in places.items()}
    return TextTable(name, headers, cells, list(rows))


def _lines(text: str) -> list[str]:
    """The lines, without invisible characters or the marks with which old programs end a file."""
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{ZERO WIDTH SPACE}", "")
    return re.split(r"\r\n|\n|\r", text.rstrip("\x1a\0"))


def _rows(name: str, lines: list[str], header: _Header, last_used: int) -> dict[int, list[str]]:
    """The cells of each row by its line number, without comments and repeats of the header.

    `last_used` is the place of the last known column.
    """
    try:
        numbered = _split(lines[header.lines_before :], header.delimiter)
    except csv.Error as error:
        raise BadDataError(f"{name} is not a table: {error}.") from None
    width = max(place for place, cell in enumerate(header.cells) if cell) + 1
    # Between spaces an empty cell leaves no trace, so there a short row could lack any column.
    fewest_cells = width if header.delimiter == " " else min(width, last_used + 1)
    rows = {}
    for number, row in numbered:
        if not any(row) or _COMMENT.match(row[0]) or row == header.cells:
            continue
        line = header.lines_before + number
        if any(row[len(header.cells) :]) or len(row) < fewest_cells:
            problem = f"{name}, line {line}: {len(row)} values under {width} headers."
            if header.delimiter == "," and len(row) > width:
                problem += " With commas between values, decimals need a point."
            raise BadDataError(problem)
        rows[line] = row
    return rows


def _split(lines: Sequence[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """Line numbers from 1, and cells without padding or a spreadsheet's marks for text."""
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, [_bare(cell) for cell in row]) for row in reader]


def _split_line(line: str, delimiter: str) -> list[str]:
    _, cells = _split([line], delimiter)[0]
    return cells


def _bare(cell: str) -> str:
    """Spreadsheets keep a cell as text by writing it as ``'007`` or ``="007"``."""
    cell = cell.strip()
    if cell[:1] not in ("'", "="):
        return cell
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'")


def _given_header(lines: list[str], columns: Sequence[str]) -> _Header:
    """The user's columns, with the delimiter that splits the first row into as many cells."""
    first = next((line for line in lines if line.strip() and line.lstrip()[0] != "#"), "")
    for delimiter in _DELIMITERS:
        if len(_split_line(first, delimiter)) == len(columns):
            return _Header(list(columns), delimiter, 0)
    return _Header(list(columns), " ", 0)


def _find_header(name: str, lines: list[str], aliases: Aliases, fewest: int) -> _Header:
    known = {alias for spellings in aliases.values() for alias in spellings}
    best, most_known = None, 0
    for number, line in enumerate(lines[:_HEADER_LINES], start=1):
        if len(line) >= _LONGEST_HEADER:
            continue
        if line.lstrip()[:1] in "#%":  # a header is often written as a comment
            line = line.lstrip("#% ")
        for delimiter in _DELIMITERS:
            cells = _split_line(line, delimiter)
            count = len({simplify(cell) for cell in cells} & known)
            is_prose = delimiter == " " and count <= len(cells) / _WORDS_PER_KNOWN
            if count >= fewest and count > most_known and not is_prose:
                best, most_known = _Header(cells, delimiter, number), count
    if best is None:
        examples = ", ".join(list(aliases)[:_COLUMNS_NAMED])
        raise BadDataError(f"{name} has no header line with columns such as {examples}.")
    return best


def _match(name: str, header: Sequence[str], aliases: Aliases) -> dict[str, int]:
    """Each standard column's place in the header. Its standard name beats other spellings."""
    simple = [simplify(cell) for cell in header]
    matched = {}
    for column, spellings in aliases.items():
        places = [place for place, cell in enumerate(simple) if cell == simplify(column)]
        places = places or [place for place, cell in enumerate(simple) if cell in spellings]
        if len(places) > 1:
            both = " and ".join(repr(header[place]) for place in places)
            raise BadDataError(f"{name}: {both} could each be {column}. Remove or rename one.")
        if places:
            matched[column] = places[0]
    if not matched:
        raise BadDataError(f"{name} has none of the columns {', '.join(aliases)}.")
    return matched


def _from_parquet(name: str, content: bytes, aliases: Aliases) -> TextTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read()
        places = _match(name, table.column_names, aliases)
        cells = {
            column: table[place].cast(pa.string()).fill_null("").to_pylist()
            for column, place in places.items()
        }
    except (pa.ArrowException, OSError) as error:
        raise BadDataError(f"{name} is not a readable Parquet table: {error}") from None
    headers = {column: simplify(table.column_names[place]) for column, place in places.items()}
    return TextTable(name, headers, cells, list(range(1, len(table) + 1)))


def spellings(*parts: str) -> list[str]:
    """All joinings of one word from each space-separated list; ``_`` is the empty word.

    >>> spellings("lat latitude", "_ deg")
    ['lat', 'latdeg', 'latitude', 'latitudedeg']
    """
    joined = [""]
    for part in parts:
        joined = [start + word.strip("_") for start in joined for word in part.split()]
    return joined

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
from pathlib import Path

import numpy as np

from sastrugi.errors import BadDataError

Aliases = Mapping[str, Sequence[str]]
_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_LINES = 200
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# A spreadsheet's error value starts with # too, and its row must not vanish.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class TextTable:
    """Cells by the column's standard name. `headers` has each one's header, simplified."""

    name: str
    headers: dict[str, str]
    cells: dict[str, list[str]]
    lines: list[int]

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, problem: str) -> BadDataError:
        return BadDataError(f"{self.name}, line {self.lines[row]}: {problem}")

    def texts(self, column: str) -> list[str]:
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
            if _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(
                cell := cell.replace("\u2212", "-").rstrip("°")
            ):
                values[row] = float(cell)
            elif cell.lower() not in _MISSING:
                raise self.error(
                    row, f"{column} is {self.cells[column][row]!r}, which is not a plain number."
                )
            elif optional:
                values[row] = np.nan
            else:
                raise self.error(row, f"{column} is missing.")
        for row in np.flatnonzero((values < low) | (values > high) | np.isinf(values))[:1]:
            raise self.error(row, f"{column} is {values[row]:g}, outside {low:g} to {high:g}.")
        return values

    def _without_decimal_commas(self, column: str) -> list[str]:
        commas = [(row, cell) for row, cell in enumerate(self.cells[column]) if "," in cell]
        points = any(
            _NUMBER.fullmatch(c) and "." in c for cells in self.cells.values() for c in cells
        )
        grouped = all(
            re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell)
            for cells in self.cells.values()
            for cell in cells
            if re.fullmatch(r"[+-]?\d+,\d+", cell)
        )
        if points or grouped:
            row, cell = commas[0]
            raise self.error(
                row,
                f"in {column} {cell!r} the comma could mark decimals or thousands. "
                "Write all numbers with a decimal point and no grouping.",
            )
        return [cell.replace(",", ".") for cell in self.cells[column]]


def simplify(header: str) -> str:
    """Lower-case letters and digits only: ``Velocity (km/s)`` becomes ``velocitykms``."""
    return re.sub(r"[^a-z0-9]", "", header.lower())


def decode(content: bytes) -> str:
    """Text in UTF-8, 16 or 32. Bytes of a legacy code page become U+FFFD, and are refused if
    used."""
    for mark, encoding in _BOMS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:200]
    if head.count(0) > len(head) // 3:
        return content.decode(
            "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le", "replace"
        )
    return content.decode("utf-8", errors="replace").replace("\ufeff", "")


def read_bytes(path: Path) -> bytes:
    """A user's file, unpacked if it is gzip."""
    try:
        content = path.read_bytes()
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise BadDataError(
            f"{path} cannot be read: {getattr(error, 'strerror', None) or error}."
        ) from None


def read_file(
    path: Path, aliases: Aliases, columns: Sequence[str] = (), fewest: int = 2
) -> TextTable:
    content = read_bytes(path)
    if content.startswith(b"PAR1"):
        return _from_parquet(path.name, content, aliases)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise BadDataError(f"{path.name} is a workbook or an archive. Save the sheet as CSV.")
    return parse(path.name, decode(content), aliases, columns, fewest)


def parse(
    name: str, text: str, aliases: Aliases, columns: Sequence[str] = (), fewest: int = 2
) -> TextTable:
    """The table under the first line that names `fewest` known columns.

    `aliases` lists the simplified spellings of each column. `columns` stands in for the header
    of a file that has none.
    """
    lines = re.split(
        r"\r\n|\n|\r", text.replace("\u00a0", " ").replace("\u200b", "").rstrip("\x1a\0")
    )
    if columns:
        first = next((line for line in lines if line.strip() and line.lstrip()[0] != "#"), "")
        delimiter = next(
            (d for d in _DELIMITERS if len(_split([first], d)[0][1]) == len(columns)), " "
        )
        header, start = list(columns), 0
    else:
        header, delimiter, start = _find_header(name, lines, aliases, fewest)
    found = _match(name, header, aliases)
    width = max(index for index, cell in enumerate(header) if cell) + 1
    rows, numbers = [], []
    try:
        split = _split(lines[start:], delimiter)
    except csv.Error as error:
        raise BadDataError(f"{name} is not a table: {error}.") from None
    for number, row in split:
        if not any(row) or _COMMENT.match(row[0]) or row == header:
            continue
        if any(row[len(header) :]) or (
            len(row) < width and (delimiter == " " or len(row) <= max(found.values()))
        ):
            raise BadDataError(
                f"{name}, line {start + number}: {len(row)} values under {width} headers"
                + (
                    ". With commas between values, decimals need a point."
                    if delimiter == "," and len(row) > width
                    else "."
                )
            )
        rows.append(row)
        numbers.append(start + number)
    headers = {column: simplify(header[index]) for column, index in found.items()}
    return TextTable(
        name, headers, {c: [row[i] for row in rows] for c, i in found.items()}, numbers
    )


def _split(lines: Sequence[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """Line numbers from 1, and cells without padding or a spreadsheet's marks for text."""
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, [_bare(cell) for cell in row]) for row in reader]


def _bare(cell: str) -> str:
    cell = cell.strip()
    if cell[:1] in ("'", "="):
        return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")
    return cell


def _find_header(
    name: str, lines: list[str], aliases: Aliases, fewest: int
) -> tuple[list[str], str, int]:
    known = {alias for spellings in aliases.values() for alias in spellings}
    best: tuple[int, list[str], str, int] = (0, [], "", 0)
    for number, line in enumerate(lines[:_HEADER_LINES]):
        for delimiter in _DELIMITERS if len(line) < 20_000 else ():
            cells = _split([line.lstrip("#% ") if line.lstrip()[:1] in "#%" else line], delimiter)[
                0
            ][1]
            count = len({simplify(cell) for cell in cells} & known)
            # Prose that happens to hold a known word is a title, not a header.
            if count >= fewest and (delimiter != " " or count > len(cells) / 3) and count > best[0]:
                best = (count, cells, delimiter, number + 1)
    if not best[1]:
        raise BadDataError(
            f"{name} has no header line with columns such as {', '.join(list(aliases)[:8])}."
        )
    return best[1:]


def _match(name: str, header: Sequence[str], aliases: Aliases) -> dict[str, int]:
    """Each standard column's position. Its own name beats other spellings."""
    simple = [simplify(cell) for cell in header]
    found = {}
    for column, spellings in aliases.items():
        places = [i for i, cell in enumerate(simple) if cell == simplify(column)]
        places = places or [i for i, cell in enumerate(simple) if cell in spellings]
        if len(places) > 1:
            both = " and ".join(repr(header[i]) for i in places)
            raise BadDataError(f"{name}: {both} could each be {column}. Remove or rename one.")
        if places:
            found[column] = places[0]
    if not found:
        raise BadDataError(f"{name} has none of the columns {', '.join(aliases)}.")
    return found


def _from_parquet(name: str, content: bytes, aliases: Aliases) -> TextTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read()
        found = _match(name, table.column_names, aliases)
        cells = {c: table[i].cast(pa.string()).fill_null("").to_pylist() for c, i in found.items()}
    except (pa.ArrowException, OSError) as error:
        raise BadDataError(f"{name} is not a readable Parquet table: {error}") from None
    headers = {column: simplify(table.column_names[index]) for column, index in found.items()}
    return TextTable(name, headers, cells, list(range(1, len(table) + 1)))


def spellings(*parts: str) -> list[str]:
    """All joinings of one word from each space-separated list; ``_`` is the empty word."""
    joined = [""]
    for part in parts:
        joined = [start + word.strip("_") for start in joined for word in part.split()]
    return joined

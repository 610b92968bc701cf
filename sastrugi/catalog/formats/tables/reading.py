"""Find a table's header, and account for every line under it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sastrugi.catalog.formats.tables import cells, stated_units
from sastrugi.catalog.formats.tables.decoding import decode, lines_of, read_bytes
from sastrugi.catalog.formats.tables.headers import Header, Layout
from sastrugi.catalog.formats.tables.table import NUMBER, Other, TextTable
from sastrugi.catalog.formats.tables.units import simplify
from sastrugi.errors import BadDataError, ForeignFileError
from sastrugi.wording import counted

PARQUET_START = b"PAR1"
# A zip archive, which .xlsx and .ods are too, and .xls.
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Each of these lines is split by each delimiter in search of the header. The limits leave room for
# a long preamble and many columns, and keep the search quick in a file that is no table.
_HEADER_LINES = 200
_LONGEST_HEADER = 20_000
# Prose that happens to hold a known word is a title. In a header with spaces between its columns,
# more than one word in this many is known.
_WORDS_PER_KNOWN = 3
# So many of the expected columns are named in the message about a missing header.
_COLUMNS_NAMED = 8
# A spreadsheet's error value starts with # too, and its row must not vanish.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")
_PER_CENT = re.compile(r"\s*%[,;|\t]")
_NOTE = re.compile(r"note|comment|remark|reason|why|cause|desc|author|who|by$|added|checked|ref")
# Short codes mean something else in many a column: a quality C, or the network ZR.
_OF_SHORT_CODES = re.compile(r"type|comp|cmp|chan|pol|^$")
# GeoCSV's line of units.
_FIELD_UNITS = re.compile(r"#\s*field_unit\s*:(.*)")


class HeaderLine(NamedTuple):
    """The cells of a header, and how many lines of the file come before the table's rows."""

    cells: list[str]
    delimiter: str
    lines_before: int


def read_file(
    path: Path, layout: Layout, columns: Sequence[str] = (), fewest: int = 2
) -> TextTable:
    """A text or Parquet file, compressed or not. The other arguments are those of `parse`."""
    return read_content(path.name, read_bytes(path), layout, columns, fewest)


def read_content(
    name: str, content: bytes, layout: Layout, columns: Sequence[str] = (), fewest: int = 2
) -> TextTable:
    """As `read_file`, from the unpacked content of the file `name`."""
    if content.startswith(PARQUET_START):
        return _from_parquet(name, content, layout)
    if content.startswith(_WORKBOOK_STARTS):
        raise BadDataError(f"{name} is a workbook or an archive. Save the sheet as CSV.")
    return parse(name, decode(content), layout, columns, fewest)


def parse(
    name: str, text: str, layout: Layout, columns: Sequence[str] = (), fewest: int = 2
) -> TextTable:
    """The table under the line that names the most known columns, and at least `fewest`.

    `columns` stands in for the header of a file that has none.
    """
    lines = lines_of(text)
    header = _given_header(lines, columns) if columns else find_header(lines, layout, fewest)
    if header is None:
        examples = ", ".join(list(layout.columns)[:_COLUMNS_NAMED])
        raise ForeignFileError(f"{name} has no header line with columns such as {examples}.")
    known = _known_columns(name, layout, header.cells)
    above = lines[: max(0, header.lines_before - 1)]
    _refuse_rows_above(name, above, header, layout)
    stated, first = _row_of_units(lines, header, known, layout)
    rows, comments = _rows(name, lines, header._replace(lines_before=first), known, layout)
    by_place = [list(column) for column in zip(*rows.values(), strict=True)]
    table = _assemble(name, header.cells, known, by_place, list(rows), layout)
    table.title = "\n".join([*above, *comments[:_HEADER_LINES]])
    if comments:
        table.remarks.append(f"{counted(len(comments), 'line')} with # passed over")
    stated_units.apply_row(table, layout, stated)
    stated_units.apply_columns(table, layout)
    stated_units.apply_title(table, layout)
    return table


def from_columns(name: str, columns: dict[str, list[str]], layout: Layout) -> TextTable:
    """A table that came in another form, from the cells under each header."""
    known = _known_columns(name, layout, list(columns))
    by_place = list(columns.values())
    table = _assemble(
        name, list(columns), known, by_place, list(range(1, len(by_place[0]) + 1)), layout
    )
    stated_units.apply_columns(table, layout)
    return table


def find_header(lines: Sequence[str], layout: Layout, fewest: int) -> HeaderLine | None:
    """The line near the start that names the most known columns, if it names `fewest`."""
    best, most_known = None, fewest - 1
    for number, line in enumerate(lines[:_HEADER_LINES], start=1):
        if len(line) >= _LONGEST_HEADER:
            continue
        for delimiter in cells.DELIMITERS:
            header = cells.split_header(_uncommented(line), delimiter)
            count = _count_known(header, layout) if len(header) > most_known else 0
            is_prose = delimiter == " " and count <= len(header) / _WORDS_PER_KNOWN
            if count > most_known and not is_prose:
                best, most_known = HeaderLine(header, delimiter, number), count
    return best


def _uncommented(line: str) -> str:
    """A header is often written as a comment."""
    is_comment = line.lstrip()[:1] in "#%" and not _PER_CENT.match(line)
    return line.lstrip("#% ") if is_comment else line


def _count_known(header: Sequence[str], layout: Layout) -> int:
    return len({simplify(cell) for cell in header if layout.parse(cell)})


def _given_header(lines: list[str], columns: Sequence[str]) -> HeaderLine:
    """The user's columns, with the delimiter that splits the first row into as many cells."""
    first = next((line for line in lines if line.strip() and line.lstrip()[0] != "#"), "")
    fitting = (one for one in cells.DELIMITERS if len(cells.split(first, one)) == len(columns))
    return HeaderLine([column.strip() for column in columns], next(fitting, " "), 0)


def _known_columns(name: str, layout: Layout, header: Sequence[str]) -> dict[int, Header]:
    if known := layout.match(name, header):
        return known
    examples = ", ".join(list(layout.columns)[:_COLUMNS_NAMED])
    raise BadDataError(f"{name} has none of the columns {examples}.")


def _refuse_rows_above(name: str, above: list[str], header: HeaderLine, layout: Layout) -> None:
    """Two tables in one file, of which the second has more columns, must not lose the first."""
    has_header = False
    for number, line in enumerate(above, start=1):
        row = [cell for cell in cells.split(_uncommented(line), header.delimiter) if cell]
        numbers = sum(bool(NUMBER.fullmatch(cell.replace(",", "."))) for cell in row)
        if has_header and numbers >= max(2, len(header.cells) / 2) and line.lstrip()[0] not in "#%":
            raise BadDataError(
                f"{name}, line {number}: values stand above the header on line "
                f"{header.lines_before}. Keep one table in a file, or start that line with #."
            )
        has_header |= _count_known(row, layout) >= 2


def _row_of_units(
    lines: list[str], header: HeaderLine, known: dict[int, Header], layout: Layout
) -> tuple[dict[str, str], int]:
    """By column, the units in GeoCSV's line or under the header; and where the rows start."""
    start = header.lines_before
    candidates = [
        (stated[1], start) for line in lines[:start] if (stated := _FIELD_UNITS.match(line))
    ]
    candidates += [(_uncommented(line), start + 1) for line in lines[start : start + 1]]
    for line, first in candidates:
        row = cells.split(line, header.delimiter)
        # Between spaces, only the last columns can do without a unit.
        if header.delimiter == " " and not max(known) < len(row) <= len(header.cells):
            continue
        by_column = {one.column: row[place] for place, one in known.items() if place < len(row)}
        if stated_units.is_row_of_units(by_column, layout):
            return by_column, first
    return {}, start


def _rows(
    name: str, lines: list[str], header: HeaderLine, known: dict[int, Header], layout: Layout
) -> tuple[dict[int, list[str]], list[str]]:
    """The cells of each row by its line number, and the comments among them."""
    width = max(place for place, cell in enumerate(header.cells) if cell) + 1
    # Between spaces an empty cell leaves no trace, so there a short row could lack any column.
    needed = [place for place, one in known.items() if not layout.columns[one.column].is_minor]
    fewest_cells = width if header.delimiter == " " else min(width, max(needed, default=0) + 1)
    rows: dict[int, list[str]] = {}
    comments = []
    for index, row in cells.records(lines, header.lines_before, header.delimiter, width):
        if not any(row) or row == header.cells:
            continue
        if _COMMENT.match(row[0]):
            _refuse_second_header(name, lines[index], index + 1, header, known, layout)
            comments.append(lines[index])
            continue
        if len(row) < width <= len(lines[index].split(header.delimiter.strip(" ") or None)):
            raise BadDataError(
                f"{name}, line {index + 1}: its quotes join several values, and leave too few. "
                "Remove the stray quotes."
            )
        if any(row[len(header.cells) :]) or len(row) < fewest_cells:
            problem = f"{name}, line {index + 1}: {len(row)} values under {width} headers."
            if '"' in lines[index] and lines[index].count('"') % 2:
                problem += " A quote is not closed."
            elif header.delimiter == "," and len(row) > width:
                problem += " With commas between values, decimals need a point."
            raise BadDataError(problem)
        rows[index + 1] = (row + [""] * len(header.cells))[: len(header.cells)]
    return rows, comments


def _refuse_second_header(
    name: str, line: str, number: int, header: HeaderLine, known: dict[int, Header], layout: Layout
) -> None:
    """A comment that is another header would change the meaning of the rows under it."""
    row = cells.split_header(_uncommented(line), header.delimiter)
    is_header = len(row) == len(header.cells) and _count_known(row, layout) >= max(2, len(known))
    if (
        is_header
        and header.lines_before
        and [*map(simplify, row)] != [*map(simplify, header.cells)]
    ):
        raise BadDataError(f"{name}, line {number}: a second header. Keep one table in a file.")


def _assemble(
    name: str,
    header: Sequence[str],
    known: dict[int, Header],
    by_place: list[list[str]],
    lines: list[int],
    layout: Layout,
) -> TextTable:
    table, after = TextTable(name, {}, {}, lines), None
    taken = {one.column for one in known.values()}
    for place, text in enumerate(header):
        column = by_place[place] if by_place else []
        found = known.get(place) or _told_by_values(text, column, layout, taken)
        if found:
            table.headers[found.column], table.cells[found.column] = found, column
            after = found.column
            taken.add(after)
        else:
            table.others.append(Other(text, column, after))
    return table


def is_note(header: str) -> bool:
    """Whether a header says that its column is free text, which means nothing to a program."""
    return bool(_NOTE.match(simplify(header)))


def _told_by_values(text: str, column: list[str], layout: Layout, taken: set[str]) -> Header | None:
    """A column of Love and Rayleigh is the wave, whatever its header says."""
    held = {cell.lower() for cell in set(column) if cell}
    is_short = all(len(cell) <= 2 for cell in held)
    if is_note(text) or (is_short and not _OF_SHORT_CODES.search(simplify(text))):
        return None
    for key, spec in layout.columns.items():
        if held and key not in taken and held <= set(spec.values):
            return Header(text, key, simplify(text))
    return None


def _from_parquet(name: str, content: bytes, layout: Layout) -> TextTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read()
        columns = {
            header: [""] * len(table)
            if pa.types.is_nested(column.type) or pa.types.is_binary(column.type)
            else column.cast(pa.string()).fill_null("").to_pylist()
            for header, column in zip(table.column_names, table.columns, strict=True)
        }
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise BadDataError(f"{name} is not a readable Parquet table: {error}") from None
    return from_columns(name, columns, layout)

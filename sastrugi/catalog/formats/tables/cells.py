"""Split lines into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence

DELIMITERS = (",", ";", "\t", "|", " ")
# A quoted cell may run over this many lines. A quote that is open for longer is a stray one.
_MOST_LINES_IN_CELL = 50
_OPENING_BRACKET = re.compile(r"[(\[{]")
_CLOSING_BRACKET = re.compile(r"[)\]}]")


def split(line: str, delimiter: str) -> list[str]:
    """The cells, without padding or a spreadsheet's marks for text. An open quote is just text.

    >>> split('a, "b,c" ,="007"', ","), split('3.1,"good,ok', ",")
    (['a', 'b,c', '007'], ['3.1', '"good', 'ok'])
    """
    return _quoted(line, delimiter) or _plain(line, delimiter)


def split_header(line: str, delimiter: str) -> list[str]:
    """As `split`; but between spaces a unit in brackets belongs to the name before it.

    >>> split_header("H (km) Vs (km s-1) rho", " ")
    ['H (km)', 'Vs (km s-1)', 'rho']
    """
    cells = split(line, delimiter)
    if delimiter != " ":
        return cells
    joined: list[str] = []
    is_open = False
    for cell in cells:
        if joined and (is_open or _OPENING_BRACKET.match(cell)):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
        is_open = bool(is_open or _OPENING_BRACKET.search(cell))
        is_open &= not _CLOSING_BRACKET.search(cell)
    return joined


def records(
    lines: Sequence[str], first: int, delimiter: str, width: int
) -> Iterator[tuple[int, list[str]]]:
    """The index and the cells of each row from the line `first` on.

    A quoted cell may hold line breaks, but no line that would pass for a row of `width` cells.
    """
    index = first
    while index < len(lines):
        cells, count = _quoted(lines[index], delimiter), 1
        if cells is None:
            following = lines[index : index + _MOST_LINES_IN_CELL]
            cells, count = _over_several_lines(following, delimiter, width)
        yield index, cells
        index += count


def _over_several_lines(lines: Sequence[str], delimiter: str, width: int) -> tuple[list[str], int]:
    """The cells of a row whose first line leaves a quote open, and how many lines it takes."""
    alone = _plain(lines[0], delimiter)
    for count in range(2, len(lines) + 1):
        if cells := _quoted("\n".join(lines[:count]), delimiter):
            # Lines that have about as many cells as the first are rows like it.
            fewest = max(2, min(width - 1, len(alone)))
            later = (len(_plain(line, delimiter)) for line in lines[1:count])
            is_rows = len(alone) > width / 2 and any(
                cells_in_line >= fewest for cells_in_line in later
            )
            if len(cells) >= width and not is_rows:
                return cells, count
            break
    return alone, 1


def _quoted(text: str, delimiter: str) -> list[str] | None:
    """None if a quote is left open."""
    if '"' not in text:
        return _plain(text, delimiter)
    if delimiter == " ":
        text = " ".join(text.split())
    # An open quote makes the reader go on to the second line.
    reader = csv.reader((f"{text}\n", "\n"), delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return [_bare(cell) for cell in cells] if reader.line_num == 1 else None


def _plain(line: str, delimiter: str) -> list[str]:
    return [_bare(cell) for cell in line.split(None if delimiter == " " else delimiter)]


def _bare(cell: str) -> str:
    """Spreadsheets keep a cell as text by writing it as ``'007`` or ``="007"``."""
    cell = cell.strip()
    if cell[:1] not in ("'", "="):
        return cell
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'")

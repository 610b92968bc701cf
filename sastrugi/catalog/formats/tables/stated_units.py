"""Units that a table states outside its headers: in a row, in a column, or in its title."""

from __future__ import annotations

import re
from collections.abc import Mapping

from sastrugi.catalog.formats.tables import units
from sastrugi.catalog.formats.tables.headers import Layout
from sastrugi.catalog.formats.tables.table import MISSING, NUMBER, Other, TextTable
from sastrugi.catalog.formats.tables.units import Unit, simplify
from sastrugi.errors import BadDataError

_NO_UNIT = {*map(simplify, MISSING), "unitless", "1"}
_UNIT_WORD = re.compile(r"units?|uom")
_SYSTEM_HEADERS = ("coordinates", "coords", "coordinatesystem", "crs")
# These can be nothing but units, under whatever header. `M` or `MS` could be a code.
_SURE_UNIT = re.compile(r"k?m/s(ec)?|deg(rees?)?|met(re|er)s|feet", re.IGNORECASE)
# What follows a column's name in a title, as in "x, y in km" or "thickness (m)".
_UNIT_IN_TITLE = r"\b[\w ,&]{0,20}?(?:\bin\s+|[(\[]|:\s*)([^\s,;)\]]+)"
# By column, what else a title may call it.
_WORDS_IN_TITLE = {
    "x_m": r"coordinates|positions|units?|lengths|distances",
    "y_m": r"coordinates|positions|units?|lengths|distances",
    "thickness_km": r"units?|lengths|depths?",
    "ice_km": r"ice[ _]thickness(?:es)?|units?",
    "water_km": r"water[ _](?:depths?|thickness(?:es)?)|units?",
    "velocity_km_s": r"velocit(?:y|ies)|units?",
    "sigma_km_s": r"errors?|uncertaint(?:y|ies)",
}
# A name this short is looked for as a whole word, and a longer one in the plural too.
_SHORT_NAME = 3


def is_row_of_units(cells: Mapping[str, str], layout: Layout) -> bool:
    """Whether a line, whose `cells` are given by column, holds units where numbers belong."""
    measured = [cell for column, cell in cells.items() if layout.columns[column].quantities]
    has_unit = any(units.is_unit(simplify(cell)) for cell in measured)
    return has_unit and not any(NUMBER.match(cell) for cell in measured)


def apply_row(table: TextTable, layout: Layout, cells: Mapping[str, str]) -> None:
    """Give the columns the units that such a line has for them."""
    for column, cell in cells.items():
        spec = layout.columns[column]
        if spec.quantities and spec.quantities != ("date",) and simplify(cell) not in _NO_UNIT:
            _settle(table, column, _unit_for(table, layout, column, cell), "the row of units")


def apply_columns(table: TextTable, layout: Layout) -> None:
    """Apply each column that holds the unit of others, row by row."""
    for other in list(table.others):
        if targets := _targets(table, layout, other):
            for column in targets:
                _apply_column(table, layout, column, other)
            table.others.remove(other)
            table.remarks.append(f"{other.header} gives the unit of {', '.join(targets)}")


def apply_title(table: TextTable, layout: Layout) -> None:
    """Give a column that still has no unit the one that the title names for it, or for all."""
    title = re.sub("per cent", "percent", table.title, flags=re.IGNORECASE)
    for column, header in table.headers.items():
        quantities = layout.columns[column].quantities
        if header.unit or not quantities or not title:
            continue
        names = [header.name if len(header.name) <= _SHORT_NAME else rf"{header.name[:-1]}\w+"]
        names += [_WORDS_IN_TITLE[column]] if column in _WORDS_IN_TITLE else []
        for name in names:
            stated = re.search(rf"\b(?:{name}){_UNIT_IN_TITLE}", title, re.IGNORECASE)
            spelling = simplify(stated[1]) if stated else ""
            if units.find(spelling, quantities) or (
                spelling == "percent" and column == "velocity_km_s"
            ):
                table.set_unit(column, _unit_for(table, layout, column, spelling))
                break


def _targets(table: TextTable, layout: Layout, other: Other) -> list[str]:
    """The columns whose unit `other` holds; none if it is no such column."""
    filled = {cell for cell in other.cells if simplify(cell) not in _NO_UNIT}
    header = simplify(other.header)
    subject = _UNIT_WORD.sub("", header)
    if not filled:
        return []
    if subject not in ("", header):
        named = layout.parse(subject)
        is_measured = named and named.column in table and layout.columns[named.column].quantities
        return [named.column] if named and is_measured else []
    beside = table.others[: table.others.index(other)][-1:]
    if beside and beside[0].after == other.after and all(map(NUMBER.fullmatch, beside[0].cells)):
        return []  # it is that unused column's
    is_announced = (header and not subject) or header in _SYSTEM_HEADERS
    if not (is_announced or all(map(_SURE_UNIT.fullmatch, filled))):
        return []
    targets = [
        column
        for column in table.headers
        if any(units.find(simplify(cell), _own_quantities(layout, column)) for cell in filled)
    ]
    # Of several columns that could take it, those with a unit in their header are not meant.
    targets = [column for column in targets if not table.unit(column)] or targets[:1]
    looks_like_unit = any("/" in cell or units.is_unit(simplify(cell)) for cell in filled)
    if not targets and looks_like_unit and "velocity_km_s" in table:
        return [] if table.unit("velocity_km_s") else ["velocity_km_s"]  # which will refuse it
    return targets


def _own_quantities(layout: Layout, column: str) -> tuple[str, ...]:
    """None for an error, which follows its velocity."""
    quantities = layout.columns[column].quantities
    return () if "share" in quantities else quantities


def _apply_column(table: TextTable, layout: Layout, column: str, other: Other) -> None:
    values = table.as_written(column, optional=True) if len(set(other.cells)) > 1 else None
    needed = [cell for row, cell in enumerate(other.cells) if table.cells[column][row]]
    by_cell = {cell: _unit_for(table, layout, column, cell) for cell in dict.fromkeys(needed)}
    if not by_cell:
        return
    first, *rest = dict.fromkeys(by_cell.values())
    if any(unit.quantity != first.quantity for unit in rest):
        raise BadDataError(
            f"{table.name}: {other.header} gives {column} in {first.label} and in "
            f"{rest[-1].label}. Use one of them for all rows."
        )
    _settle(table, column, first, f"the column {other.header}")
    if rest and values is not None:
        table.cells[column] = [
            repr(value * first.per_base / by_cell.get(cell, first).per_base)
            for value, cell in zip(values.tolist(), other.cells, strict=True)
        ]


def _unit_for(table: TextTable, layout: Layout, column: str, cell: str) -> Unit:
    quantities = layout.columns[column].quantities
    if unit := units.find(simplify(cell), quantities):
        return unit
    raise BadDataError(
        f"{table.name}: the unit {cell!r} of {table.headers[column].text!r} is not understood. "
        f"Give {column} in one of: {units.labels(quantities)}."
    )


def _settle(table: TextTable, column: str, unit: Unit, source: str) -> None:
    in_header = table.unit(column)
    if in_header and (in_header.quantity, abs(in_header.per_base)) != (
        unit.quantity,
        abs(unit.per_base),
    ):
        raise BadDataError(
            f"{table.name}: the header {table.headers[column].text!r} says {in_header.label}, "
            f"and {source} says {unit.label}. Correct one of them."
        )
    if not in_header or unit.per_base < 0:
        table.set_unit(column, unit)

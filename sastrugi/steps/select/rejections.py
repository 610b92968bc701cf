"""Read the file in which a user rejects stations, pairs or periods by hand."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from sastrugi.catalog.archive.listing import locate
from sastrugi.catalog.formats.tables import columns, reading, waves
from sastrugi.catalog.formats.tables.headers import Column, Layout
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.catalog.formats.tables.units import simplify, spellings
from sastrugi.catalog.store.columns import MEASUREMENT
from sastrugi.catalog.store.database import working
from sastrugi.engine.study import Study
from sastrugi.errors import BadDataError
from sastrugi.sql import script
from sastrugi.steps.select.settings import SelectSettings
from sastrugi.wording import listed

_LOWER, _UPPER = "min minimum from low lower start", "max maximum to high upper end"


def _limit(sides: str, quantity: str, names: str) -> Column:
    return Column([*spellings(sides, names), *spellings(names, sides)], (quantity,))


_LAYOUT = Layout(
    {
        "station_a": Column([*columns.STATION_A, "station", "sta"]),
        "station_b": Column([*columns.STATION_B, "receiver", "partner", "other"]),
        **{
            key: waves.COLUMNS[key]
            for key in ("wave", "kind", "components", "period_s", "frequency_hz")
        },
        "min_period_s": _limit(_LOWER, "time", "period per t"),
        "max_period_s": _limit(_UPPER, "time", "period per t"),
        "min_frequency_hz": _limit(_LOWER, "frequency", "frequency freq f"),
        "max_frequency_hz": _limit(_UPPER, "frequency", "frequency freq f"),
        "method": Column(["method"]),
        "epoch": Column(["epoch"]),
    }
)
_TEXTS = ("station_a", "station_b", "wave", "kind", "components", "method", "epoch")
_SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in _TEXTS),
        *((name, pa.float64()) for name in ("min_period_s", "max_period_s", "line")),
    ]
)
# Such columns come with rows that were copied from a table of results, and then limit nothing.
_RESULTS = {simplify(name) for name, _, _ in MEASUREMENT} | {
    "residuals",
    "deviations",
    "rule",
    "value",
    "threshold",
}
_COUNTERS = ("", "id", "no", "n", "index")
# A cell that could limit a rejection: it has a number or a comparison, or names a wave or a part.
_LIMIT = re.compile(
    r"[\d<>]|\b(love|rayleigh|group|phase)\b|^(true|false|yes|no|[ZRT]{1,2}|\w+\.\w+)$",
    re.IGNORECASE,
)
_COMPARISON = re.compile("[<>]")
_MEASURED_STATIONS = """
    SELECT station_a FROM measurements
    UNION
    SELECT station_b FROM measurements
"""


def read_rejections(study: Study) -> pa.Table:
    """One row for each line of ``select.rejections``. An empty cell is NULL, and matches all."""
    if not study.settings[SelectSettings].rejections:
        return _SCHEMA.empty_table()
    return _rows(_read_table(study), study)


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """The lines that reject nothing."""
    path = study.settings[SelectSettings].rejections
    if not path:
        return
    with working(study, "measurements") as database:
        database.register("rejections", rows := read_rejections(study))
        database.execute(script("rejections"))
        used = {line for (line,) in database.sql("SELECT DISTINCT line FROM rejected").fetchall()}
    if idle := [f"{line:.0f}" for line in rows["line"].to_pylist() if line not in used]:
        yield path, f"no measurement matches line {listed(idle)}."


def account(study: Study) -> list[str]:
    """How the file is read."""
    table = _read_table(study)
    _rows(table, study)
    return table.account()


def _read_table(study: Study) -> TextTable:
    path = locate(study.folder, study.settings[SelectSettings].rejections)
    table = reading.read_file(path, _LAYOUT, fewest=1)
    table.require("station_a")
    for other in table.others:
        header = simplify(other.header)
        limit = _COMPARISON if header in (*_RESULTS, *_COUNTERS) else _LIMIT
        if not reading.is_note(other.header) and any(map(limit.search, other.cells)):
            raise BadDataError(
                f"{table.name}: the column {other.header!r} may limit the rejections, and is not "
                f"understood. Use {', '.join(_LAYOUT.columns)}; or start its name with note."
            )
    return table


def _rows(table: TextTable, study: Study) -> pa.Table:
    with working(study, "measurements") as database:
        stations = {name for (name,) in database.sql(_MEASURED_STATIONS).fetchall()}
    stations |= set(study.read("stations", ["station"])["station"].to_pylist())
    empty = [""] * len(table)
    texts = {
        "station_a": _station_names(table, "station_a", stations),
        "station_b": _station_names(table, "station_b", stations | {""}),
        "wave": waves.read_waves(table),
        "kind": waves.read_kinds(table),
        "components": waves.read_components(table),
        **{key: table.texts(key) if key in table else empty for key in ("method", "epoch")},
    }
    cells = {column: [text or None for text in values] for column, values in texts.items()}
    shortest_s, longest_s = _period_limits(table)
    numbers = {
        "min_period_s": pa.array(shortest_s, mask=np.isnan(shortest_s)),
        "max_period_s": pa.array(longest_s, mask=np.isnan(longest_s)),
        "line": table.lines,
    }
    return pa.table(cells | numbers, _SCHEMA)


def _station_names(table: TextTable, column: str, allowed: set[str]) -> list[str]:
    """The names in a column, which may be in any case and lack their network.

    A misspelt one is an error, since it would silently reject nothing.
    """
    names = table.texts(column) if column in table else [""] * len(table)
    meant = {}
    for name in dict.fromkeys(names):
        alike = [
            one
            for one in allowed
            if name and name.upper() in (one.upper(), one.upper().partition(".")[2])
        ]
        if name not in allowed and len(alike) != 1:
            hint = f" Did you mean {' or '.join(sorted(alike))}?" if alike else ""
            raise table.error(names.index(name), f"the project has no station {name!r}.{hint}")
        meant[name] = name if name in allowed else alike[0]
    return [meant[name] for name in names]


def _period_limits(table: TextTable) -> tuple[np.ndarray, np.ndarray]:
    """The shortest and the longest period of each line; NaN where it has no such limit."""

    def periods_s(period: str, frequency: str) -> list[np.ndarray]:
        with np.errstate(divide="ignore"):
            return [
                table.numbers(column, 0, optional=True) ** power
                for column, power in ((period, 1), (frequency, -1))
                if column in table
            ]

    # A single period is a range that starts and ends there.
    exact_s = [np.full(len(table), np.nan), *periods_s("period_s", "frequency_hz")]
    shortest_s = np.fmax.reduce([*exact_s, *periods_s("min_period_s", "max_frequency_hz")])
    longest_s = np.fmin.reduce([*exact_s, *periods_s("max_period_s", "min_frequency_hz")])
    if (is_empty := (shortest_s > longest_s) & ~np.isclose(shortest_s, longest_s)).any():
        row = int(is_empty.argmax())
        raise table.error(
            row, f"no period is at least {shortest_s[row]:g} s and at most {longest_s[row]:g} s."
        )
    return shortest_s, longest_s

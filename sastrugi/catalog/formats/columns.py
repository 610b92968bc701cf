"""The usual spellings and units of the columns that several kinds of users' tables share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sastrugi.catalog.formats.text_tables import TextTable, spellings
from sastrugi.errors import BadDataError, UsageError

PERIOD = spellings("period per t", "_ s sec seconds")
VELOCITY = spellings(
    "velocity vel v speed c u group phase groupvelocity phasevelocity groupvel phasevel vg vph",
    "_ kms kmsec kmps kmpers kms1 ms msec mps mpers ms1",
)
WAVE = spellings("wave", "_ type")
KIND = ["kind", "velocitytype", "veltype"]
LATITUDE = spellings("latitude lat stla", "_ deg n degn")
LONGITUDE = spellings("longitude lon long lng stlo", "_ deg e dege")
STATION_A = spellings("station sta stn", "a 1")
STATION_B = spellings("station sta stn", "b 2")
# No earthquake is deeper, so a larger depth is wrong or in metres.
DEEPEST_EVENT_KM = 800
# No seismic wave is faster in km/s, and no surface wave that is imaged is slower in m/s.
_FASTEST_KM_S = 15
# A column without a unit is in m/s if all values exceed this. The factor leaves a gap in which a
# value is refused, rather than guessed at.
_METRES_FROM = 2 * _FASTEST_KM_S
# 10 m/s. This and the periods' limits are generous: they only catch a wrong column or unit.
_SLOWEST_KM_S = 0.01
_SHORTEST_PERIOD_S = 1e-4
_LONGEST_PERIOD_S = 1e4
# Computed values are rounded, so that they equal the same value as another table would write it.
_PERIOD_DECIMALS = 9
_LONGITUDE_DECIMALS = 10
# A velocity's header that starts like this, once simplified, tells the kind.
_KIND_PREFIXES = {"group": ("group", "u", "vg"), "phase": ("phase", "c", "vph")}
_WAVES = {"rayleigh": "rayleigh", "r": "rayleigh", "love": "love", "l": "love"}
_KINDS = {"group": "group", "u": "group", "phase": "phase", "c": "phase"}


class Positions(NamedTuple):
    """Degrees north, and degrees east within -180 to 180. Both are (rows,)."""

    latitudes: np.ndarray
    longitudes: np.ndarray


@dataclass(frozen=True)
class Given:
    """What the user says of a table that lacks these columns."""

    wave: str | None = None
    kind: str | None = None
    period_s: float | None = None

    def __post_init__(self) -> None:
        if self.wave not in (None, "rayleigh", "love") or self.kind not in (None, "group", "phase"):
            raise UsageError("--wave is rayleigh or love, and --kind is group or phase.")
        if self.period_s is not None and not 0 < self.period_s < np.inf:
            raise UsageError("--period must be a positive number of seconds.")


def read_map_keys(table: TextTable, given: Given) -> dict[str, np.ndarray]:
    """The columns wave, kind and period_s, from the table or else from the user.

    Only the wave has a default, which is Rayleigh.
    """
    kind = _stated_kind(table, given)
    waves = read_waves(table) if "wave" in table else [given.wave or "rayleigh"] * len(table)
    keys = {"wave": _filled(table, "wave", waves, given.wave)}
    if "kind" in table:
        kinds = read_kinds(table)
    elif kind:
        kinds = [kind] * len(table)
    else:
        raise BadDataError(
            f"{table.name} does not say if it holds group or phase velocities. Give --kind."
        )
    keys["kind"] = _filled(table, "kind", kinds, kind)
    keys["period_s"] = _read_periods(table, given)
    return keys


def _stated_kind(table: TextTable, given: Given) -> str | None:
    """The kind that the user or the velocity's header names, if either does."""
    header = table.headers["velocity_km_s"]
    for kind, prefixes in _KIND_PREFIXES.items():
        if header.startswith(prefixes):
            if given.kind not in (None, kind):
                raise BadDataError(
                    f"{table.name}: the velocity's header says {kind}, "
                    f"and --kind says {given.kind}."
                )
            return kind
    return given.kind


def _filled(table: TextTable, column: str, texts: list[str], stated: str | None) -> np.ndarray:
    """The texts, with what was stated for the whole table in place of the empty ones."""
    cells = np.array(texts)
    empty = cells == ""
    if not stated and empty.any():
        row = int(empty.argmax())
        raise table.error(row, f"{column} is missing. Fill it in, or give --{column}.")
    return np.where(empty, stated or "", cells)


def _read_periods(table: TextTable, given: Given) -> np.ndarray:
    if "period_s" in table:
        return table.numbers("period_s", _SHORTEST_PERIOD_S, _LONGEST_PERIOD_S)
    if "frequency_hz" in table:
        frequencies = table.numbers("frequency_hz", 1 / _LONGEST_PERIOD_S, 1 / _SHORTEST_PERIOD_S)
        return np.round(1 / frequencies, _PERIOD_DECIMALS)
    if given.period_s is None:
        raise BadDataError(f"{table.name} has no column period_s. Give the period with --period.")
    return np.full(len(table), float(given.period_s))


def in_metres(table: TextTable, column: str) -> bool | None:
    """Whether the header says m/s; None if it names no unit."""
    header = table.headers[column].removesuffix("1")  # of m s-1
    for unit in ("ms", "msec", "mps", "mpers"):
        if header.endswith(unit):
            return not header.endswith(f"k{unit}")
    return None


def read_velocities(
    table: TextTable, column: str, slowest: float = _SLOWEST_KM_S, optional: bool = False
) -> np.ndarray:
    """The column in km/s. One with no unit is taken to be in m/s only if every value must be."""
    values = table.numbers(column, optional=optional)
    metres = in_metres(table, column)
    if metres is None:
        positive = values[values > 0]
        metres = bool(positive.size and positive.min() > _METRES_FROM)
    if metres:
        values = values / 1000
    impossible = (values < slowest) | (values > _FASTEST_KM_S)
    if impossible.any():
        row = int(impossible.argmax())
        unit = "m/s" if metres else "km/s"
        raise table.error(
            row,
            f"{column} is {table.cells[column][row]} {unit}, which is no seismic velocity. "
            "Correct it, or name the unit in the header, as velocity_km_s or velocity_m_s.",
        )
    return values


def read_position(table: TextTable, latitude: str, longitude: str) -> Positions:
    """The two columns of these names. The table may count longitudes to 360."""
    longitudes = table.numbers(longitude, -360, 360)
    wrapped = np.round((longitudes + 180) % 360 - 180, _LONGITUDE_DECIMALS)
    longitudes = np.where(np.abs(longitudes) > 180, wrapped, longitudes)
    return Positions(table.numbers(latitude, -90, 90), longitudes)


def read_waves(table: TextTable) -> list[str]:
    """The column wave: ``rayleigh``, ``love``, or empty."""
    return _read_choice(table, "wave", _WAVES)


def read_kinds(table: TextTable) -> list[str]:
    """The column kind: ``group``, ``phase``, or empty."""
    return _read_choice(table, "kind", _KINDS)


def require(table: TextTable, *columns: str) -> None:
    """Raise `BadDataError` unless the table has all these columns."""
    if missing := [column for column in columns if column not in table]:
        raise BadDataError(
            f"{table.name} has no column {', '.join(missing)}; it has {', '.join(table.cells)}."
        )


def _read_choice(table: TextTable, column: str, meanings: Mapping[str, str]) -> list[str]:
    cells = table.texts(column)
    for row, cell in enumerate(cells):
        if cell and cell.lower() not in meanings:
            allowed = " or ".join(dict.fromkeys(meanings.values()))
            raise table.error(row, f"{column} is {cell!r}, not {allowed}.")
    return [meanings.get(cell.lower(), "") for cell in cells]

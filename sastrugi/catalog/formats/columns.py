"""The usual spellings and units of the columns that several kinds of users' tables share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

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
# No seismic wave is faster in km/s, and no surface wave that is imaged is slower in m/s.
_FASTEST_KM_S = 15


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
    """Wave, kind and period, from the columns or else from the user. Only the wave has a
    default."""
    header = table.headers["velocity_km_s"]
    prefixes = {"group": ("group", "u", "vg"), "phase": ("phase", "c", "vph")}
    implied = next((kind for kind, own in prefixes.items() if header.startswith(own)), None)
    if implied and given.kind not in (None, implied):
        raise BadDataError(
            f"{table.name}: the velocity's header says {implied}, and --kind says {given.kind}."
        )
    keys = {}
    for column, read, stated in (
        ("wave", read_waves, given.wave),
        ("kind", read_kinds, given.kind or implied),
    ):
        if column not in table and not stated and column == "kind":
            raise BadDataError(
                f"{table.name} does not say if it holds group or phase velocities. Give --kind."
            )
        cells = np.array(read(table) if column in table else [stated or "rayleigh"] * len(table))
        if not stated and (cells == "").any():
            raise table.error(
                int((cells == "").argmax()), f"{column} is missing. Fill it in, or give --{column}."
            )
        keys[column] = np.where(cells == "", stated or "", cells)
    if "period_s" in table:
        return keys | {"period_s": table.numbers("period_s", 1e-4, 1e4)}
    if "frequency_hz" in table:
        return keys | {"period_s": np.round(1 / table.numbers("frequency_hz", 1e-4, 1e4), 9)}
    if given.period_s is None:
        raise BadDataError(f"{table.name} has no column period_s. Give the period with --period.")
    return keys | {"period_s": np.full(len(table), float(given.period_s))}


def in_metres(table: TextTable, column: str) -> bool | None:
    """Whether the header says m/s; None if it names no unit."""
    header = table.headers[column].removesuffix("1")
    for unit in ("ms", "msec", "mps", "mpers"):
        if header.endswith(unit):
            return not header.endswith(f"k{unit}")
    return None


def read_velocities(
    table: TextTable, column: str, slowest: float = 0.01, optional: bool = False
) -> np.ndarray:
    """In km/s. A column with no unit is in m/s only if every value must be."""
    values = table.numbers(column, optional=optional)
    metres = in_metres(table, column)
    if metres is None:
        metres = bool((values > 0).any() and values[values > 0].min() > 2 * _FASTEST_KM_S)
    values = values / 1000 if metres else values
    for row in np.flatnonzero((values < slowest) | (values > _FASTEST_KM_S))[:1]:
        raise table.error(
            row,
            f"{column} is {table.cells[column][row]} {'m/s' if metres else 'km/s'}, which is "
            "no seismic "
            "velocity. Correct it, or name the unit in the header, as velocity_km_s or "
            "velocity_m_s.",
        )
    return values


def read_position(table: TextTable, latitude: str, longitude: str) -> tuple[np.ndarray, np.ndarray]:
    longitudes = table.numbers(longitude, -360, 360)
    wrapped = np.round((longitudes + 180) % 360 - 180, 10)
    return table.numbers(latitude, -90, 90), np.where(np.abs(longitudes) > 180, wrapped, longitudes)


def read_waves(table: TextTable) -> list[str]:
    return _read_choice(
        table, "wave", {"rayleigh": "rayleigh", "r": "rayleigh", "love": "love", "l": "love"}
    )


def read_kinds(table: TextTable) -> list[str]:
    return _read_choice(
        table, "kind", {"group": "group", "u": "group", "phase": "phase", "c": "phase"}
    )


def require(table: TextTable, *columns: str) -> None:
    if missing := [column for column in columns if column not in table]:
        raise BadDataError(
            f"{table.name} has no column {', '.join(missing)}; it has {', '.join(table.cells)}."
        )


def _read_choice(table: TextTable, column: str, meanings: Mapping[str, str]) -> list[str]:
    cells = table.texts(column)
    for row, cell in enumerate(cells):
        if cell and cell.lower() not in meanings:
            raise table.error(
                row, f"{column} is {cell!r}, not {' or '.join(dict.fromkeys(meanings.values()))}."
            )
    return [meanings.get(cell.lower(), "") for cell in cells]

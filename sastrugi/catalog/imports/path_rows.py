"""Turn a table of paths into rows of `imported_measurements`, and check that it makes sense."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sastrugi.catalog.formats.tables import columns, units, waves
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.catalog.imports.path_ends import pair_columns
from sastrugi.catalog.imports.station_places import StationPlaces
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.tables import IMPORTED_MEASUREMENTS
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM
from sastrugi.errors import BadDataError

# A column agrees with what the others imply if half of its rows are this close to that. It allows
# for a spherical earth and rounded positions, and still catches swapped columns.
_AGREEMENT = 0.05
_KM_PER_DEG = np.radians(EARTH_RADIUS_KM)
_TRUTHS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), False),
}


class _Speeds(NamedTuple):
    """Each row's velocity in km/s, NaN where it has none, and its path's length. Both (rows,)."""

    velocities_km_s: np.ndarray
    distances_km: np.ndarray


def measurement_rows(
    table: TextTable, given: waves.Given, stations: StationPlaces | None
) -> pa.Table:
    """The rows that have a velocity of the fundamental mode, and are not marked as bad."""
    if "velocity_km_s" not in table and "time_s" not in table and not _has_bare_t(table):
        table.require("velocity_km_s")
    pairs = pair_columns(table, stations)
    _check_distances(table, pairs["distance_km"])
    _settle_bare_t(table, given, pairs["distance_km"])
    speeds = _Speeds(_velocities(table, pairs["distance_km"]), pairs["distance_km"])
    keys = waves.read_map_keys(table, given)
    stated = np.array(waves.read_components(table), str)
    rows = {
        **pairs,
        "components": np.where(stated == "", np.where(keys["wave"] == "love", "TT", "ZZ"), stated),
        "epoch": _or_default(table, "epoch", "all"),
        **keys,
        "method": _qualified("imported", _or_default(table, "method", "")),
        "velocity_km_s": speeds.velocities_km_s,
        "source": _qualified(table.name, _or_default(table, "source", "")),
        **_quality_columns(table, speeds),
    }
    is_kept = waves.is_fundamental(table) & _is_wanted(table) & np.isfinite(speeds.velocities_km_s)
    return parquet.conform(IMPORTED_MEASUREMENTS, rows).filter(pa.array(is_kept))


def _agrees(values: np.ndarray, expected: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        misfits = np.abs(values / expected - 1)
    known = misfits[np.isfinite(misfits)]
    return not known.size or bool(np.median(known) <= _AGREEMENT)


def _numbers_if_any(table: TextTable, column: str) -> np.ndarray | None:
    """As written; None if the table lacks the column, or it holds something else."""
    try:
        return table.as_written(column, optional=True) if column in table else None
    except BadDataError:
        return None


def _check_distances(table: TextTable, distances_km: np.ndarray) -> None:
    """A table's own distances show if its latitudes and longitudes are swapped, or are neither."""
    written = _numbers_if_any(table, "distance_km")
    if written is None or not (written > 0).any():
        return
    if unit := table.unit("distance_km"):
        factors = [(_KM_PER_DEG if unit.quantity == "angle" else 1) / unit.per_base]
    else:
        factors = [1, 1e-3, _KM_PER_DEG]
    if not any(_agrees(written, distances_km / factor) for factor in factors):
        row = int(np.flatnonzero(written > 0)[0])
        raise table.error(
            row,
            f"the distance is {written[row]:g}, but the positions are {distances_km[row]:.5g} km "
            "apart, and most rows disagree so. Check which columns are latitudes.",
        )
    table.remarks.append(f"{table.headers['distance_km'].text} agrees with the positions")


def _has_bare_t(table: TextTable) -> bool:
    return "period_s" in table and table.headers["period_s"].name == "t"


def _settle_bare_t(table: TextTable, given: waves.Given, distances_km: np.ndarray) -> None:
    """A column t is the period in some tables, and the travel time in others."""
    if not _has_bare_t(table):
        return
    values = table.as_written("period_s", optional=True)
    if "velocity_km_s" in table:
        velocities = columns.read_velocities(table, "velocity_km_s", optional=True)
        is_time = _agrees(values, distances_km / velocities)
    else:
        is_time = "time_s" not in table
    if given.period_s is not None and np.allclose(values, given.period_s):
        return
    if is_time:
        table.rename("period_s", "time_s")
    elif given.period_s is not None:
        raise BadDataError(
            f"{table.name}: the column t is neither --period nor the travel time. "
            "Call it period_s and leave out --period, or give it another name."
        )


def _velocities(table: TextTable, distances_km: np.ndarray) -> np.ndarray:
    """From their column, or else from the travel times."""
    if "velocity_km_s" in table:
        velocities = columns.read_velocities(table, "velocity_km_s", optional=True)
    else:
        table.require("time_s")
        times_s = table.numbers("time_s", 0, optional=True, unit="s")
        with np.errstate(all="ignore"):
            velocities = distances_km / np.where(times_s > 0, times_s, np.nan)
        impossible = (velocities < columns.SLOWEST_KM_S) | (velocities > columns.FASTEST_KM_S)
        if impossible.any():
            row = int(impossible.argmax())
            raise table.error(
                row, f"{times_s[row]:g} s over {distances_km[row]:.5g} km is no seismic velocity."
            )
        table.remarks.append("the velocity is the WGS84 distance over the time")
    if np.isnan(velocities).any():
        table.remarks.append("rows without a velocity are left out")
    return velocities


def _is_wanted(table: TextTable) -> np.ndarray:
    """(rows,): false where a flag, or a weight of 0, rules the row out."""
    is_wanted = np.ones(len(table), bool)
    # A release says in `cuts` why a row is not accepted, and `select` applies that.
    flags = {"use": True, "rejected": False} if "cuts" not in table else {}
    for column, wanted in flags.items():
        if any(cell.lower() in _TRUTHS for cell in table.cells.get(column, ())):
            for row, cell in enumerate(table.texts(column)):
                if cell and cell.lower() not in _TRUTHS:
                    raise table.error(row, f"{column} is {cell!r}, not true or false.")
                is_wanted[row] &= _TRUTHS.get(cell.lower(), wanted) == wanted
    weights = _numbers_if_any(table, "weight")
    if weights is not None and (weights == 0).any():
        is_wanted &= table.numbers("weight", optional=True) != 0
    if not is_wanted.all():
        table.remarks.append(f"{(~is_wanted).sum():,} of its rows are marked as bad, and left out")
    return is_wanted


def _quality_columns(table: TextTable, speeds: _Speeds) -> dict[str, pa.Array]:
    """Those that the table has. `from_pandas` turns NaN into NULL."""
    quality = {}
    if "sigma_km_s" in table:
        quality["sigma_km_s"] = pa.array(_sigmas(table, speeds), from_pandas=True)
    for column in ("snr", "wavelengths"):
        if column in table:
            quality[column] = pa.array(table.numbers(column, optional=True), from_pandas=True)
    if "cuts" in table:
        # Outliers of the source's maps are judged afresh, by this project's.
        cuts = [None if rules in ("", "residual") else rules for rules in table.texts("cuts")]
        quality["source_cuts"] = pa.array(cuts, pa.string())
    return quality


def _sigmas(table: TextTable, speeds: _Speeds) -> np.ndarray:
    """In km/s; NaN where there is none. Without a unit it has that of the velocity or the time."""
    velocities = speeds.velocities_km_s
    measured = "velocity_km_s" if "velocity_km_s" in table else "time_s"
    unit = table.unit("sigma_km_s") or table.unit(measured) or units.find("s", ["time"])
    if measured == "time_s" and units.words(table.headers["sigma_km_s"].text)[-1] == "ms":
        unit = units.find("ms", ["time"])  # beside a time, that is no m/s
    table.set_unit("sigma_km_s", unit)
    sigmas = table.numbers("sigma_km_s", 0, optional=True)
    with np.errstate(all="ignore"):
        if unit and unit.quantity == "share":
            sigmas = sigmas * velocities
        elif unit and unit.quantity == "time":
            sigmas = sigmas * velocities**2 / speeds.distances_km
    if (too_large := sigmas > velocities).any():
        raise table.error(
            int(too_large.argmax()),
            "sigma exceeds the velocity. Name its unit, as sigma_km_s, sigma_m_s or sigma_percent.",
        )
    return np.where(sigmas > 0, sigmas, np.nan)  # programs write 0 for "not estimated"


def _qualified(name: str, details: np.ndarray) -> np.ndarray:
    """``name``, or ``name:detail``; so an import never takes the key of the project's own row."""
    return np.where(details == "", name, np.char.add(f"{name}:", details))


def _or_default(table: TextTable, column: str, default: Any) -> np.ndarray:
    cells = np.array(table.texts(column) if column in table else [""] * len(table))
    return np.where(cells == "", default, cells)

"""Reference dispersion curves: from PREM, ak135, or a user's layered model or table.

A reference's `name` is "ak135", "prem", or the path of a file, which may be relative to `folder`.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sastrugi.catalog.archive.listing import locate
from sastrugi.catalog.formats import text_tables
from sastrugi.catalog.formats.columns import PERIOD, VELOCITY, WAVE, read_velocities, read_waves
from sastrugi.catalog.formats.text_tables import TextTable, spellings
from sastrugi.compute.dispersion.guides import reference_spread
from sastrugi.errors import BadDataError
from sastrugi.inversion.earth import BUILT_IN_MODELS, layered
from sastrugi.inversion.earth.layered import GROUP_STEP, Layers

_MODEL_COLUMNS = {
    "thickness_km": spellings("thickness thick h", "_ km m"),
    "vp_km_s": spellings("vp", "_ kms ms"),
    "vs_km_s": spellings("vs", "_ kms ms"),
    "density_g_cm3": spellings("density rho", "_ gcm3 gcc kgm3"),
}
_CURVE_COLUMNS = {"period_s": PERIOD, "velocity_km_s": VELOCITY, "wave": WAVE}

# A user's reference is made for the region, so it is taken to be this close at worst.
_USERS_SPREAD = 0.06
# Beyond its periods a curve is held level, and its spread grows by this much per unit of log
# period. Empirical: it stands for the slope that the true curve may have there.
_SPREAD_PER_LOG_PERIOD = 0.2

# No layer is thicker than the mantle.
_THICKEST_KM = 3000
# From light snow to more than the inner core.
_DENSITY_RANGE_G_CM3 = (0.1, 15)
# That range in kg/m3 starts here, so a column wholly above it is in kg/m3.
_LIGHTEST_KG_M3 = 100
# The bulk modulus is positive only if Vp / Vs exceeds sqrt(4 / 3), which is 1.155.
_LEAST_VP_OVER_VS = 1.16
# Wider than the periods of any surface wave, so it refuses only what is no period.
_PERIOD_RANGE_S = (1e-4, 1e4)


class ReferenceCurve(NamedTuple):
    """Phase velocity, and the share of it by which real paths may stray. Both are (periods,)."""

    velocity_km_s: np.ndarray
    spread: np.ndarray


class _KnownCurve(NamedTuple):
    """Phase velocities at the ascending periods that a reference gives. Both are (periods,)."""

    periods_s: np.ndarray
    velocities_km_s: np.ndarray


def reference_curve(folder: Path, name: str, periods_s: np.ndarray, wave: str) -> ReferenceCurve:
    """The reference's phase velocity at ascending periods, interpolated in log period.

    >>> curve = reference_curve(Path(), "ak135", np.array([20.0]), "rayleigh")
    >>> curve.velocity_km_s.round(1), curve.spread
    (array([3.6]), array([0.05]))
    """
    source = _load(folder, name)
    if isinstance(source, Layers):
        known = _KnownCurve(periods_s, layered.phase_velocity(source, periods_s, wave))
    else:
        known = _tabulated_curve(source, wave)
    exists = np.isfinite(known.velocities_km_s)
    if not exists.any():
        raise BadDataError(f"the reference {name} gives no {wave} wave at these periods.")
    spread = reference_spread(periods_s)
    if name.lower() not in BUILT_IN_MODELS:
        spread = np.minimum(spread, _USERS_SPREAD)
    logs, known_logs = np.log(periods_s), np.log(known.periods_s[exists])
    beyond = np.abs(logs - logs.clip(known_logs[0], known_logs[-1]))
    velocities = np.interp(logs, known_logs, known.velocities_km_s[exists])
    return ReferenceCurve(velocities, spread + _SPREAD_PER_LOG_PERIOD * beyond)


def reference_velocity(folder: Path, name: str, period_s: float, wave: str, kind: str) -> float:
    """The reference's "group" or "phase" velocity at one period, in km/s."""
    return float(reference_velocities(folder, name, np.array([period_s]), wave)[kind][0])


def reference_velocities(
    folder: Path, name: str, periods_s: np.ndarray, wave: str
) -> dict[str, np.ndarray]:
    """The "group" and "phase" velocities in km/s, each (periods,), at ascending periods.

    The group velocity is dw/dk, from the phase velocities 1 % to either side.
    """

    def phase_at(factor: float) -> np.ndarray:
        return reference_curve(folder, name, periods_s * factor, wave).velocity_km_s

    at_shorter, phase, at_longer = phase_at(1 / GROUP_STEP), phase_at(1), phase_at(GROUP_STEP)
    # Both changes are in units of the middle frequency, which cancels.
    frequency_change = GROUP_STEP - 1 / GROUP_STEP
    wavenumber_change = GROUP_STEP / at_shorter - 1 / (GROUP_STEP * at_longer)
    return {"group": frequency_change / wavenumber_change, "phase": phase}


def load_layers(folder: Path, name: str) -> Layers:
    """The reference as a layered model. Raises `BadDataError` if it is a table of velocities."""
    source = _load(folder, name)
    if not isinstance(source, Layers):
        raise BadDataError(f"{name} is not a layered model: it needs thickness_km and vs_km_s.")
    return source


def _load(folder: Path, name: str) -> Layers | TextTable:
    if name.lower() in BUILT_IN_MODELS:
        return layered.built_in(name.lower())
    table = text_tables.read_file(locate(folder, name), _MODEL_COLUMNS | _CURVE_COLUMNS)
    if not len(table):
        raise BadDataError(f"{table.name} has no rows.")
    if "thickness_km" in table and "vs_km_s" in table:
        return _read_layers(table)
    if "period_s" in table and "velocity_km_s" in table:
        return table
    raise BadDataError(
        f"{table.name} needs the columns thickness_km, vp_km_s, vs_km_s and density_g_cm3, "
        "or period_s and velocity_km_s."
    )


def _read_layers(table: TextTable) -> Layers:
    if missing := [column for column in _MODEL_COLUMNS if column not in table]:
        raise BadDataError(f"{table.name} has no column {missing[0]}.")
    layers = Layers(
        np.append(_read_thickness_km(table)[:-1], 0.0),
        read_velocities(table, "vp_km_s", slowest=0),
        read_velocities(table, "vs_km_s", slowest=0),
        _read_density_g_cm3(table),
    )
    _check_layers(table, layers)
    return layers


def _read_thickness_km(table: TextTable) -> np.ndarray:
    header = table.headers["thickness_km"]
    in_metres = header.endswith("m") and not header.endswith("km")
    per_km = 1000 if in_metres else 1
    return table.numbers("thickness_km", 0, _THICKEST_KM * per_km, optional=True) / per_km


def _read_density_g_cm3(table: TextTable) -> np.ndarray:
    lightest, densest = _DENSITY_RANGE_G_CM3
    in_either_unit = table.numbers("density_g_cm3", lightest, 1000 * densest)
    if in_either_unit.min() > _LIGHTEST_KG_M3:
        return in_either_unit / 1000
    return table.numbers("density_g_cm3", lightest, densest)


def _check_layers(table: TextTable, layers: Layers) -> None:
    """Raise an error that names the first row of the table that no earth could have."""
    number = np.arange(len(layers.vs_km_s))
    is_last = number == number[-1]
    lacks_thickness = ~(layers.thickness_km > 0) & ~is_last
    has_low_vp = ~(layers.vp_km_s > _LEAST_VP_OVER_VS * layers.vs_km_s)
    is_misplaced_water = (layers.vs_km_s == 0) & ((number > 0) | is_last)
    problems = {
        "only the last layer, the half-space, may have no thickness": lacks_thickness,
        f"vp must be over {_LEAST_VP_OVER_VS} times vs": has_low_vp,
        "only the top layer may be water, with vs = 0": is_misplaced_water,
    }
    for problem, rows in problems.items():
        if rows.any():
            raise table.error(int(rows.argmax()), f"{problem}.")


def _tabulated_curve(table: TextTable, wave: str) -> _KnownCurve:
    """The rows of this wave, or all rows if the table names no wave."""
    if table.headers["velocity_km_s"].startswith(("group", "u")):
        raise BadDataError(
            f"{table.name} holds group velocities, and a reference needs phase velocities."
        )
    periods_s = table.numbers("period_s", *_PERIOD_RANGE_S)
    velocities = read_velocities(table, "velocity_km_s")
    if "wave" in table:
        is_wave = np.array(read_waves(table)) == wave
        periods_s, velocities = periods_s[is_wave], velocities[is_wave]
    order = np.argsort(periods_s)
    return _KnownCurve(periods_s[order], velocities[order])

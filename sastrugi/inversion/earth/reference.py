"""Reference dispersion curves: from PREM, ak135, or a user's layered model or table.

A reference's `name` is "ak135", "prem", or the path of a file, which may be relative to `folder`.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sastrugi.catalog.archive.listing import locate
from sastrugi.catalog.formats.tables import columns, reading, waves
from sastrugi.catalog.formats.tables.headers import Layout
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.compute.dispersion.guides import reference_spread
from sastrugi.errors import BadDataError
from sastrugi.inversion.earth import BUILT_IN_MODELS, layered
from sastrugi.inversion.earth.layered import ABOUT_SHELVES, GROUP_STEP, Layers
from sastrugi.inversion.earth.model_tables import MODEL_COLUMNS, read_layers

_LAYOUT = Layout(MODEL_COLUMNS | waves.COLUMNS)

# A user's reference is made for the region, so it is taken to be this close at worst.
_USERS_SPREAD = 0.06
# Beyond its periods a curve is held level, and its spread grows by this much per unit of log
# period. Empirical: it stands for the slope that the true curve may have there.
_SPREAD_PER_LOG_PERIOD = 0.2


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
        if source.is_afloat:
            raise BadDataError(f"the reference {name} has floating ice. {ABOUT_SHELVES}")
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


def account(folder: Path, name: str) -> list[str]:
    """How a user's reference is read; nothing for one that is built in."""
    if name.lower() in BUILT_IN_MODELS:
        return []
    table = _read_table(folder, name)
    if _is_model(table):
        read_layers(table)
    else:
        _tabulated_curve(table, "rayleigh")
    return table.account()


def _load(folder: Path, name: str) -> Layers | TextTable:
    if name.lower() in BUILT_IN_MODELS:
        return layered.built_in(name.lower())
    table = _read_table(folder, name)
    return read_layers(table) if _is_model(table) else table


def _is_model(table: TextTable) -> bool:
    return "thickness_km" in table and "vs_km_s" in table


def _read_table(folder: Path, name: str) -> TextTable:
    table = reading.read_file(locate(folder, name), _LAYOUT)
    if not len(table):
        raise BadDataError(f"{table.name} has no rows.")
    is_curve = "velocity_km_s" in table and ("period_s" in table or "frequency_hz" in table)
    if not (_is_model(table) or is_curve):
        raise BadDataError(
            f"{table.name} needs the columns thickness_km, vp_km_s, vs_km_s and density_g_cm3, "
            "or period_s and velocity_km_s."
        )
    return table


def _tabulated_curve(table: TextTable, wave: str) -> _KnownCurve:
    """The phase velocities of this wave's fundamental mode. A row that names none is of any."""
    is_wanted = np.array(waves.stated_kinds(table)) != "group"
    if not is_wanted.any():
        raise BadDataError(
            f"{table.name} holds group velocities, and a reference needs phase velocities."
        )
    is_wanted &= np.isin(waves.stated_waves(table), ("", wave)) & waves.is_fundamental(table)
    periods_s = np.asarray(columns.read_periods(table))[is_wanted]
    velocities = columns.read_velocities(table, "velocity_km_s")[is_wanted]
    order = np.argsort(periods_s)
    return _KnownCurve(periods_s[order], velocities[order])

"""Reference dispersion curves: from PREM, ak135, or a user's layered model or table."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from sastrugi.catalog.archive.listing import locate
from sastrugi.catalog.formats import text_tables
from sastrugi.catalog.formats.columns import PERIOD, VELOCITY, WAVE, read_velocities, read_waves
from sastrugi.catalog.formats.text_tables import TextTable, spellings
from sastrugi.compute.dispersion.guides import reference_spread
from sastrugi.errors import BadDataError
from sastrugi.inversion.earth import BUILT_IN_MODELS, layered
from sastrugi.inversion.earth.layered import Layers

_MODEL = {
    "thickness_km": spellings("thickness thick h", "_ km m"),
    "vp_km_s": spellings("vp", "_ kms ms"),
    "vs_km_s": spellings("vs", "_ kms ms"),
    "density_g_cm3": spellings("density rho", "_ gcm3 gcc kgm3"),
}
_CURVE = {"period_s": PERIOD, "velocity_km_s": VELOCITY, "wave": WAVE}
# A user's own reference is taken to be this close, at worst.
_OWN_SPREAD = 0.06


def reference_curve(
    folder: Path, name: str, periods_s: np.ndarray, wave: str
) -> tuple[np.ndarray, np.ndarray]:
    """Phase velocity at ascending periods, and how far real paths may stray from it."""
    spread = reference_spread(periods_s)
    source = _load(folder, name)
    if isinstance(source, Layers):
        known_s, velocities = periods_s, layered.phase_velocity(source, periods_s, wave)
    else:
        known_s, velocities = _from_table(source, wave)
    known = np.isfinite(velocities)
    if not known.any():
        raise BadDataError(f"the reference {name} gives no {wave} wave at these periods.")
    if name.lower() not in BUILT_IN_MODELS:
        spread = np.minimum(spread, _OWN_SPREAD)
    logs, known_logs = np.log(periods_s), np.log(known_s[known])
    beyond = np.abs(logs - logs.clip(known_logs[0], known_logs[-1]))
    return np.interp(logs, known_logs, velocities[known]), spread + 0.2 * beyond


def reference_velocity(folder: Path, name: str, period_s: float, wave: str, kind: str) -> float:
    return float(reference_velocities(folder, name, np.array([period_s]), wave)[kind][0])


def reference_velocities(
    folder: Path, name: str, periods_s: np.ndarray, wave: str
) -> dict[str, np.ndarray]:
    """Group and phase velocity at ascending periods."""
    shorter, own, longer = (
        reference_curve(folder, name, periods_s * factor, wave)[0] for factor in (1 / 1.01, 1, 1.01)
    )
    return {"group": (1.01 - 1 / 1.01) / (1.01 / shorter - 1 / (1.01 * longer)), "phase": own}


def load_layers(folder: Path, name: str) -> Layers:
    source = _load(folder, name)
    if not isinstance(source, Layers):
        raise BadDataError(f"{name} is not a layered model: it needs thickness_km and vs_km_s.")
    return source


def _load(folder: Path, name: str) -> Layers | TextTable:
    if name.lower() in BUILT_IN_MODELS:
        return layered.built_in(name.lower())
    table = text_tables.read_file(locate(folder, name), _MODEL | _CURVE)
    if not len(table):
        raise BadDataError(f"{table.name} has no rows.")
    if "thickness_km" in table and "vs_km_s" in table:
        return _layers(table)
    if "period_s" in table and "velocity_km_s" in table:
        return table
    raise BadDataError(
        f"{table.name} needs the columns thickness_km, vp_km_s, vs_km_s and density_g_cm3, "
        "or period_s and velocity_km_s."
    )


def _layers(table: TextTable) -> Layers:
    if missing := [column for column in _MODEL if column not in table]:
        raise BadDataError(f"{table.name} has no column {missing[0]}.")
    in_metres = table.headers["thickness_km"].endswith("m") and not table.headers[
        "thickness_km"
    ].endswith("km")
    scale = 1000 if in_metres else 1
    thickness = table.numbers("thickness_km", 0, 3000 * scale, optional=True) / scale
    vp, vs = (read_velocities(table, column, slowest=0) for column in ("vp_km_s", "vs_km_s"))
    density = table.numbers("density_g_cm3", 0.1, 15_000)
    density = density / 1000 if density.min() > 100 else table.numbers("density_g_cm3", 0.1, 15)
    problems = {
        "only the last layer, the half-space, may have no thickness": np.append(
            ~(thickness[:-1] > 0), False
        ),
        "vp must be over 1.16 times vs": ~(vp > 1.16 * vs),
        "only the top layer may be water, with vs = 0": (vs == 0)
        & ((np.arange(len(vs)) > 0) | (len(vs) == 1)),
    }
    for problem, rows in problems.items():
        if rows.any():
            raise table.error(int(rows.argmax()), f"{problem}.")
    return Layers(np.append(thickness[:-1], 0.0), vp, vs, density)


def _from_table(table: TextTable, wave: str) -> tuple[np.ndarray, np.ndarray]:
    if table.headers["velocity_km_s"].startswith(("group", "u")):
        raise BadDataError(
            f"{table.name} holds group velocities, and a reference needs phase velocities."
        )
    periods, velocities = (
        table.numbers("period_s", 1e-4, 1e4),
        read_velocities(table, "velocity_km_s"),
    )
    own = np.array(read_waves(table)) == wave if "wave" in table else np.ones(len(periods), bool)
    order = np.argsort(periods[own])
    return periods[own][order], velocities[own][order]

"""Decide which figures `plot` draws, and where they go."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
import matplotlib
from matplotlib.figure import Figure

from sastrugi.analyses.beam import figures as array_figures
from sastrugi.analyses.convergence import figures as time_figures
from sastrugi.analyses.depth import figures as profiles
from sastrugi.analyses.ice.figures import ice_figure
from sastrugi.analyses.spectra import figures as noise_figures
from sastrugi.catalog.store.database import connect
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import TABLES
from sastrugi.drawing.canvas import STYLE, Choice, nothing_to_draw, save
from sastrugi.errors import UsageError
from sastrugi.steps.invert import figures as maps
from sastrugi.steps.measure import figures as dispersion
from sastrugi.steps.stack import figures as waveforms

# The figures that are one file and need no plan: their table and their function.
SINGLE: dict[str, tuple[str, Callable[[duckdb.DuckDBPyConnection, Choice], Figure]]] = {
    "convergence": ("convergence", time_figures.convergence_figure),
    "monitor": ("velocity_changes", time_figures.monitor_figure),
    "epochs": ("dispersion_changes", time_figures.epochs_figure),
    "clocks": ("clock_errors", time_figures.clocks_figure),
    "spectra": ("spectra", noise_figures.density_figure),
    "spectrogram": ("spectra", noise_figures.spectrogram_figure),
    "microseisms": ("microseisms", noise_figures.microseisms_figure),
    "array": ("array_responses", array_figures.response_figure),
    "beams": ("beams", array_figures.beams_figure),
    "spac": ("spac_curve", array_figures.spac_figure),
    "ice": ("ice_stacks", ice_figure),
}
# Each figure, and the table that it needs.
FIGURES = {
    "section": "stacks",
    "ftan": "stacks",
    "histogram": "histogram",
    "map": "models",
    "resolution": "models",
    "methods": "stacks",
    "profile": "depth_sites",
    "slices": "profiles",
    "cross-section": "profiles",
    **{name: table for name, (table, _) in SINGLE.items()},
}
Plan = dict[str, Callable[[], Figure]]


def draw(store: Store, name: str | None, choice: Choice, output: Path | None) -> list[Path]:
    if name is not None and name not in FIGURES:
        raise UsageError(f"there is no figure {name!r}. Choose {', '.join(FIGURES)}.")
    names = (
        [name]
        if name
        else [own for own in list(FIGURES)[:4] if store.count(FIGURES[own], at_most=1)]
    )
    if not names:
        raise nothing_to_draw("result", "run")
    with connect(store) as database, matplotlib.rc_context(STYLE):
        plan = {
            stem: make
            for own in names
            for stem, make in _plan(database, store, own, choice, name is None).items()
        }
        if output is not None and len(plan) > 1:
            raise UsageError(
                f"--output names one file, and this makes {len(plan)}.\n"
                "Name a figure, and choose with --wave, --kind and --period."
            )
        folder = store.folder / "figures"
        return [
            save(make(), output or folder / (re.sub(r"[^\w.~-]", "_", stem) + ".png"))
            for stem, make in plan.items()
        ]


def _plan(
    database: duckdb.DuckDBPyConnection, store: Store, name: str, choice: Choice, few: bool
) -> Plan:
    """With `few`, only the map of each wave and kind that has most rays."""
    table = FIGURES[name]
    step = str(TABLES[table].step)
    if name in SINGLE:
        if not store.count(table, at_most=1):
            raise nothing_to_draw(f"row of `{table}`", step)
        chosen = (*sorted(choice.pair or ()), choice.station, choice.components, choice.kind)
        return {"_".join(filter(None, (name, *chosen))): partial(SINGLE[name][1], database, choice)}
    if name == "section":
        return {
            "_".join(filter(None, (name, choice.components, choice.wave))): partial(
                waveforms.record_section, database, store.settings, choice
            )
        }
    if name in ("ftan", "methods"):
        key = waveforms.choose_stack(
            database, choice, "stacks" if name == "ftan" else "history.stacks"
        )
        figure = dispersion.ftan_diagram if name == "ftan" else waveforms.methods_figure
        return {"_".join((name, *key)): partial(figure, database, store.settings, choice)}
    if name == "profile":
        query = "SELECT site FROM depth_sites WHERE coalesce(site = ?, cell IS NULL) ORDER BY 1"
        if not (sites := database.sql(query, params=[choice.site]).fetchall()):
            raise nothing_to_draw("such site", "depth")
        return {
            f"profile_{site}": partial(profiles.profile_figure, database, site) for (site,) in sites
        }
    if name in ("slices", "cross-section"):
        if not profiles.has_cells(database):
            raise nothing_to_draw("profile of cells (depth.sites)", "depth")
        return {
            name: partial(
                profiles.slices_figure if name == "slices" else profiles.cross_section,
                database,
                choice,
            )
        }
    where = "WHERE coalesce(wave = $wave, true) AND coalesce(kind = $kind, true)"
    values = {"wave": choice.wave, "kind": choice.kind}
    if name == "histogram":
        keys = database.sql(
            f"SELECT DISTINCT wave, kind FROM {table} {where} ORDER BY ALL", params=values
        ).fetchall()
        plan: Plan = {
            "_".join((name, *key)): partial(dispersion.histogram_figure, database, *key)
            for key in keys
        }
    else:
        keys = database.sql(
            f"SELECT wave, kind, period_s FROM {table} {where} ORDER BY rays, period_s",
            params=values,
        ).fetchall()
        if choice.period_s is not None:
            periods = sorted({key[2] for key in keys})
            keys = [key for key in keys if abs(key[2] - choice.period_s) <= 1e-4 * key[2]]
            if periods and not keys:
                raise UsageError(
                    f"there is no map at {choice.period_s:g} s, only at "
                    f"{', '.join(f'{p:g}' for p in periods)} s."
                )
        keys = list({key[:2]: key for key in keys}.values()) if few else keys
        make = maps.velocity_map if name == "map" else maps.resolution_figure
        plan = {
            "{}_{}_{}_{:g}s".format(name, *key): partial(make, database, key)
            for key in sorted(keys)
        }
    if not plan and not few:
        raise nothing_to_draw(f"such {'histogram' if name == 'histogram' else 'map'}", step)
    return plan

"""The demo: write a synthetic Antarctic network, image it, and compare with the truth."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from rich.console import Console
from rich.progress import track

from sastrugi.analyses.depth.volume import Volume, has_cells
from sastrugi.catalog.store.database import connect
from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.demo import model_3d
from sastrugi.demo import synthetic_antarctica as truth
from sastrugi.drawing.canvas import STYLE, Choice, Database, columns, save
from sastrugi.engine import chain, settings_file
from sastrugi.engine.compiling import Compiler
from sastrugi.engine.definitions import sections_of
from sastrugi.engine.settings_file import FILE_NAME
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.publish import figures
from sastrugi.publish.report.page import write_report
from sastrugi.registry import REGISTRY
from sastrugi.steps.invert.map_view import MapView

# At 50 s East and West are equally fast, and the true map is blank.
_PERIODS_S = (20, 25, 30, 40, 60, 70, 80, 100, 120)
# These are printed beside the truth. The tests of accuracy cover them.
_COMPARED_S = (30, 40, 60, 70, 80)
# These are drawn: the West is the faster at one, and the East at the other.
_SHOWN_S = (30, 80)
# Cells with less of the West than this count as East, and those with more than that as West.
# The boundary between them, which the map blurs, counts for neither.
_EAST_BELOW = 0.1
_WEST_ABOVE = 0.9
# This file marks a folder as the demo's, and so as safe to write to.
_NOTICE = "SYNTHETIC.txt"
_SETTINGS = {
    "correlate.substack_days": 4,
    "measure.periods_s": _PERIODS_S,
    "depth.sites": [*truth.PROFILES, "cells"],
    "depth.ice_km": {"*": 0},
    "release.title": "Synthetic Antarctica",
    "release.summary": "A demo: nothing here is real data.",
    "data.waveforms": ["data/waveforms"],
    "data.metadata": ["data/stations.xml"],
}
_MOHOS = """
    SELECT site, moho_km, moho_sigma_km
    FROM depth_sites
    WHERE status = 'ok' AND cell IS NULL
    ORDER BY site
"""


class Comparison(NamedTuple):
    """One period's group velocities against the truth.

    `path_error` is the paths' median relative error. `correlation` is that of the map with the
    true one. The last four are mean velocities of the two regions' cells.
    """

    period_s: float
    paths: int
    path_error: float
    correlation: float
    east_km_s: float
    true_east_km_s: float
    west_km_s: float
    true_west_km_s: float


def run_demo(folder: Path, workers: int | None) -> str:
    """Returns the comparison as text. A second call finishes or reuses the first one's work."""
    steps = [*(step.name for step in REGISTRY.chain), "depth"]
    with closing(Compiler(REGISTRY.kernels, steps, say=print)) as compiler:
        if workers != 1:
            compiler.start(steps[0])  # on the core that is idle while the records are written
        study = _write(folder)
        chain.run(study, "invert", workers, quiet=False)
        chain.run(study, "depth", workers, quiet=True)
    with connect(study) as database:
        mohos = database.sql(_MOHOS).fetchall()
        comparisons = [compare(database, period_s) for period_s in _COMPARED_S]
        volume = Volume.read(database) if has_cells(database) else None
    files = [_draw(study)]
    if volume is not None:
        files.append(model_3d.draw(volume, study.folder / "figures" / "demo_3d.png"))
    files += figures.draw(study, "profile", Choice(), None)
    files.append(write_report(study, study.folder / "report.html", study.folder.name))
    lines = [
        "Rayleigh group velocity from SYNTHETIC records: recovered (true)",
        "period  paths  median path error  map correlation  East km/s    West km/s",
    ]
    lines += [_table_row(comparison) for comparison in comparisons]
    lines.append("")
    for site, moho_km, sigma_km in mohos:
        lines.append(f"Moho in {site}: {moho_km:.1f} ± {sigma_km:.1f} km ({truth.moho_km(site):g})")
    if volume is not None:
        lines += ["", *model_3d.compare(volume)]
    lines.append("")
    lines += [str(file) for file in files]
    return "\n".join(lines)


def compare(database: Database, period_s: float) -> Comparison:
    """The paths' median error, and the map against the truth in the cells that rays cross."""
    rays = columns(database, "FROM rays WHERE kind = 'group' AND period_s = ?", period_s)
    path_shares = truth.path_west_share(
        unit_vectors(rays["lat_a"], rays["lon_a"]), unit_vectors(rays["lat_b"], rays["lon_b"])
    )
    errors = rays["velocity_km_s"] / truth.true_velocity(path_shares, period_s, "group") - 1
    query = "FROM maps WHERE kind = 'group' AND period_s = ? AND hits > 0"
    cells = columns(database, query, period_s)
    cell_shares = truth.west_share(unit_vectors(cells["latitude"], cells["longitude"]))
    recovered, true = cells["velocity_km_s"], truth.true_velocity(cell_shares, period_s, "group")
    is_east, is_west = cell_shares < _EAST_BELOW, cell_shares > _WEST_ABOVE
    return Comparison(
        period_s=period_s,
        paths=len(errors),
        path_error=np.median(np.abs(errors)),
        correlation=np.corrcoef(recovered, true)[0, 1],
        east_km_s=recovered[is_east].mean(),
        true_east_km_s=true[is_east].mean(),
        west_km_s=recovered[is_west].mean(),
        true_west_km_s=true[is_west].mean(),
    )


def _table_row(row: Comparison) -> str:
    return (
        f"{row.period_s:4.0f} s  {row.paths:5.0f}  {row.path_error:17.2%}  "
        f"{row.correlation:15.3f}  "
        f"{row.east_km_s:.2f} ({row.true_east_km_s:.2f})  "
        f"{row.west_km_s:.2f} ({row.true_west_km_s:.2f})"
    )


def _write(folder: Path) -> Study:
    """The demo's project, with its records written unless an earlier call finished them."""
    is_taken = folder.exists() and (folder.is_file() or any(folder.iterdir()))
    if is_taken and not (folder / _NOTICE).exists():
        raise UsageError(f"{folder} exists and is not a demo. Name a new or empty folder.")
    console = Console(stderr=True, highlight=False)
    console.print(
        f"demo: {truth.STATIONS} synthetic stations for {truth.DAYS} days; "
        "nothing here is real data",
        soft_wrap=True,
    )
    if not (folder / FILE_NAME).exists():
        data = folder.resolve() / "data"
        data.mkdir(parents=True, exist_ok=True)
        notice = "Everything in this folder is synthetic, made by `sastrugi demo`.\n"
        (folder / _NOTICE).write_text(notice)
        _write_records(data, console)
        settings_file.create(folder, "antarctic", _SETTINGS, sections_of(REGISTRY))
    return Study.open(folder.resolve(), REGISTRY)


def _write_records(data: Path, console: Console) -> None:
    days = track(
        truth.write_network(data),
        "writing records",
        truth.DAYS,
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    for _ in days:
        pass  # each day is written as it is asked for


def _draw(study: Study) -> Path:
    """The true maps on the left, and the recovered ones on the right."""
    with connect(study) as database, matplotlib.rc_context(STYLE):
        views = [MapView.read(database, ("rayleigh", "group", period)) for period in _SHOWN_S]
        title, label = "Synthetic Antarctica: Rayleigh group velocity", "Velocity (km/s)"
        figure, panels = views[0].panels(2 * len(views), 2, title)
        for period, view, left, right in zip(
            _SHOWN_S, views, panels[::2], panels[1::2], strict=True
        ):
            true = truth.true_velocity(truth.west_share(view.grid.centres), period, "group")
            style: dict[str, Any] = {"cmap": "RdBu", "norm": view.velocity_scale(true)}
            view.paint(left, true, f"True, {period:g} s", label, fade=False, **style)
            recovered = view.cells["velocity_km_s"]
            view.paint(right, recovered, f"Recovered, {period:g} s", label, **style)
        return save(figure, study.folder / "figures" / "demo.png")

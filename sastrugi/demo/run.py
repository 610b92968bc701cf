"""The demo: write a synthetic Antarctic network, run the chain, and set the truth beside the
result."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from rich.console import Console
from rich.progress import track

from sastrugi.catalog.store.database import connect
from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.demo import synthetic_antarctica as truth
from sastrugi.drawing.canvas import STYLE, Choice, Database, columns, save
from sastrugi.engine import chain, settings_file
from sastrugi.engine.definitions import sections_of
from sastrugi.engine.settings_file import FILE_NAME
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.publish import figures
from sastrugi.publish.report.page import write_report
from sastrugi.registry import REGISTRY
from sastrugi.steps.invert.figures import MapView

# At 50 s East and West are equally fast, and the true map is blank.
_PERIODS_S = (20, 25, 30, 40, 60, 70, 80, 100, 120)
_SHOWN_S = (30, 80)
_NOTICE = "SYNTHETIC.txt"


def run_demo(folder: Path, workers: int | None) -> str:
    """Returns the comparison as text. A second call finishes or reuses the first one's work."""
    with _compiling(workers != 1):
        study = _write(folder)
        chain.run(study, "invert", workers, quiet=False)
    chain.run(study, "depth", workers, quiet=True)
    with connect(study) as database:
        mohos = database.sql(
            "SELECT site, moho_km, moho_sigma_km FROM depth_sites WHERE status = 'ok' ORDER BY 1"
        ).fetchall()
        rows = [compare(database, period) for period in _PERIODS_S if 30 <= period <= 80]
    files = [
        _draw(study),
        *figures.draw(study, "profile", Choice(), None),
        write_report(study, study.folder / "report.html", study.folder.name),
    ]
    lines = [
        "Rayleigh group velocity from SYNTHETIC records: recovered (true)",
        "period  paths  median path error  map correlation  East km/s    West km/s",
        *(
            "{period_s:4.0f} s  {paths:5.0f}  {path_error:17.2%}  {correlation:15.3f}  "
            "{east:.2f} ({true_east:.2f})  {west:.2f} ({true_west:.2f})".format(**row)
            for row in rows
        ),
        "",
        *(
            f"Moho in {site}: {mean:.1f} ± {sigma:.1f} km ({truth.moho_km(site):g})"
            for site, mean, sigma in mohos
        ),
        "",
        *map(str, files),
    ]
    return "\n".join(lines)


def compare(database: Database, period_s: float) -> dict[str, float]:
    """The paths' median error, and the map against the truth in the cells that rays cross."""
    rays = columns(database, "FROM rays WHERE kind = 'group' AND period_s = ?", period_s)
    cells = columns(
        database, "FROM maps WHERE kind = 'group' AND period_s = ? AND hits > 0", period_s
    )
    shares = truth.path_west_share(
        *(unit_vectors(rays[f"lat_{end}"], rays[f"lon_{end}"]) for end in "ab")
    )
    errors = rays["velocity_km_s"] / truth.true_velocity(shares, period_s, "group") - 1
    west = truth.west_share(unit_vectors(cells["latitude"], cells["longitude"]))
    found, true = cells["velocity_km_s"], truth.true_velocity(west, period_s, "group")
    figures = {"period_s": period_s, "paths": len(errors), "path_error": np.median(np.abs(errors))}
    for name, inside in (("east", west < 0.1), ("west", west > 0.9)):
        figures |= {name: found[inside].mean(), f"true_{name}": true[inside].mean()}
    return figures | {"correlation": np.corrcoef(found, true)[0, 1]}


@contextmanager
def _compiling(wanted: bool) -> Iterator[None]:
    if not wanted:
        yield
        return
    with subprocess.Popen([sys.executable, "-m", "sastrugi.demo.warm_up"]) as process:
        try:
            yield
        finally:
            process.kill()


def _write(folder: Path) -> Study:
    if (
        folder.exists()
        and not (folder / _NOTICE).exists()
        and (folder.is_file() or any(folder.iterdir()))
    ):
        raise UsageError(f"{folder} exists and is not a demo. Name a new or empty folder.")
    console = Console(stderr=True, highlight=False)
    console.print(
        f"demo: {truth.STATIONS} synthetic stations for {truth.DAYS} days; nothing here is "
        "real data",
        soft_wrap=True,
    )
    if not (folder / FILE_NAME).exists():
        data = folder.resolve() / "data"
        data.mkdir(parents=True, exist_ok=True)
        (folder / _NOTICE).write_text(
            "Everything in this folder is synthetic, made by `sastrugi demo`.\n"
        )
        list(
            track(
                truth.write_network(data),
                "writing records",
                truth.DAYS,
                console=console,
                transient=True,
                disable=not console.is_terminal,
            )
        )
        settings = {"correlate.substack_days": 4, "measure.periods_s": _PERIODS_S}
        settings |= {
            "release.title": "Synthetic Antarctica",
            "release.summary": "A demo: nothing here is real data.",
        }
        settings |= {"data.waveforms": ["data/waveforms"], "data.metadata": ["data/stations.xml"]}
        settings_file.create(folder, "antarctic", settings, sections_of(REGISTRY))
    return Study.open(folder.resolve(), REGISTRY)


def _draw(study: Study) -> Path:
    with connect(study) as database, matplotlib.rc_context(STYLE):
        views = [MapView.read(database, ("rayleigh", "group", period)) for period in _SHOWN_S]
        figure, panels = views[0].panels(4, 2, "Synthetic Antarctica: Rayleigh group velocity")
        for view, left, right in zip(views, panels[::2], panels[1::2], strict=True):
            period = view.key[2]
            true = truth.true_velocity(truth.west_share(view.grid.centres), period, "group")
            style: dict[str, Any] = {"cmap": "RdBu", "norm": view.velocity_scale(true)}
            view.paint(left, true, f"True, {period:g} s", "Velocity (km/s)", fade=False, **style)
            view.paint(
                right,
                view.cells["velocity_km_s"],
                f"Recovered, {period:g} s",
                "Velocity (km/s)",
                **style,
            )
        return save(figure, study.folder / "figures" / "demo.png")

"""The direct 3-D inversion: of the Taipei basin, and of a continent's 60,000 paths."""

from pathlib import Path

import numpy as np
import polars as pl

import sastrugi
from benchmarks.timing import report, run_step, unit_b
from benchmarks.tomography import DATA
from sastrugi.compute.earth.geodesy import positions, unit_vectors
from sastrugi.demo import synthetic_antarctica as truth

_STATIONS, _PATHS = 400, 60_000
_PERIODS_S = (15, 18, 20, 25, 30, 35, 40, 50, 60, 70, 80, 100, 120)


def run(scratch: Path) -> None:
    _taipei(scratch / "taipei")
    _continent(scratch / "continent")


def _taipei(folder: Path) -> None:
    path = DATA / "taipei-3d" / "paths.csv"
    if not path.exists():
        report("Taipei", "no data", "set SASTRUGI_DATA")
        return
    project = sastrugi.init(folder, settings={"depth.sites": "cells"})
    project.import_measurements(path, wave="rayleigh", kind="phase", quiet=True)
    project.run("depth", quiet=True)  # compiles
    project.configure({"invert.seed": 1})
    unit_s = unit_b()
    maps, model = (run_step(folder, step)["cpu"] / unit_s for step in ("invert", "depth"))
    report("Taipei, `depth` of 2,061 times", f"{model:,.0f} B", "at most 60,000 B")
    report("  with the 26 maps that come before it", f"{maps + model:,.0f} B")


def _continent(folder: Path) -> None:
    settings = {"depth.sites": "cells", "depth.ice_km": {"*": 0}, "select.min_wavelengths": 0}
    project = sastrugi.init(folder, preset="antarctic", settings=settings)
    _paths().write_parquet(folder / "paths.parquet")
    project.import_measurements(folder / "paths.parquet", wave="rayleigh", kind="group", quiet=True)
    project.run("invert", quiet=True)
    result = run_step(folder, "depth")
    [(times, cells)] = project.sql(
        "SELECT paths, (SELECT count(*) FROM cells) FROM direct_model"
    ).fetchall()
    label = f"`depth` of {times:,} times on {cells:,} cells"
    report(label, f"{result['cpu'] / unit_b():,.0f} B, {result['gb']:.2f} GB", "under 4 GB")


def _paths() -> pl.DataFrame:
    """Through the demo's Antarctica, with errors of 1 %."""
    random = np.random.default_rng(0)
    stations = unit_vectors(
        -90 + 22 * np.sqrt(random.uniform(size=_STATIONS)), random.uniform(-180, 180, _STATIONS)
    )
    pairs = random.permutation(np.transpose(np.triu_indices(_STATIONS, 1)))[:_PATHS]
    starts, ends = stations[pairs.T]
    shares = truth.path_west_share(starts, ends)
    places = dict(
        zip(("lat1", "lon1", "lat2", "lon2"), (*positions(starts), *positions(ends)), strict=True)
    )
    parts = []
    for period_s in _PERIODS_S:
        velocities = truth.true_velocity(shares, period_s, "group") * random.normal(1, 0.01, _PATHS)
        parts.append(pl.DataFrame(places | {"period_s": period_s, "velocity_km_s": velocities}))
    return pl.concat(parts)

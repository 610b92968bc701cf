"""The table of the correction for uneven noise in docs/accuracy.md:
``python -m benchmarks.sources FOLDER``. Further words choose sets, such as ``norsar``."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

import sastrugi
from benchmarks.holdout import DATA
from sastrugi.compute.dispersion.closure import closures
from tests import real_sets

_SETTINGS = (False, "auto", True)
_PATH = "station_a, station_b, kind, period_s"
_UNCUT = f"""
    SELECT {_PATH}, distance_km, velocity_km_s
    FROM stored.rays
    WHERE method = 'ftan'
"""
_MAPS = "SELECT kind, period_s, holdout_misfit FROM models WHERE status = 'ok' AND paths >= 10"


def california(folder: Path) -> sastrugi.Project:
    seed = DATA / "california/seed"
    return sastrugi.init(folder, waveforms=seed, metadata=seed)


def norsar(folder: Path) -> sastrugi.Project:
    settings = {"prepare.remove_response": False, "measure.periods_s": [2, 3, 4]}
    return sastrugi.init(folder, preset="local", waveforms=DATA / "norsar/sac", settings=settings)


def feidong(folder: Path) -> sastrugi.Project:
    real_sets.write_feidong(DATA, folder)
    settings = {"measure.periods_s": [1, 1.5, 2, 2.5, 3]}
    project = sastrugi.init(folder / "project", preset="local", settings=settings)
    project.import_correlations(folder / "sac")
    return project


def compare(name: str, project: sastrugi.Project) -> None:
    """Print a row for each kind: under each of `_SETTINGS`, the triples' typical miss and the maps'
    held-out misfit in per cent. Triples are those of the paths that every setting keeps."""
    rays, maps = [], []
    # These two cuts depend on the sigmas, and would give each setting other paths to predict.
    project.configure({"select.max_sigma_km_s": 0, "select.max_over_neighbours": 0})
    for setting in _SETTINGS:
        project.configure({"measure.source_correction": setting})
        project.run(workers=1, quiet=True)
        rays.append(project.sql(_UNCUT).df().set_index(_PATH.split(", ")))
        maps.append(project.sql(_MAPS).df().set_index(["kind", "period_s"]).holdout_misfit)
    paths = rays[0].index.intersection(rays[1].index).intersection(rays[2].index)
    periods = maps[0].index.intersection(maps[1].index).intersection(maps[2].index)
    for kind in ("phase", "group"):
        misses = [_misses(table.loc[paths].xs(kind, level="kind").reset_index()) for table in rays]
        cells = [name, kind, str(len(misses[0]))]
        cells += [f"{100 * np.quantile(np.abs(shares), 0.68):.2f}" for shares in misses]
        cells += [f"{100 * misfits.loc[periods][kind].mean():.2f}" for misfits in maps]
        print("|", " | ".join(cells), "|", flush=True)


def _misses(rays) -> np.ndarray:
    """Of the triples of all periods, as shares of the long path's time."""
    shares = []
    for period_s, curve in rays.groupby("period_s"):
        names = curve[["station_a", "station_b"]].to_numpy(str)
        stations = np.unique(names, return_inverse=True)[1].reshape(-1, 2)
        distances_km, velocities = curve.distance_km.to_numpy(), curve.velocity_km_s.to_numpy()
        # One wavelength for all settings, so that they have the same triples.
        closed = closures(stations, distances_km, distances_km / velocities, 3 * period_s)
        shares.append(closed.misses_s / (distances_km / velocities)[closed.paths[:, 2]])
    return np.concatenate(shares)


if __name__ == "__main__":
    for write in (california, norsar, feidong):
        if write.__name__ in (sys.argv[2:] or [write.__name__]):
            compare(write.__name__, write(Path(sys.argv[1]) / write.__name__))

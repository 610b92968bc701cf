"""The table of held-out misfits in docs/accuracy.md: ``python -m benchmarks.holdout FOLDER``.

Further words choose sets and kinds of fold, such as ``taipei paths``. $SASTRUGI_RELEASED names the
`sastrugi` command of release 0.1.0. Its maps are kept in FOLDER, since they take most of an hour.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid
from tests import holdout, path_tables

DATA = Path(os.environ.get("SASTRUGI_DATA", Path(__file__).parents[2] / "shared" / "data"))
_METHODS = ("least-squares", "bayesian")
_MAP = "FROM maps, (SELECT cell_km, face_latitude, face_longitude FROM models) ORDER BY cell"


def compare(folder: Path, name: str, of: str) -> None:
    """Print a row for each period: the rms misses in per cent, and the share within one sigma."""
    with tempfile.TemporaryDirectory() as scratch:
        rays = holdout.selected_rays(DATA, name, Path(scratch))
    folds = holdout.folds(rays, of)
    today = [holdout.misses(rays, is_held) for is_held in folds]
    for period_s, of_period in rays.groupby("period_s"):
        uniform, released = [], {method: {} for method in _METHODS}
        for number, is_held in enumerate(folds):
            is_out = is_held[of_period.index]
            kept, held = of_period[~is_out], of_period[is_out]
            uniform.append(1 / held.velocity_km_s / np.mean(1 / kept.velocity_km_s) - 1)
            project = folder / f"{name}_{period_s:g}_{of}{number}"
            if not project.exists():
                _run_release(project, kept)
            for method in _METHODS:
                if (project / f"{method}.parquet").exists():
                    released[method][number] = _misses(project / f"{method}.parquet", held)
        cells = [f"{name} {period_s:g} s", of, f"{holdout.rms_percent(uniform):.2f}"]
        ours = [fold[period_s].shares for fold in today]
        cells += [_with_failures(by_fold, ours) for by_fold in released.values()]
        cells.append(f"{holdout.rms_percent(ours):.2f}")
        sigmas = np.concatenate([fold[period_s].sigmas for fold in today])
        print("|", " | ".join(cells), f"| {np.mean(np.abs(sigmas) < 1):.0%} |", flush=True)


def _run_release(project: Path, rays: pd.DataFrame) -> None:
    """A method that fails leaves no file."""

    def call(*words: object) -> bool:
        command = [os.environ["SASTRUGI_RELEASED"], "-C", project, *words]
        return subprocess.run(list(map(str, command)), capture_output=True).returncode == 0

    project.mkdir(parents=True)
    # The rays have passed the cuts already.
    assert call("init", "--set=select.min_wavelengths=0", "--set=select.histogram_percentile=0")
    table = path_tables.write(rays.drop(columns="distance_km"), project / "train.csv")
    assert call("import", "measurements", table)
    for method in _METHODS:
        if call("config", "set", f"invert.method={method}") and call("run"):
            assert call("sql", _MAP, "--output", project / f"{method}.parquet")


def _misses(path: Path, rays: pd.DataFrame) -> np.ndarray:
    """Along great circles. Outside the map's grid lies its prior."""
    cells, paths = pd.read_parquet(path), holdout.as_paths(rays)
    sphere = CubedSphere.with_cells(*cells.loc[0, ["cell_km", "face_latitude", "face_longitude"]])
    offsets, crossed, shares = sphere.trace(paths.ends[:, 0], paths.ends[:, 1])
    slowness = 1 / np.append(cells.velocity_km_s, cells.prior_km_s.mean())
    pieces = shares * slowness[Grid(sphere, cells.cell.to_numpy()).positions_of(crossed)]
    return 1 / paths.velocity_km_s / np.add.reduceat(pieces, offsets[:-1]) - 1


def _with_failures(by_fold: dict[int, np.ndarray], ours: list[np.ndarray]) -> str:
    """Where a method failed on some folds, the default's misfit on the others is given with it."""
    if not by_fold:
        return "fails"
    misfit = f"{holdout.rms_percent(list(by_fold.values())):.2f}"
    if len(by_fold) == holdout.FOLDS:
        return misfit
    on_same_folds = holdout.rms_percent([ours[number] for number in by_fold])
    return f"{misfit} against {on_same_folds:.2f} on {len(by_fold)} folds"


if __name__ == "__main__":
    words = sys.argv[2:]
    for kind in [word for word in words if word in ("paths", "stations")] or ("paths", "stations"):
        for set_name in [word for word in words if word in holdout.PERIODS_S] or holdout.PERIODS_S:
            compare(Path(sys.argv[1]), set_name, kind)

"""Maps: against SeisLib, by the number of rays, for the globe, and by each method."""

import contextlib
import io
import os
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl

import sastrugi
from benchmarks.timing import cpu_time, report, run_step
from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid
from sastrugi.inversion.maps.exact import Exact
from sastrugi.inversion.maps.posterior import posterior_mean
from sastrugi.inversion.maps.priors import Regularisation

DATA = Path(os.environ.get("SASTRUGI_DATA", Path(__file__).parents[2] / "shared" / "data"))
KM_PER_DEGREE = 111.19


def run(scratch: Path) -> None:
    rays = _random_rays(20_000)
    ours = cpu_time(partial(_solve, rays, 0.5), 3)
    report("20,000 rays on 0.5-degree cells, ray matrix and solution", f"{ours:.2f} s")
    if find_spec("seislib"):
        theirs, exact = _seislib(rays, 0.5), cpu_time(partial(_solve, rays, 0.5, True), 3)
        report("  speed over SeisLib", f"{theirs / ours:.1f} x", "10 or more")
        report("  the same by the Cholesky factor that error bars need", f"{theirs / exact:.1f} x")
    else:
        report("  SeisLib", "not installed", "make bench-peers")
    times = [cpu_time(partial(_solve, _random_rays(count), 1.0), 1) for count in (40_000, 400_000)]
    report(
        "time for 400,000 rays over that for 40,000", f"{times[1] / times[0]:.1f} x", "linear is 10"
    )
    _nodes(scratch)
    _globe(scratch)
    _alps(scratch)


def _random_rays(count: int) -> np.ndarray:
    """Latitude and longitude of both ends, and a velocity, across a continent."""
    random = np.random.default_rng(0)
    ends = random.uniform([-38, 115, -38, 115], [-13, 150, -13, 150], (count, 4))
    return np.column_stack([ends, random.normal(3.2, 0.05, count)])


def _solve(rays: np.ndarray, cell_deg: float, factorise: bool = False) -> np.ndarray:
    a, b = unit_vectors(rays[:, 0], rays[:, 1]), unit_vectors(rays[:, 2], rays[:, 3])
    sphere = CubedSphere.with_cells(cell_deg * KM_PER_DEGREE, -26, 132)
    grid = Grid.around(sphere, sphere.crossed(a, b))
    matrix = grid.ray_matrix(a, b)
    root = Regularisation(0.01, 0.5, sphere.cell_km).root(grid)
    data = 3.2 / rays[:, 4] - 1
    return (
        Exact(matrix, root).solve(matrix.T @ data)
        if factorise
        else posterior_mean(matrix, root, data)
    )


def _seislib(rays: np.ndarray, cell_deg: float) -> float:
    from seislib.tomography import SeismicTomography

    started = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        tomography = SeismicTomography(cell_size=cell_deg, regular_grid=False, verbose=False)
        tomography.add_data(data=rays * [1, 1, 1, 1, 1000])
        tomography.grid.set_boundaries(-40.0, -12.0, 114.0, 151.0)
        tomography.compile_coefficients(keep_empty_cells=True)
        tomography.solve(rdamp=0.05)
    return time.process_time() - started


def _nodes(scratch: Path) -> None:
    """One map between all pairs of a dense array, on an earth with anomalies of 5 %."""
    seconds = []
    for count in (300, 1000):
        random, path = np.random.default_rng(0), scratch / f"nodes{count}.csv"
        places = random.uniform([43.8, 6.7], [44.2, 7.3], (count, 2))
        ends = places[np.column_stack(np.triu_indices(count, 1))]
        along = np.linspace(ends[:, 0], ends[:, 1], 20)
        slowness = 1 + 0.05 * np.mean(np.sin(40 * along[..., 0]) * np.sin(30 * along[..., 1]), 0)
        rows = np.column_stack(
            [ends.reshape(-1, 4), random.normal(2.2, 0.01, len(ends)) / slowness]
        )
        pl.DataFrame(rows, ["lat1", "lon1", "lat2", "lon2", "velocity_km_s"]).write_csv(path)
        project = sastrugi.init(scratch / f"nodes{count}", settings={"invert.rays": "straight"})
        project.import_measurements(path, kind="phase", period_s=0.5)
        project.run("select", quiet=True)
        result = run_step(project.folder, "invert")
        seconds.append(result["cpu"])
        figures = f"{result['cpu']:.0f} s, {result['gb']:.2f} GB"
        report(f"`invert` of one map of {count:,} nodes", figures, "under 2 GB")
    report("  the second time over the first", f"{seconds[1] / seconds[0]:.1f} x", "linear is 11")


def _globe(scratch: Path) -> None:
    path = DATA / "ray-tables" / "global_R50s_rays.csv.gz"
    if not path.exists():
        path = scratch / "random.csv"
        random = np.random.default_rng(0)
        places = np.degrees(
            [np.arcsin(random.uniform(-1, 1, 3000)), random.uniform(-np.pi, np.pi, 3000)]
        ).T
        ends = places[random.integers(3000, size=(282_579, 2))].reshape(-1, 4)
        rows = np.column_stack([ends, random.normal(3.9, 0.02, len(ends))])
        pl.DataFrame(rows, ["lat1", "lon1", "lat2", "lon2", "velocity_km_s"]).write_csv(path)
    project = sastrugi.init(scratch / "globe", settings={"invert.cell_km": 2 * KM_PER_DEGREE})
    count = project.import_measurements(path, kind="phase", period_s=50)
    project.run("select", quiet=True)
    result = run_step(project.folder, "invert")
    label = f"`invert` of {count:,} rays on 2-degree cells ({path.name[:6]})"
    report(label, f"{result['wall']:.0f} s, {result['gb']:.2f} GB", "under 2 GB")


def _alps(scratch: Path) -> None:
    path = DATA / "alps-paths" / "rayleigh_zz_6.5s.csv.gz"
    if not path.exists():
        report("the eikonal map of the Alps", "no data", "set SASTRUGI_DATA")
        return
    project = sastrugi.init(scratch / "alps")
    project.import_measurements(path, wave="rayleigh", kind="phase", period_s=6.5)
    project.run("select", quiet=True)

    def seconds(method: str, anisotropy: bool) -> float:
        project.configure({"invert.method": method, "invert.anisotropy": anisotropy})
        return run_step(project.folder, "invert")["cpu"]

    by_rays = seconds("least-squares", False)
    for label, method, anisotropy, target in (
        ("the Alps' eikonal map over their ray map", "eikonal", False, "at most 1"),
        ("  the same, with anisotropy in the eikonal map", "eikonal", True, ""),
        ("  the ray map with anisotropy over that without", "least-squares", True, ""),
    ):
        report(label, f"{seconds(method, anisotropy) / by_rays:.2f} x", target)

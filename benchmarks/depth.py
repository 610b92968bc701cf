"""The neighbourhood search against a bare loop over disba, and a 3-D model of 2,000 cells."""

import time
from pathlib import Path

import numpy as np
from disba import PhaseDispersion

import sastrugi
from benchmarks.timing import cpu_time, report
from sastrugi.analyses.depth.plan import invert_sites
from sastrugi.analyses.depth.sites import CurvePoint, Site
from sastrugi.compute.earth import neighbourhood
from sastrugi.engine.units import Runner
from sastrugi.inversion.depth.layers import Waves, automatic_layers
from sastrugi.inversion.depth.problem import Curves, DepthProblem
from sastrugi.inversion.depth.space import DepthSpace

_PERIODS_S = np.geomspace(5, 50, 20)
_MODELS, _CELLS = 50_000, 2000


def run(scratch: Path) -> None:
    names = np.full(20, "rayleigh"), np.full(20, "phase")
    layers = tuple(automatic_layers(Waves(*names, _PERIODS_S, np.linspace(3, 4, 20))))
    random, space = np.random.default_rng(0), DepthSpace(layers, 50)
    blank = Curves(*names, _PERIODS_S, np.ones(20), np.ones(20))

    def curve() -> np.ndarray:
        point = space.start + random.uniform(-0.15, 0.15, space.size)
        return blank.predict(space.model(point)) + random.normal(0, 0.01, 20)

    problem = DepthProblem(space, Curves(*names, _PERIODS_S, curve(), np.full(20, 0.02)))
    arguments = (problem.misfit, space.start, space.rows, space.limits)
    neighbourhood.search(*arguments, 400, random)
    started = time.process_time()
    points, _ = neighbourhood.search(*arguments, _MODELS, random)
    ours = _MODELS / (time.process_time() - started)
    models = [space.model(point) for point in points[::100]]
    bare = len(models) / cpu_time(lambda: [PhaseDispersion(*m)(_PERIODS_S) for m in models], 3)
    report("models per core-second, at 50,000 models", f"{ours:,.0f}")
    report("  over those of a bare loop over disba", f"{ours / bare:.1f}", "0.8 or more")
    sites = [_cell_site(cell, curve())._replace(layers=layers) for cell in range(_CELLS)]
    for method in ("linearised", "neighbourhood"):
        store = sastrugi.init(scratch / method, settings={"depth.method": method})._study()
        runner, started = Runner(store, 2, quiet=True), time.perf_counter()
        invert_sites(runner, [], sites)
        runner.close()
        took = time.perf_counter() - started
        done = store.read("depth_sites")["status"].to_pylist().count("ok")
        report(
            f"{_CELLS:,} cells on 2 cores, {method}; {done:,} ok", f"{took:.0f} s", "under 600 s"
        )


def _cell_site(cell: int, velocities_km_s: np.ndarray) -> Site:
    curves = [
        CurvePoint("rayleigh", "phase", period_s, velocity_km_s, sigma_km_s=0.01)
        for period_s, velocity_km_s in zip(_PERIODS_S, velocities_km_s, strict=True)
    ]
    return Site(f"cell {cell}", cell, 0, 0, curves)

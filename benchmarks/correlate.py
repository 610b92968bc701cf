"""The whole `correlate` step: start-up, reading, work per station, products and Parquet."""

import shutil
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import sastrugi
from benchmarks.archive import make_project
from benchmarks.timing import cpu_time, report, run_step, unit_b
from sastrugi.compute.correlation.cross_spectra import Blocks, CrossSpectra

STATIONS, DAYS = 100, 60
THESIS_PAIR_DAYS = 1e7


def run(scratch: Path) -> None:
    project = make_project(scratch / "hundred", STATIONS, DAYS)
    project.run("prepare", quiet=True)
    small = make_project(scratch / "warm", 3, 1)
    for method in ("pcc1", "pcc2"):  # compiles the kernels
        small.configure({"correlate.method": method})
        small.run("correlate", quiet=True)
    short = make_project(scratch / "short", STATIONS, 10)
    short.run("prepare", quiet=True)
    _time(short, "pcc2, 10 days, daily output", {}, "B/6 or less")
    shutil.rmtree(short.folder)
    daily = _time(project, "pcc2, 60 days, daily output", {}, "B/10 or less")
    both = _fresh(project, workers=2)
    report("  speed on 2 cores over 1", f"{daily['wall'] / both['wall']:.2f} x", "1.7 or more")
    _time(
        project, "pcc2, 60 days, 10-day substacks", {"correlate.substack_days": 10}, "B/16 or less"
    )
    few = make_project(scratch / "few", STATIONS, 3)
    few.run("prepare", quiet=True)
    _time(few, "pcc1, daily output", {"correlate.method": "pcc1"}, "1.5 B or less")
    _time(few, "ccgn, daily output", {"correlate.method": "ccgn"}, "")
    shutil.rmtree(project.folder)
    large = make_project(scratch / "thousand", 1000, 2)
    large.run("prepare", quiet=True)
    _time(large, "pcc2, 1,000 stations, 2-day substacks", {"correlate.substack_days": 2}, "")
    _matrix_peak()
    _phasecorr()


def _fresh(project: sastrugi.Project, workers: int) -> dict[str, float]:
    shutil.rmtree(project.folder / "tables" / "correlations", ignore_errors=True)
    return run_step(project.folder, "correlate", workers)


def _time(project: sastrugi.Project, label: str, settings: dict, target: str) -> dict[str, float]:
    project.configure(settings)
    before, result = unit_b(), _fresh(project, workers=1)
    [(pair_days,)] = project.sql("SELECT sum(days) FROM correlations").fetchall()
    cost = result["cpu"] / pair_days / ((before + unit_b()) / 2)
    report(f"{label}, per pair-day", f"B/{1 / cost:.1f}" if cost < 0.5 else f"{cost:.2f} B", target)
    report("  peak memory of the worker", f"{result['gb']:.2f} GB", "under 2 GB")
    size = sum(path.stat().st_size for path in project.folder.glob("tables/correlations/*/*"))
    scale = THESIS_PAIR_DAYS / pair_days
    report(
        "  ten million pair-days",
        f"{result['cpu'] * scale / 3600:.2f} h, {size * scale / 1e9:.0f} GB",
    )
    return result


def _matrix_peak() -> None:
    """Useful flops of the batched products against one large complex64 product."""
    random = np.random.default_rng(0)
    square = random.standard_normal((1500, 3000), np.float32).view(np.complex64)
    peak = 8 * 1500**3 / cpu_time(lambda: square @ square, 3)
    blocks = Blocks.choose(86_400, 1500)
    engine = CrossSpectra(blocks, *np.triu_indices(STATIONS, 1))
    left, right = random.standard_normal((2, STATIONS, 2, 86_400), np.float32)
    engine.load(left, right)
    flops = 8 * STATIONS * (STATIONS - 1) / 2 * blocks.frequencies * 2 * blocks.count
    rate = flops / cpu_time(engine.accumulate, 5)
    report(f"batched products, share of the peak of {peak / 1e9:.0f} GFlop/s", f"{rate / peak:.0%}")


def _phasecorr() -> None:
    if not find_spec("phasecorr"):
        report("phasecorr", "not installed", "make bench-peers")
        return
    from phasecorr.phasecorr import xcorr

    a, b = np.random.default_rng(0).standard_normal((2, 86_400))
    started = time.process_time()
    xcorr(a, b, lags=range(-1500, 1501))
    report("phasecorr, pcc1 of one pair-day", f"{(time.process_time() - started) / unit_b():.0f} B")

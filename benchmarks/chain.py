"""The whole chain from `scan` to `invert`, on a continent and on nodes, and its report."""

import shutil
from pathlib import Path

import sastrugi
from benchmarks.commands import Timed, disk_gb, timed
from benchmarks.networks import CONTINENT, NODES, Kind, new_project, write_archive
from benchmarks.timing import report

STATIONS, DAYS, PAIRS = 100, 120, 4950
NODE_COUNT = 300
# The thesis's archive: thirty years of Antarctica.
THESIS_STATION_DAYS, THESIS_PAIR_DAYS, THESIS_PAIRS = 360_000, 1e7, 60_000
# By name, the runs on two cores, for the benchmark `large` to compare with.
ON_TWO_CORES: dict[str, Timed] = {}

_RESULTS = """
    SELECT
        (SELECT count(*) FILTER (status = 'ok') FROM models),
        (SELECT count(*) FROM models),
        (SELECT count(*) FROM rays)
"""


def run(scratch: Path) -> None:
    fill_caches(scratch / "small")
    continent = _time(scratch / "continent", CONTINENT, STATIONS, DAYS, "180,000 B or less")
    project = scratch / "continent" / "two"
    report("  its report, on two cores", f"{timed(project, 'report').wall_s:.1f} s", "15 s or less")
    _thesis(scratch / "fast", continent, project)
    shutil.rmtree(scratch / "continent")
    _time(scratch / "nodes", NODES, NODE_COUNT, 1, "300,000 B or less")


def fill_caches(folder: Path) -> None:
    """Have every kernel compiled, which `first_run` times."""
    project = new_project(
        folder / "study", write_archive(folder / "raw", CONTINENT, 12, 2), CONTINENT
    )
    sastrugi.open(project).configure({"invert.rays": "bent", "measure.source_correction": True})
    timed(project, "run")


def results_of(project: Path) -> str:
    [(made, wanted, rays)] = sastrugi.open(project).sql(_RESULTS).fetchall()
    return f"{made} of {wanted} maps, {rays:,} rays"


def _time(folder: Path, kind: Kind, stations: int, days: int, target: str) -> Timed:
    archive = write_archive(folder / "raw", kind, stations, days)
    one = timed(new_project(folder / "one", archive, kind), "run", cores=1)
    report(f"{folder.name}, {stations} stations, {days} d, one core", one.in_b(one.wall_s), target)
    for step, seconds in one.step_s.items():
        report(f"  {step}", one.in_b(seconds))
    report(f"  {results_of(folder / 'one')}; B is {one.b_s * 1e3:.2f} ms", f"{one.wall_s:.0f} s")
    shutil.rmtree(folder / "one")
    ON_TWO_CORES[folder.name] = two = timed(new_project(folder / "two", archive, kind), "run")
    report("  speed on two cores over one", f"{one.wall_s / two.wall_s:.2f} x", "1.8 or more")
    report("  cores that were busy, on average", f"{two.cpu_s / two.wall_s:.2f}")
    report("  largest process", f"{max(one.peak_gb, two.peak_gb):.2f} GB", "under 2 GB")
    return one


def _thesis(folder: Path, continent: Timed, project: Path) -> None:
    """Scale each step of the continent by what it grows with. Records of 20 sps change only the
    first two."""
    by_records = THESIS_STATION_DAYS / (STATIONS * DAYS)
    by_pairs = THESIS_PAIRS / PAIRS
    # `correlate` has work for each station-day and each pair-day, and takes the larger factor.
    by_days = max(by_records, THESIS_PAIR_DAYS / (PAIRS * DAYS))
    step_s = continent.step_s
    later_s = by_days * (step_s["correlate"] + step_s["stack"])
    later_s += by_pairs * sum(step_s[step] for step in ("measure", "select", "invert"))
    kind, stations, days = CONTINENT._replace(rate_hz=20), 20, 20
    fast = new_project(folder / "study", write_archive(folder / "raw", kind, stations, days), kind)
    fast_s = timed(fast, "prepare", cores=1).step_s
    for rate_hz, times_s, factor in (
        (1, step_s, by_records),
        (20, fast_s, THESIS_STATION_DAYS / (stations * days)),
    ):
        hours = (factor * (times_s["scan"] + times_s["prepare"]) + later_s) / 3600
        report(f"  the thesis's archive from {rate_hz} sps, one core", f"{hours:.1f} h")
    prepared_gb, correlations_gb = disk_gb(project, "prepared"), disk_gb(project, "correlations")
    kept_gb = correlations_gb * THESIS_PAIR_DAYS / (PAIRS * DAYS)
    kept_gb += (disk_gb(project) - prepared_gb - correlations_gb) * by_pairs
    report(
        "  its disk: `prepared`, and all else", f"{prepared_gb * by_records:.0f}, {kept_gb:.0f} GB"
    )
    shutil.rmtree(folder)

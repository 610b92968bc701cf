"""Real runs at full size, on two cores: ten years of 30 stations, and 1,000 nodes.

They take most of an hour and 45 GB of disk.
"""

import shutil
from pathlib import Path

from benchmarks import chain
from benchmarks.commands import Timed, timed
from benchmarks.networks import CONTINENT, NODES, Kind, add_day, new_project, write_archive
from benchmarks.timing import report

STATIONS, DAYS, NODE_COUNT = 30, 3650, 1000


def run(scratch: Path) -> None:
    chain.fill_caches(scratch / "small")
    _decade(scratch)
    tenth = chain.ON_TWO_CORES.get("nodes") or _whole(scratch / "few", NODES, chain.NODE_COUNT, 1)
    whole = _whole(scratch / "many", NODES, NODE_COUNT, 1)
    pairs = NODE_COUNT * (NODE_COUNT - 1) / (chain.NODE_COUNT * (chain.NODE_COUNT - 1))
    _growth(f"{chain.NODE_COUNT} nodes", whole.wall_s / tenth.wall_s, pairs)


def _decade(scratch: Path) -> None:
    tenth = _whole(scratch / "year", CONTINENT, STATIONS, DAYS // 10)
    archive = write_archive(scratch / "decade" / "raw", CONTINENT, STATIONS, DAYS)
    project = new_project(scratch / "decade" / "study", archive, CONTINENT)
    to_stack, to_maps = timed(project, "stack"), timed(project, "run")
    _report(f"{STATIONS} stations, {DAYS} d", project, to_stack, to_maps)
    _growth("one year", (to_stack.wall_s + to_maps.wall_s) / tenth.wall_s, 10)
    add_day(archive, DAYS)
    again = timed(project, "stack")
    share = f"{again.wall_s / to_stack.wall_s:.1%}, {again.cpu_s / to_stack.cpu_s:.1%}"
    report(
        f"  one more day, {again.wall_s:.1f} s: share of time and CPU to `stack`",
        share,
        "under 2 %",
    )
    shutil.rmtree(scratch / "decade")


def _whole(folder: Path, kind: Kind, stations: int, days: int) -> Timed:
    project = new_project(
        folder / "study", write_archive(folder / "raw", kind, stations, days), kind
    )
    whole = timed(project, "run")
    _report(f"{stations} stations, {days} d", project, whole)
    shutil.rmtree(folder)
    return whole


def _report(label: str, project: Path, *runs: Timed) -> None:
    report(f"{label}: {chain.results_of(project)}", f"{sum(one.wall_s for one in runs):.0f} s")
    print("    " + ", ".join(f"{step} {s:.0f}" for one in runs for step, s in one.step_s.items()))
    report("  largest process", f"{max(one.peak_gb for one in runs):.2f} GB", "under 2 GB")


def _growth(smaller: str, times: float, pair_days: float) -> None:
    report(f"  time over that of {smaller}", f"{times:.1f} x", f"{pair_days:.1f} or less")

"""What compiling adds to the first run after an install, and how long the demo takes then."""

import os
from pathlib import Path

import sastrugi
from benchmarks.commands import timed
from benchmarks.networks import CONTINENT, write_archive
from benchmarks.timing import report

_CALIFORNIA = Path(os.environ.get("SASTRUGI_DATA", "../shared/data"), "california/seed").resolve()


def run(scratch: Path) -> None:
    name, archive, preset = "California", _CALIFORNIA, "regional"
    if not archive.exists():
        name, preset = "7 stations", CONTINENT.preset
        archive = write_archive(scratch / "raw", CONTINENT, 7, 60)
    times_s = []
    for folder in (scratch / "first", scratch / "second"):
        sastrugi.init(folder, preset=preset, waveforms=archive, metadata=archive)
        times_s.append(timed(folder, "run", NUMBA_CACHE_DIR=str(scratch / "cache")).wall_s)
    first_s, second_s = times_s
    label = f"{name}: a first run, {first_s:.0f} s, over a second"
    report(label, f"+{first_s - second_s:.1f} s", "20 s or less")
    demo = timed(scratch, "demo", scratch / "demo", NUMBA_CACHE_DIR=str(scratch / "empty"))
    report("the demo, with nothing compiled", f"{demo.wall_s:.0f} s", "157 s or less")

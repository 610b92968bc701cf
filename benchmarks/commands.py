"""Time a command as a user runs it: in a fresh process, start-up included."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import unit_b

# The end of the line that `run` prints for each step.
_STEP_TIME = re.compile(r"^(\w+): .*\(([\d.]+) s\)$", re.MULTILINE)


class Timed(NamedTuple):
    """`peak_gb` is that of the largest process, and `b_s` is the least B before and after."""

    wall_s: float
    cpu_s: float
    peak_gb: float
    b_s: float
    step_s: dict[str, float]
    printed: str

    def in_b(self, seconds: float) -> str:
        return f"{seconds / self.b_s / 1000:,.0f},000 B"


def timed(project: Path, *words: str | Path, cores: int = 2, **environment: str) -> Timed:
    """Run `sastrugi WORDS` in a project. On Linux it is held to so many `cores`."""

    def hold_to_cores() -> None:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    os.sync()  # or it would pay for writing what was made before it
    b_before_s, started = _least_b_s(), time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "sastrugi", "-C", project, *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | environment,
        preexec_fn=hold_to_cores,
    ) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - started
    if status:
        raise RuntimeError(printed)
    return Timed(
        wall_s=wall_s,
        cpu_s=usage.ru_utime + usage.ru_stime,
        peak_gb=usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9,
        b_s=min(b_before_s, _least_b_s()),
        step_s={step: float(seconds) for step, seconds in _STEP_TIME.findall(printed)},
        printed=printed,
    )


def _least_b_s() -> float:
    """Other users of a shared machine slow B for seconds at a time, which would flatter a run."""
    return min(unit_b() for _ in range(8))


def disk_gb(project: Path, table: str = "*") -> float:
    return sum(path.stat().st_size for path in project.glob(f"tables/{table}/**/*.parquet")) / 1e9

"""How long a user waits for nothing."""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks.archive import make_project
from benchmarks.timing import report


def run(scratch: Path) -> None:
    make_project(scratch, 10, 10).run("stack", quiet=True)
    for label, words, target in (
        ("sastrugi --help", ["--help"], "0.5 s or less"),
        ("a second run up to `stack`", ["stack"], "3 s or less"),
    ):
        started = time.perf_counter()
        command = [sys.executable, "-m", "sastrugi", "-C", str(scratch), *words]
        subprocess.run(command, check=True, capture_output=True)
        report(label, f"{time.perf_counter() - started:.2f} s", target)

"""The unit B, and the ways in which things are timed."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import fft

# A fresh process, so that its imports count and its peak memory is its own.
_STEP = """
import json, re, resource, sys, time
import sastrugi
project = sastrugi.open(sys.argv[1])
started, cpu = time.perf_counter(), time.process_time()
units = project.run(sys.argv[2], workers=int(sys.argv[3]), quiet=True)
wall, cpu = time.perf_counter() - started, time.process_time() - cpu
workers = resource.getrusage(resource.RUSAGE_CHILDREN)
own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
if sys.platform == "linux":  # there ru_maxrss starts at the parent's
    own = 1024 * int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
cpu += workers.ru_utime + workers.ru_stime
print(json.dumps({"wall": wall, "cpu": cpu, "gb": own / 1e9, **units}))
"""


def cpu_time(work: Callable[[], object], repeats: int = 9) -> float:
    """The median of several calls, after one that compiles and fills the caches."""
    work()
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return statistics.median(times)


def unit_b() -> float:
    """One pair-day of the obvious good code: one product of two spectra, one inverse FFT."""
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 86_400))
    a, b = fft.fft(np.exp(1j * phases).astype(np.complex64), fft.next_fast_len(86_400 + 1500))
    a = a.conj()

    def pair_day() -> np.ndarray:
        full = fft.ifft(a * b, overwrite_x=True)
        return np.concatenate([full[-1500:].real, full[:1501].real])

    return cpu_time(pair_day, 301)


def run_step(folder: Path, step: str, workers: int = 1) -> dict[str, float]:
    """Wall and CPU seconds, the main process's peak GB, and the units computed by step."""
    command = [sys.executable, "-c", _STEP, str(folder), step, str(workers)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def report(label: str, value: str, target: str = "") -> None:
    print(f"  {label:<62}{value:>14}   {target}".rstrip(), flush=True)

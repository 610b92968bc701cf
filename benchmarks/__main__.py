"""``python -m benchmarks [NAME...]``"""

import sys
import tempfile
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.timing import unit_b

NAMES = (
    "chain",
    "large",
    "first_run",
    "start",
    "prepare",
    "correlate",
    "stack",
    "ftan",
    "tomography",
    "scale",
    "depth",
    "direct",
    "convergence",
    "noise",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"there is no benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
    kernels = {
        library.get("architecture", library["internal_api"]) for library in threadpool_info()
    }
    print(f"B = {unit_b() * 1e3:.3f} ms of CPU time; BLAS runs as {', '.join(sorted(kernels))}")
    for name in sys.argv[1:] or NAMES:
        print(f"\n{name}", flush=True)
        module = import_module(f"benchmarks.{name}")
        with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
            module.run(Path(scratch))

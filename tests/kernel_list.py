"""List the kernels that each step calls, for a first run to compile: ``make list-kernels``."""

import json
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from numba.core.dispatcher import Dispatcher

from sastrugi.compute.kernel_calls import KernelCall
from sastrugi.demo.run import run_demo
from sastrugi.engine.compiling import Compiler
from sastrugi.registry import REGISTRY
from tests.released.pin import RELEASES, unpack

# The analyses that many users run straight after the chain.
_LISTED_ANALYSES = ("depth",)


def record():
    """By step, the kernels that Python calls in this process from now on, each only once.

    One that another kernel has just compiled goes unseen, so the cache must be filled already.
    """
    calls, step = defaultdict(list), [None]
    compile_for = Dispatcher._compile_for_args

    def noting(self, *arguments):
        if self.py_func.__module__.startswith("sastrugi."):
            signature = tuple(self.typeof_pyval(argument) for argument in arguments)
            calls[step[0]].append(list(KernelCall.of(self, signature)))
        return compile_for(self, *arguments)

    Dispatcher._compile_for_args = noting
    Compiler.announce = lambda _, name: step.__setitem__(0, name)
    return calls


def run_tiny_study(folder):
    project = unpack(RELEASES[0], folder)
    project.configure({"invert.rays": "bent", "measure.source_correction": True})
    project.run(workers=1, quiet=True)


def main(scope):
    calls = record()
    with tempfile.TemporaryDirectory() as scratch:
        run_tiny_study(Path(scratch) / "tiny")
        if scope == "tiny":
            print(json.dumps(calls))
            return
        run_demo(Path(scratch) / "demo", workers=1)
    steps = [*(step.name for step in REGISTRY.chain), *_LISTED_ANALYSES]
    parts = [
        f'"{step}": [\n' + ",\n".join(f"  {json.dumps(call)}" for call in calls[step]) + "\n]"
        for step in steps
        if calls[step]
    ]
    REGISTRY.kernels.write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1])

"""A first run compiles each kernel once, beside the steps, and says so."""

import json
import os
import subprocess
import sys
import time

from sastrugi.engine.compiling import listed_calls
from sastrugi.registry import REGISTRY

TOY = """
from sastrugi.compute.jit import kernel

@kernel
def early(x):
    return x + 1

@kernel
def late(x):
    return 2 * x.sum()
"""
LISTED = {
    "one": [["toy:early", ["int64"]]],
    "two": [["toy:late", ["float64 1 C"]], ["toy:gone", []]],
}
RUN = """
import time
from pathlib import Path
import numpy as np
from sastrugi.engine.compiling import Compiler, listed_calls
import toy

compiler = Compiler(Path("kernels.json"), ["one", "two"], print)
compiler.announce("one")
[call, _] = listed_calls(Path("kernels.json"), ["two"])["two"]
deadline = time.monotonic() + 120
while call.needs_compiling() and time.monotonic() < deadline:
    time.sleep(0.1)
compiler.announce("two")
toy.early(1), toy.late(np.ones(2))
compiler.close()
print("found", sum(toy.late.stats.cache_hits.values()))
"""
RACE = """
import os, time
import numpy as np
import toy

open(f"ready{os.getpid()}", "w").close()
while not os.path.exists("go"):
    time.sleep(0.01)
toy.late(np.ones(2))
print(sum(toy.late.stats.cache_misses.values()))
"""


def python(folder, script):
    command, environment = [sys.executable, "-c", script], os.environ | {"LOKY_MAX_CPU_COUNT": "2"}
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def test_a_later_steps_kernels_are_compiled_beside_the_first_and_only_once(tmp_path):
    (tmp_path / "toy.py").write_text(TOY)
    (tmp_path / "kernels.json").write_text(json.dumps(LISTED))
    first, second = (python(tmp_path, RUN).communicate()[0].splitlines() for _ in range(2))
    assert first == ["one: compiling 1 of its kernels, as only a first run has to", "found 1"]
    assert second == ["found 1"]


def test_of_two_processes_that_want_a_kernel_one_compiles_it(tmp_path):
    (tmp_path / "toy.py").write_text(TOY)
    racers = [python(tmp_path, RACE) for _ in range(2)]
    while len(list(tmp_path.glob("ready*"))) < 2 and all(one.poll() is None for one in racers):
        time.sleep(0.05)
    (tmp_path / "go").touch()
    assert sorted(int(racer.communicate()[0]) for racer in racers) == [0, 1]


def test_the_list_has_the_kernels_that_the_steps_call_and_no_others():
    """If this fails, run `make list-kernels`."""
    calls = [
        call
        for of_step in listed_calls(REGISTRY.kernels, list(REGISTRY.steps)).values()
        for call in of_step
    ]
    for call in calls:
        call.dispatcher.compile(call.signature)
    printed = subprocess.check_output([sys.executable, "-m", "tests.kernel_list", "tiny"])
    called = [call for of_step in json.loads(printed).values() for call in of_step]
    assert len(called) > 20
    assert [call for call in called if tuple(call) not in calls] == []

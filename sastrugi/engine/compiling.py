"""After an install, compile the kernels of later steps while the earlier steps run.

The registry's file of `kernels` lists, by step, the calls that a usual run makes. A call that it
lacks is compiled when it is made, so the list changes only how long a first run takes.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sastrugi.compute.kernel_calls import KernelCall


class Compiler:
    """Looks after the kernels of `steps`, which are in the order in which they run."""

    def __init__(self, kernels: Path, steps: Sequence[str], say: Callable[[str], None]) -> None:
        self._kernels, self._steps, self._say = kernels, list(steps), say
        self._missing: dict[str, list[KernelCall]] | None = None
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, step: str) -> None:
        """Have another process compile what is missing, from this step on. It does so only once."""
        import loky

        if self._missing is not None:
            return
        steps = self._steps[self._steps.index(step) :]
        listed = listed_calls(self._kernels, steps)
        self._missing = {name: _uncompiled(calls) for name, calls in listed.items()}
        if any(self._missing.values()) and loky.cpu_count() > 1:
            command = [sys.executable, "-P", "-m", __name__, str(self._kernels), *steps]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            # Whatever fails there fails again when a step calls the kernel, and is reported then.
            self._process = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)

    def announce(self, step: str) -> None:
        """Say so if the step, which is about to work, will have to wait."""
        self.start(step)
        if self._missing and (calls := _uncompiled(self._missing.pop(step, []))):
            self._say(f"{step}: compiling {len(calls)} of its kernels, as only a first run has to")

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()


def listed_calls(kernels: Path, steps: Sequence[str]) -> dict[str, list[KernelCall]]:
    by_step = json.loads(kernels.read_text(encoding="utf-8"))
    if not (steps := [step for step in steps if by_step.get(step)]):
        return {}
    from sastrugi.compute.kernel_calls import KernelCall

    return {step: [KernelCall(*call) for call in by_step[step]] for step in steps}


def _uncompiled(calls: Sequence[KernelCall]) -> list[KernelCall]:
    return [call for call in calls if call.needs_compiling()]


def _compile(kernels: Path, steps: Sequence[str]) -> None:
    """From the last call to the first. The steps compile from the first, so neither waits."""
    for calls in reversed(listed_calls(kernels, steps).values()):
        for call in reversed(calls):
            if call.needs_compiling():
                call.dispatcher.compile(call.signature)


if __name__ == "__main__":
    _compile(Path(sys.argv[1]), sys.argv[2:])

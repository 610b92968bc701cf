"""The table `completed`: the state in which each recipe was last finished.

It is a cache that lets a run with nothing to do skip its planning, and can be deleted at any time.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.tables import COMPLETED
from sastrugi.engine.study import Study
from sastrugi.errors import DamagedFileError


@dataclass(frozen=True)
class Mark:
    """Hashes of what a step read, of its units' fingerprints, and of its files' sizes and times."""

    inputs: str
    outputs: str
    listing: str


def inputs_of(study: Study, step: str, upstream: list[str]) -> str:
    """A hash of all that a step reads. `upstream` has the `outputs` of the steps that it needs."""
    plan = study.registry.steps[step].plan
    return digest("".join(upstream), plan.inputs(study) if hasattr(plan, "inputs") else "")


def path(study: Study, step: str) -> Path:
    return study.path("completed", study.recipes[step].recipe)


def read(study: Study, step: str) -> Mark | None:
    try:
        [row] = parquet.read(path(study, step)).to_pylist()
    except (FileNotFoundError, DamagedFileError):
        return None
    return Mark(**row)


def write(study: Study, step: str, mark: Mark) -> None:
    parquet.write(path(study, step), parquet.conform(COMPLETED, [asdict(mark)]), mark.inputs)

"""The table `completed`: the state in which each recipe was last finished.

It is a cache that lets a run with nothing to do skip its planning, and a run with little to do
skip the footers of the files that it left unchanged. It can be deleted at any time.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.tables import COMPLETED
from sastrugi.engine.study import Study
from sastrugi.errors import DamagedFileError

# By table and unit: the size and time that its file had, and its fingerprint then.
Ledger = Mapping[tuple[str, str], tuple[int, int, str]]


@dataclass(frozen=True)
class Mark:
    """Hashes of what a step read, of its units' fingerprints, and of its files' sizes and times.

    `outcome` is its line on what those files hold, unless it has none.
    """

    inputs: str
    outputs: str
    listing: str
    outcome: str | None = None


def own_inputs(study: Study, step: str) -> Any:
    """What a step reads besides the steps that it needs: a hash, or what prints as one."""
    plan = study.registry.steps[step].plan
    return plan.inputs(study) if hasattr(plan, "inputs") else ""


def inputs_of(study: Study, step: str, upstream: list[str], own: Any = None) -> str:
    """A hash of all that a step reads. `upstream` has the `outputs` of the steps that it needs,
    and `own` its `own_inputs` if they are at hand."""
    return digest("".join(upstream), str(own_inputs(study, step) if own is None else own))


def outcome_of(study: Study, step: str, mark: Mark) -> str:
    """The outcome of a step whose mark holds. Raises if the step has produced nothing."""
    return mark.outcome or str(study.registry.steps[step].plan.outcome(study))


def path(study: Study, step: str) -> Path:
    return study.path("completed", study.recipes[step].recipe)


def read(study: Study, step: str) -> Mark | None:
    schema = pa.schema([COMPLETED.schema.field(field.name) for field in fields(Mark)])
    try:
        [row] = parquet.read_as(path(study, step), schema).to_pylist()
    except (FileNotFoundError, DamagedFileError):
        return None
    return Mark(**row)


def read_ledger(study: Study, step: str) -> Ledger:
    try:
        stored = parquet.read_as(path(study, step), pa.schema([COMPLETED.schema.field("files")]))
    except (FileNotFoundError, DamagedFileError):
        return {}
    files = stored["files"].combine_chunks().flatten()
    tables, units, *states = (column.to_pylist() for column in files.flatten())
    return dict(zip(zip(tables, units, strict=True), zip(*states, strict=True), strict=True))


def write(study: Study, step: str, mark: Mark, ledger: Ledger | None = None) -> None:
    files = [(*key, *state) for key, state in (ledger or {}).items()]
    row = asdict(mark) | {"files": files}
    parquet.write(path(study, step), parquet.conform(COMPLETED, [row]), mark.inputs)

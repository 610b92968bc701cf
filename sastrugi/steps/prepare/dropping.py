"""Free the disk that `prepared` takes, without making anything due.

The table `dropped_days` names the files that may be absent. It is written before any is deleted, so
that a run which comes in between, or after a kill, finds nothing to compute.
"""

from __future__ import annotations

from dataclasses import replace

from sastrugi.catalog.store import garbage, parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.snapshots import file_states, listing_hash
from sastrugi.engine import marks
from sastrugi.engine.status import finished_mark
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError
from sastrugi.steps.prepare.plan import outcome
from sastrugi.steps.prepare.tables import DROPPED_DAYS


def drop(study: Study, reader: str) -> int:
    """Delete the files of `prepared`, once the step `reader` is done with them. Returns the bytes
    freed."""
    study = study.as_of_today()
    states = {name: file_states(study.directory(name)) for name in study.tables_of("prepare")}
    if not states["prepared"]:
        return 0
    mark = finished_mark(study, "prepare")
    if mark is None or finished_mark(study, reader) is None:
        raise SastrugiError(
            f"the prepared days are still needed, since {reader} is not up to date.\n"
            f"Run `sastrugi {reader}` first."
        )
    marks.own_inputs(study, "scan")  # raises if the raw files, the only other copy, are away
    ledger, names = marks.read_ledger(study, "prepare"), list(states["chunk_figures"])
    rows = parquet.conform(DROPPED_DAYS, {"unit": names})
    parquet.write(study.path("dropped_days"), rows, digest(names))
    freed = sum(garbage.remove_file(study.path("prepared", name)) for name in states["prepared"])
    if listing_hash(states) == mark.listing:
        # If a run has changed any other file meanwhile, this mark will not hold.
        states |= {"prepared": {}, "dropped_days": file_states(study.directory("dropped_days"))}
        mark = replace(mark, listing=listing_hash(states), outcome=outcome(study))
        marks.write(study, "prepare", mark, ledger)
    return freed

"""The table `warnings`: keep each step's rows, and put them into words."""

from __future__ import annotations

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.tables import WARNINGS
from sastrugi.engine.study import Study
from sastrugi.errors import DamagedFileError

# More lines than this would bury the steps' outcomes.
_MOST_PRINTED = 5


def record(study: Study, step: str) -> None:
    """Ask a step that is up to date for its warnings, and store them if they have changed."""
    plan, path = study.registry.steps[step].plan, study.path("warnings", study.recipes[step].recipe)
    given = sorted(set(plan.warnings(study))) if hasattr(plan, "warnings") else []
    rows = [{"step": step, "subject": subject, "message": message} for subject, message in given]
    if rows != _stored(study, step):
        parquet.write(path, parquet.conform(WARNINGS, rows), digest(given))


def lines(study: Study, step: str) -> list[str]:
    """A step's stored warnings, as `run` and `status` print them."""
    rows = _stored(study, step) or []
    printed = [f"warning: {row['subject']}: {row['message']}" for row in rows[:_MOST_PRINTED]]
    if len(rows) > _MOST_PRINTED:
        printed.append(f"and {len(rows) - _MOST_PRINTED:,} more in the table `warnings`")
    return printed


def _stored(study: Study, step: str) -> list[dict[str, str]] | None:
    """None if the file is damaged."""
    try:
        return list(parquet.read(study.path("warnings", study.recipes[step].recipe)).to_pylist())
    except FileNotFoundError:
        return []
    except DamagedFileError:
        return None

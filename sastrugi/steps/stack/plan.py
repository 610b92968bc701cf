"""Stack each pair's substacks, and take in imported stacks."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.steps.stack.batching import Batch, batches
from sastrugi.steps.stack.epochs import is_family
from sastrugi.steps.stack.settings import StackSettings
from sastrugi.steps.stack.substacks import Fault, Key, faults_in_force
from sastrugi.wording import counted, listed

_ALSO_DATED = """
    SELECT station_a, station_b, components FROM imported_correlations
    INTERSECT
    SELECT station_a, station_b, components FROM correlation_index WHERE source IS NOT NULL
    ORDER BY ALL
"""


def inputs(study: Study) -> str:
    """A hash of the imported correlations."""
    return digest(study.fingerprints("imported_correlations"))


def run(runner: Runner) -> None:
    """One unit for each batch of pairs, and one for each file of imported correlations."""
    from sastrugi.steps.stack import work

    study = runner.study
    faults, units = faults_in_force(study), []
    for name, batch in batches(study).items():
        fingerprint = digest(batch.fingerprint, *_faults_of(batch, faults))
        units.append(Unit(name, fingerprint, work.stack_batch, (study, batch)))
    replaced = _replaced_imports(study)
    for name, fingerprint in study.fingerprints("imported_correlations").items():
        fingerprint = digest(fingerprint, replaced) if replaced else fingerprint
        units.append(
            Unit(f"imported_{name}", fingerprint, work.take_imported, (study, name, replaced))
        )
    runner.update(["stacks"], units)


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """Imported stacks that are not used."""
    if replaced := _replaced_imports(study):
        yield (
            listed(map(" ".join, replaced)),
            "the imported days are stacked in place of the imported stack.",
        )


def _replaced_imports(study: Study) -> list[Key]:
    if not (study.units("imported_correlations") and study.units("imported_substacks")):
        return []
    with working(study, "imported_correlations", "correlation_index") as database:
        return database.sql(_ALSO_DATED).fetchall()


def outcome(study: Study) -> str:
    """The number of stacks and epochs, and the epochs that were asked for but hold no day."""
    summary = counted(study.count("stacks"), "stack")
    asked = study.settings[StackSettings].epochs
    if not asked:
        return summary
    stacked = set(study.read("stacks", ["epoch"])["epoch"].unique().to_pylist())
    summary += f" in {counted(len(stacked), 'epoch')}"
    if empty := [name for name in asked if name not in stacked and not is_family(name)]:
        summary += f"; none in {', '.join(empty)}"
    return summary


def _faults_of(batch: Batch, faults: dict[str, list[Fault]]) -> list[list[Fault]]:
    """The faults of each station in the batch that has any, in the order of their names."""
    stations = {station for a, b, _ in (batch.keys if faults else ()) for station in (a, b)}
    return [faults[station] for station in sorted(stations) if station in faults]

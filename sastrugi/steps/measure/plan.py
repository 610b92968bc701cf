"""Measure dispersion in four stages, for each file of stacks and for the whole network in turn.

Each path is measured alone, and then picked with a guide that is made of its neighbours' curves.
The network finds the sources and the errors from the picks, and each pick is corrected.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import pyarrow.compute as pc

from sastrugi.catalog.archive.listing import file_digest
from sastrugi.catalog.imports.account import block
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.inversion.earth import BUILT_IN_MODELS
from sastrugi.steps.measure import doubts
from sastrugi.steps.measure.settings import WAVES, MeasureSettings, reported_periods_s
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack.batching import batches
from sastrugi.wording import counted, listed_periods

# From this many stacks on, judging the network takes seconds, and is done in this many units.
_LARGE_NETWORK = 2000
_RUNS_OF_PERIODS = 4


def inputs(study: Study) -> str:
    """A hash of the reference and of the imported velocities."""
    reference = study.settings[MeasureSettings].reference
    if reference.lower() not in BUILT_IN_MODELS:
        reference = file_digest(study.folder, "measure.reference", reference)
    return digest(reference, study.fingerprints("imported_measurements"))


def run(runner: Runner) -> None:
    from sastrugi.inversion.earth import reference
    from sastrugi.steps.measure import correction, network, work

    study = runner.study
    name = study.settings[MeasureSettings].reference
    if remarks := reference.account(study.folder, name):
        runner.say("\n".join(block(name, remarks)))
    stacked = batches(study)
    if stacked and study.count("chunks", at_most=1):
        _check_periods(study)
    stacks = study.fingerprints("stacks")
    unguided = [
        Unit(name, fingerprint, work.measure_alone, (study, name, stacked.get(name)))
        for name, fingerprint in stacks.items()
    ]
    runner.update(["first_curves"], unguided if study.settings[MeasureSettings].guided else [])
    # Through the guides, every measurement depends on every stack.
    of_all = digest(stacks, inputs(study))
    units = []
    for name in stacks:
        arguments = (study, name, stacked.get(name), of_all)
        units.append(Unit(name, of_all, work.measure_guided, arguments, keeps_workspace=True))
    runner.update(["guides", "picks", "unmeasured"], units)
    runs_of_periods = _runs_of_periods(study)
    units = [
        Unit(
            f"{digest(wave, epoch)}_{part}", of_all, network.judge, (study, wave, epoch, periods_s)
        )
        for wave, epoch in _waves_and_epochs(study)
        for part, periods_s in enumerate(runs_of_periods)
    ]
    runner.update(["source_fits", "source_energy", "closures"], units)
    units = [Unit(name, of_all, correction.measurements, (study, name)) for name in stacks]
    for name, fingerprint in study.fingerprints("imported_measurements").items():
        units.append(Unit(f"table_{name}", fingerprint, work.take_imported, (study, name)))
    runner.update(["measurements"], units)


def outcome(study: Study) -> str:
    """The number of velocities. If there is none, the error says why."""
    if count := study.count("measurements"):
        fits = study.read("source_fits", ["period_s", "corrected"])
        if periods_s := fits.filter(pc.field("corrected"))["period_s"].to_pylist():
            corrected = f"corrected for uneven noise at {listed_periods(periods_s)}"
            return f"{counted(count, 'velocity')}; {corrected}"
        return counted(count, "velocity")
    stacks = study.read("stacks", ["components", "distance_km", "lag_start_s"])
    if not set(stacks["components"].to_pylist()) & set(WAVES):
        raise SastrugiError(
            "no stack is ZZ, RR or TT, the products that hold a surface wave to measure.\n"
            "Add one to correlate.components, or stop at `sastrugi stack`."
        )
    slow, fast = study.settings[MeasureSettings].velocity_window_km_s
    periods = reported_periods_s(study.settings)
    distances = pc.min_max(stacks["distance_km"]).as_py()
    raise SastrugiError(
        f"none of the {counted(len(stacks), 'stack')}, "
        f"{distances['min']:.3g} to {distances['max']:.4g} km long, "
        f"has an arrival of {periods[0]:g} to {periods[-1]:g} s "
        f"between {slow:g} and {fast:g} km/s.\n"
        "Check measure.periods_s, measure.velocity_window_km_s and correlate.max_lag_s."
    )


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    return doubts.of_errors(study)


def _waves_and_epochs(study: Study) -> list[tuple[str, str]]:
    table = study.read("stacks", ["components", "epoch"])
    rows = table.group_by(table.column_names).aggregate([]).to_pylist()
    return sorted(
        {(WAVES[row["components"]], row["epoch"]) for row in rows if row["components"] in WAVES}
    )


def _runs_of_periods(study: Study) -> list[tuple[float, ...]]:
    """The periods that are judged together. A large network's are shared among the workers."""
    periods_s = tuple(sorted(reported_periods_s(study.settings)))
    is_large = study.count("stacks", at_most=_LARGE_NETWORK) >= _LARGE_NETWORK
    size = math.ceil(len(periods_s) / _RUNS_OF_PERIODS) if is_large else len(periods_s)
    return [periods_s[first : first + size] for first in range(0, len(periods_s), size)]


def _check_periods(study: Study) -> None:
    low, high = study.settings[PrepareSettings].period_band_s
    periods = reported_periods_s(study.settings)
    outside = [f"{period:g}" for period in periods if not low <= period <= high]
    if outside:
        raise UsageError(
            f"measure.periods_s has {', '.join(outside)} s, "
            f"outside prepare.period_band_s ({low:g} to {high:g} s), "
            "where the records hold nothing.\n"
            "Widen the band, or drop those periods."
        )

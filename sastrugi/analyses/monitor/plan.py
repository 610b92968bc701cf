"""Plan the monitoring of each batch of stacked pairs."""

from __future__ import annotations

from sastrugi.analyses.monitor.advice import Attempt, advice
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.measure import plan as measure
from sastrugi.steps.stack.batching import batches
from sastrugi.wording import counted

_SUMMARY = """
    SELECT count(*), count(dv_v), count(DISTINCT epoch), mode(reason)
    FROM velocity_changes
"""
_ATTEMPT = """
    SELECT
        mode(lags),
        bool_and(station_a = station_b),
        max(min_lag_s),
        max(max_period_s)
    FROM velocity_changes
    WHERE reason = ?
"""


def inputs(study: Study) -> str:
    """Those of `measure`, whose reference guides the epochs' curves."""
    return measure.inputs(study)


def run(runner: Runner) -> None:
    """One unit for each batch. Imports without dates are in none, having no substacks."""
    from sastrugi.analyses.monitor import work

    study = runner.study
    stacks, reference = study.fingerprints("stacks"), inputs(study)
    units = [
        Unit(name, digest(stacks[name], reference), work.monitor_batch, (study, name, batch))
        for name, batch in batches(study).items()
    ]
    runner.update(["velocity_changes", "dispersion_changes", "epoch_spectra"], units)


def outcome(study: Study) -> str:
    """How many comparisons gave a dv/v. If none did, the error says why."""
    with working(study, "velocity_changes") as database:
        [(total, measured, epochs, usual_reason)] = database.sql(_SUMMARY).fetchall()
        [attempt] = database.sql(_ATTEMPT, params=[usual_reason]).fetchall()
    if not total:
        raise SastrugiError(
            "no pair has substacks in one of monitor.epochs and others in monitor.reference.\n"
            "Choose shorter epochs, down to correlate.substack_days, and a reference with records "
            "outside them. Imports without dates have no substacks."
        )
    if not measured:
        raise SastrugiError(
            f"none of {counted(total, 'comparison')} gave a dv/v; most say: {usual_reason}.\n"
            + advice(Attempt(usual_reason, *attempt), study.settings)
        )
    return f"{measured:,} of {total:,} values of dv/v, in {counted(epochs, 'epoch')}"

"""Plan the convergence of each batch of stacked pairs."""

from __future__ import annotations

from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.stack.batching import batches
from sastrugi.wording import counted

_PAIRS = """
    SELECT count(DISTINCT (station_a, station_b))
    FROM waveform_convergence
"""


def run(runner: Runner) -> None:
    """One unit for each batch. Imports without dates are in none, having no substacks."""
    from sastrugi.analyses.convergence import work

    study = runner.study
    measured = study.fingerprints("measurements")
    units = [
        Unit(name, digest(measured[name]), work.converge_batch, (study, name, batch))
        for name, batch in batches(study).items()
    ]
    runner.update(["convergence", "waveform_convergence"], units)


def outcome(study: Study) -> str:
    """The number of pairs that were followed."""
    with working(study, "waveform_convergence") as database:
        [(pairs,)] = database.sql(_PAIRS).fetchall()
    if not pairs:
        raise SastrugiError(
            "no measured pair has two substacks or more; imports without dates have none.\n"
            "Add days, or lower correlate.substack_days."
        )
    return f"{counted(pairs, 'pair')}; see the views `days_needed` and `snr_growth`"

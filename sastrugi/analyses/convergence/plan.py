"""Measure each pair again and again as its days add up."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sastrugi.analyses.convergence.settings import ConvergenceSettings
from sastrugi.analyses.convergence.tables import CONVERGENCE, WAVEFORM_CONVERGENCE
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.measure import plan as measure
from sastrugi.steps.measure.settings import WAVES, MeasureSettings, reported_periods_s
from sastrugi.steps.stack import plan as stack
from sastrugi.wording import counted

if TYPE_CHECKING:
    from sastrugi.steps.measure.pair import Columns, Stack


def run(runner: Runner) -> None:
    study = runner.study
    measured = study.fingerprints("measurements")
    units = [
        Unit(name, digest(measured[name]), converge_batch, (study, name, batch))
        for name, batch in stack.batches(study).items()
    ]
    runner.update(["convergence", "waveform_convergence"], units)


def outcome(study: Study) -> str:
    with working(study, "waveform_convergence") as database:
        [(pairs,)] = database.sql(
            "SELECT count(DISTINCT (station_a, station_b)) FROM waveform_convergence"
        ).fetchall()
    if not pairs:
        raise SastrugiError(
            "no measured pair has two substacks or more; imported stacks have none.\n"
            "Add days, or lower correlate.substack_days."
        )
    return f"{counted(pairs, 'pair')}; see the views `days_needed` and `snr_growth`"


def converge_batch(study: Study, name: str, batch: stack.Batch) -> Results:
    from sastrugi.inversion.earth.reference import reference_velocities

    settings = study.settings
    stacks = [own for own in measure.read_stacks(study, name, batch) if own[0]["epoch"] == "all"]
    guides = measure.read_guides(study, {row["station_a"] for row, _ in stacks})
    references = {
        wave: reference_velocities(
            study.folder,
            settings[MeasureSettings].reference,
            np.array(reported_periods_s(settings)),
            wave,
        )
        for wave in {WAVES[own.components] for _, own in stacks}
    }
    curves, waveforms = [], []
    for row, own in stacks:
        pair = {key: row[key] for key in ("station_a", "station_b", "components")}
        guide = guides.get(tuple(pair.values())) or guides["", "", own.components]
        wave = WAVES[own.components]
        found = converge_pair(own, guide, references[wave], settings)
        curves += [pair | {"wave": wave} | columns for columns in found[0]]
        waveforms += [pair | columns for columns in found[1]]
    return {
        "convergence": parquet.from_columns(CONVERGENCE, curves),
        "waveform_convergence": parquet.from_columns(WAVEFORM_CONVERGENCE, waveforms),
    }


def converge_pair(
    whole: Stack, guide: Columns, reference: dict[str, np.ndarray], settings: Settings
) -> tuple[list[Columns], list[Columns]]:
    """Columns of `convergence` and of `waveform_convergence`, for each epoch."""
    from sastrugi.steps.measure.partial_stacks import Yardstick

    own = whole.substacks
    if own is None or len(own.traces) < 2 or not (full := Yardstick.of(whole, guide, settings)):
        return [], []
    periods, tolerance = (
        np.array(reported_periods_s(settings)),
        settings[ConvergenceSettings].tolerance,
    )
    curves: list[Columns] = []
    waveforms: list[Columns] = []
    known: dict[tuple[int, ...], Any] = {}
    for epoch, rows in own.epochs(("all", *settings[ConvergenceSettings].epochs), settings).items():
        parts = [
            tuple(rows[:count])
            for count in step_counts(len(rows), settings[ConvergenceSettings].steps)
        ]
        for part in parts:
            if part not in known:
                known[part] = full.compare(own.take(part))
        found = [known[part] for part in parts]
        days = np.array([own.days[list(part)].sum() for part in parts])
        snr = np.array([one.snr for one in found])
        correlations = np.array([one.correlation for one in found])
        waveforms.append({"epoch": epoch, "days": days, "correlation": correlations})
        for kind, velocity in full.velocities_km_s.items():
            change = np.array([one.changes[kind] for one in found])
            curves.append(
                {
                    "epoch": epoch,
                    "kind": kind,
                    "days": np.repeat(days, len(periods)),
                    "period_s": np.tile(periods, len(days)),
                    "velocity_km_s": (velocity * (1 + change)).ravel(),
                    "from_full": change.ravel(),
                    "from_reference": (velocity * (1 + change) / reference[kind] - 1).ravel(),
                    "snr": snr.ravel(),
                    "settled": (
                        (np.abs(change) <= tolerance)
                        & (snr >= settings[ConvergenceSettings].min_snr)
                    ).ravel(),
                }
            )
    return curves, waveforms


def step_counts(total: int, steps: int) -> list[int]:
    """Numbers of substacks up to `total`, all different and as near to geometric as that allows."""
    counts = [1]
    while counts[-1] < total:
        ratio = (total / counts[-1]) ** (1 / (steps - len(counts)))
        counts.append(min(total, max(counts[-1] + 1, round(counts[-1] * ratio))))
    return counts

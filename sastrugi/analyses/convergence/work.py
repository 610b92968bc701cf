"""Measure each pair again and again as its days add up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.analyses.convergence.settings import ConvergenceSettings
from sastrugi.analyses.convergence.tables import CONVERGENCE, WAVEFORM_CONVERGENCE
from sastrugi.catalog.store import parquet
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.inversion.earth.reference import reference_velocities
from sastrugi.steps.measure.analysis import Columns, Guide
from sastrugi.steps.measure.partial_stacks import Difference, Yardstick
from sastrugi.steps.measure.settings import WAVES, MeasureSettings, reported_periods_s
from sastrugi.steps.measure.stacks import Stack
from sastrugi.steps.measure.stored import PairKey, read_guides, read_stacks
from sastrugi.steps.stack.batching import Batch


class PairConvergence(NamedTuple):
    """One pair's results.

    curves : columns of `convergence`, for each epoch and kind
    waveforms : columns of `waveform_convergence`, for each epoch
    """

    curves: list[Columns]
    waveforms: list[Columns]


def converge_batch(study: Study, name: str, batch: Batch) -> Results:
    """Both tables, for the pairs in the file `name` of `stacks`."""
    settings = study.settings
    stacks = [stored for stored in read_stacks(study, name, batch) if stored.row["epoch"] == "all"]
    guides = read_guides(study, name)
    model, periods_s = settings[MeasureSettings].reference, np.array(reported_periods_s(settings))
    waves = {WAVES[stack.components] for _, stack in stacks}
    references = {
        wave: reference_velocities(study.folder, model, periods_s, wave) for wave in waves
    }
    curves, waveforms = [], []
    for row, stack in stacks:
        pair, wave = PairKey.of(row), WAVES[stack.components]
        result = converge_pair(stack, guides[pair], references[wave], settings)
        curves += [pair._asdict() | {"wave": wave} | columns for columns in result.curves]
        waveforms += [pair._asdict() | columns for columns in result.waveforms]
    return {
        "convergence": parquet.from_columns(CONVERGENCE, curves),
        "waveform_convergence": parquet.from_columns(WAVEFORM_CONVERGENCE, waveforms),
    }


def converge_pair(
    whole: Stack, guide: Guide, reference_km_s: dict[str, np.ndarray], settings: Settings
) -> PairConvergence:
    """Compare ever more of each epoch's first substacks with the `whole` stack.

    `reference_km_s` has the reference's velocities at the reported periods, by kind.
    """
    result = PairConvergence(curves=[], waveforms=[])
    substacks = whole.substacks
    if substacks is None or len(substacks.traces) < 2:
        return result
    full = Yardstick.of(whole, guide, settings)
    if full is None:
        return result
    convergence = settings[ConvergenceSettings]
    parts_by_epoch = {
        epoch: [tuple(rows[:count]) for count in step_counts(len(rows), convergence.steps)]
        for epoch, rows in substacks.epochs(("all", *convergence.epochs), settings).items()
    }
    # Epochs that begin with the same substacks share those partial stacks.
    distinct = sorted({part for parts in parts_by_epoch.values() for part in parts})
    compared = dict(zip(distinct, full.compare(map(substacks.take, distinct)), strict=True))
    for epoch, parts in parts_by_epoch.items():
        differences = [compared[part] for part in parts]
        days = np.array([substacks.days[list(part)].sum() for part in parts])
        correlations = np.array([difference.correlation for difference in differences])
        result.waveforms.append({"epoch": epoch, "days": days, "correlation": correlations})
        for kind in full.velocities_km_s:
            columns = _curve_columns(full, kind, differences, days, reference_km_s[kind])
            result.curves.append({"epoch": epoch} | columns)
    return result


def step_counts(total: int, steps: int) -> list[int]:
    """Numbers of substacks up to `total`, all different and as near to geometric as that allows.

    >>> step_counts(1000, 4)
    [1, 10, 100, 1000]
    """
    counts = [1]
    while counts[-1] < total:
        last = counts[-1]
        ratio = (total / last) ** (1 / (steps - len(counts)))
        counts.append(min(total, max(last + 1, round(last * ratio))))
    return counts


def _curve_columns(
    full: Yardstick,
    kind: str,
    differences: list[Difference],
    days: np.ndarray,
    reference_km_s: np.ndarray,
) -> Columns:
    """One row for each partial stack, of so many `days`, and each period."""
    convergence = full.settings[ConvergenceSettings]
    periods_s = np.array(reported_periods_s(full.settings))
    changes = np.array([difference.changes[kind] for difference in differences])
    snr = np.array([difference.snr for difference in differences])
    velocities_km_s = full.velocities_km_s[kind] * (1 + changes)
    settled = (np.abs(changes) <= convergence.tolerance) & (snr >= convergence.min_snr)
    return {
        "kind": kind,
        "days": np.repeat(days, len(periods_s)),
        "period_s": np.tile(periods_s, len(days)),
        "velocity_km_s": velocities_km_s.ravel(),
        "from_full": changes.ravel(),
        "from_reference": (velocities_km_s / reference_km_s - 1).ravel(),
        "snr": snr.ravel(),
        "settled": settled.ravel(),
    }

"""Follow each pair's velocity from epoch to epoch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sastrugi.analyses.monitor.advice import LAGS_END, WINDOW_TOO_SHORT
from sastrugi.analyses.monitor.settings import MonitorSettings
from sastrugi.analyses.monitor.tables import DISPERSION_CHANGES, EPOCH_SPECTRA
from sastrugi.analyses.monitor.windows import Excerpt, chosen_excerpt, direct_wave
from sastrugi.catalog.store import parquet
from sastrugi.compute.monitoring.velocity_change import Change
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.measure.analysis import Columns, Guide
from sastrugi.steps.measure.partial_stacks import Yardstick
from sastrugi.steps.measure.settings import WAVES, reported_periods_s
from sastrugi.steps.measure.stacks import Stack
from sastrugi.steps.measure.stored import PairKey, reference_guide
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack.batching import Batch
from sastrugi.steps.stack.substacks import Substacks
from sastrugi.steps.stack.substacks import read as read_substacks
from sastrugi.steps.stack.work import stack_pair

Row = dict[str, Any]
# A period's power is a mean under a Gaussian of this relative standard deviation in frequency,
# which is a third of an octave wide at half its height.
_SPECTRUM_WIDTH = 0.1
# Keeps the logarithm finite for a stack of zeros.
_TINY = 1e-300


@dataclass(frozen=True)
class _Pair:
    """One pair's substacks, with the rows of those in each of its `epochs` and its `reference`."""

    key: PairKey
    distance_km: float
    substacks: Substacks
    epochs: dict[str, list[int]]
    reference: list[int]


def monitor_batch(study: Study, name: str, batch: Batch) -> Results:
    """All three tables, for the pairs in the file `name` of `stacks`."""
    settings = study.settings
    products = {components for _, _, components in batch.keys} & set(WAVES)
    guides = {components: reference_guide(study, components) for components in products}
    changes, curves, spectra = [], [], []
    for pair in _read_pairs(study, name, batch):
        names = pair.key._asdict()
        changes += [names | row for row in _velocity_changes(pair, settings)]
        spectra += [names | columns for columns in _spectra(pair, settings)]
        guide = guides.get(pair.key.components)
        if guide and pair.distance_km > 0 and pair.reference:
            curves += [names | columns for columns in _dispersion_changes(pair, guide, settings)]
    table = parquet.from_columns(DISPERSION_CHANGES, curves)
    return {
        "velocity_changes": changes,
        "dispersion_changes": table.filter(table["velocity_km_s"].is_valid()),
        "epoch_spectra": parquet.from_columns(EPOCH_SPECTRA, spectra),
    }


def _read_pairs(study: Study, name: str, batch: Batch) -> Iterator[_Pair]:
    monitor = study.settings[MonitorSettings]
    stacks = parquet.read(study.path("stacks", name), ["station_a", "station_b", "distance_km"])
    distances_km = {
        (row["station_a"], row["station_b"]): row["distance_km"] for row in stacks.to_pylist()
    }
    for names, substacks in read_substacks(study, batch.units, batch.keys).items():
        key = PairKey(*names)
        epochs = substacks.epochs(monitor.epochs, study.settings)
        reference = substacks.epochs([monitor.reference], study.settings).get(monitor.reference, [])
        yield _Pair(key, distances_km[key.station_a, key.station_b], substacks, epochs, reference)


def _velocity_changes(pair: _Pair, settings: Settings) -> Iterator[Row]:
    """Rows of `velocity_changes`, for each band, epoch and method."""
    monitor, substacks = settings[MonitorSettings], pair.substacks
    for band_s in monitor.bands(settings[PrepareSettings].period_band_s):
        excerpt = chosen_excerpt(substacks, band_s, pair.distance_km, settings)
        for epoch, rows in pair.epochs.items():
            # The epoch's days are taken out of the reference: shared noise would pull dv/v to zero.
            independent = sorted(set(pair.reference) - set(rows))
            if not independent:
                continue
            # Against that part of the reference, a change is larger than against all of it.
            share = substacks.weights[independent].sum() / substacks.weights[pair.reference].sum()
            current = substacks.take(rows)
            shared = _epoch_columns(epoch, current) | _window_columns(excerpt)
            changes = _compare(excerpt, current, substacks.take(independent), monitor)
            for method, change in changes.items():
                yield shared | {"method": method} | _change_columns(change, share)


def _compare(
    excerpt: Excerpt, current: Substacks, reference: Substacks, monitor: MonitorSettings
) -> dict[str, Change]:
    """The change by each of ``monitor.methods``."""
    if not excerpt.window.is_long_enough:
        reason = LAGS_END if excerpt.is_cut else WINDOW_TOO_SHORT
        return dict.fromkeys(monitor.methods, Change(np.nan, np.nan, np.nan, reason))
    comparison = excerpt.compare(current, reference)
    methods = {"stretching": comparison.stretching, "mwcs": comparison.mwcs}
    return {
        name: methods[name](monitor.max_change, monitor.min_correlation) for name in monitor.methods
    }


def _dispersion_changes(pair: _Pair, guide: Guide, settings: Settings) -> Iterator[Columns]:
    """Columns of `dispersion_changes`, for each epoch and kind."""
    reference = pair.substacks.take(pair.reference)
    stack = Stack(
        components=pair.key.components,
        distance_km=pair.distance_km,
        lag_start_s=reference.lag_start_s,
        delta_s=reference.delta_s,
        samples=stack_pair(reference, settings),
        substacks=reference,
    )
    yardstick = Yardstick.of(stack, guide, settings)
    if yardstick is None:
        return
    differences = yardstick.compare(map(pair.substacks.take, pair.epochs.values()))
    for (epoch, rows), difference in zip(pair.epochs.items(), differences, strict=True):
        current = pair.substacks.take(rows)
        for kind, velocities_km_s in yardstick.velocities_km_s.items():
            yield _epoch_columns(epoch, current) | {
                "wave": WAVES[pair.key.components],
                "kind": kind,
                "period_s": np.array(reported_periods_s(settings)),
                "velocity_km_s": velocities_km_s * (1 + difference.changes[kind]),
                "dv_v": difference.changes[kind],
                "sigma": difference.sigmas[kind],
                "snr": difference.snr,
            }


def _spectra(pair: _Pair, settings: Settings) -> Iterator[Columns]:
    """Columns of `epoch_spectra`, for each epoch."""
    band_s, delta_s = settings[PrepareSettings].period_band_s, pair.substacks.delta_s
    excerpt = direct_wave(pair.substacks, band_s, pair.distance_km, settings)
    window = excerpt.window
    if window.length_s <= 0:
        return
    periods_s = np.array(reported_periods_s(settings))
    relative_frequencies = np.outer(periods_s, np.fft.rfftfreq(window.size, delta_s))
    weights = np.exp(-0.5 * ((relative_frequencies - 1) / _SPECTRUM_WIDTH) ** 2)
    for epoch, rows in pair.epochs.items():
        trace = excerpt.linear_stack(pair.substacks.take(rows))
        power = np.abs(window.spectrum(trace * window.taper)) ** 2
        level = weights @ power / weights.sum(axis=1) * delta_s**2
        yield {"epoch": epoch, "period_s": periods_s, "power_db": 10 * np.log10(level + _TINY)}


def _epoch_columns(epoch: str, substacks: Substacks) -> Row:
    return {
        "epoch": epoch,
        "days": int(substacks.days.sum()),
        "start_day": substacks.start_days[0],
        "end_day": substacks.end_days[-1],
    }


def _window_columns(excerpt: Excerpt) -> Row:
    shortest_s, longest_s = excerpt.window.band_s
    first_s, last_s = excerpt.window.lags_s
    return {
        "lags": excerpt.name,
        "min_period_s": shortest_s,
        "max_period_s": longest_s,
        "min_lag_s": first_s,
        "max_lag_s": last_s,
    }


def _change_columns(change: Change, share: float) -> Row:
    """`change`, measured against a `share` of the reference, scaled back to all of it."""
    return {
        "dv_v": None if change.reason else change.dv_v * share,
        "sigma": None if change.reason else change.sigma * share,
        "correlation": None if np.isnan(change.correlation) else change.correlation,
        "reason": change.reason,
    }

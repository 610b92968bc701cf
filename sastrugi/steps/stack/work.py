"""Stack a batch of pairs in each epoch, and give every stack its Green's function."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.compute.correlation import stacking
from sastrugi.compute.correlation.wavelets import Frame
from sastrugi.compute.signal.band import Band
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack.batching import Batch
from sastrugi.steps.stack.settings import StackSettings
from sastrugi.steps.stack.substacks import KEY_COLUMNS, Key, Substacks, read
from sastrugi.steps.stack.tables import STACKS

# In cycles per sample: just short of Nyquist.
_HIGHEST_FREQUENCY = 0.45
# Less than this share of a correlation's power is what a filter leaves beyond its band.
_MOST_LOST_POWER = 0.01


def stack_batch(study: Study, batch: Batch) -> Results:
    """One stack for each pair and epoch."""
    epoch_names, keys = ("all", *study.settings[StackSettings].epochs), batch.keys
    by_key = read(study, batch.units, keys)
    pair_of_row, rows, samples = [], [], []
    for number, key in enumerate(keys):
        substacks = by_key.pop(key, None)  # popped, so that memory is freed pair by pair
        if substacks is None:
            continue
        lags: dict[str, Any] = {"lag_start_s": substacks.lag_start_s, "delta_s": substacks.delta_s}
        for epoch, members in substacks.epochs(epoch_names, study.settings).items():
            in_epoch = substacks.take(members)
            days = int(in_epoch.days.sum())
            pair_of_row.append(number)
            rows.append(lags | {"epoch": epoch, "days": days, "source": substacks.source})
            samples.append(stack_pair(in_epoch, study.settings))
    stacks = parquet.with_waveforms(STACKS, rows, samples=samples)
    pairs = batch.pairs.take(pa.array(pair_of_row, pa.int64()))
    for name in pairs.column_names:
        stacks = stacks.set_column(stacks.column_names.index(name), name, pairs[name])
    return {"stacks": _with_greens_function(stacks)}


def stack_pair(substacks: Substacks, settings: Settings) -> np.ndarray:
    """The stack (lags,) of one pair's substacks, by ``stack.method``."""
    stack_settings = settings[StackSettings]
    method, traces, weights = stack_settings.method, substacks.traces, substacks.weights
    if method == "two-stage":
        traces, weights = stacking.prestack(traces, weights, stack_settings.groups)
    if method != "linear" and len(traces) > 1:
        traces, weights = stacking.without_slivers(traces, weights)
    if method == "linear" or len(traces) == 1:
        return stacking.linear(traces, weights)
    weight = stacking.Weight(stack_settings.power, stack_settings.removes_bias)
    if method == "pws":
        return stacking.pws(traces, weights, weight)
    low, high = _band(substacks, settings)
    if method == "tf-pws":
        return stacking.tf_pws(traces, weights, weight, high)
    return stacking.ts_pws(traces, weights, weight, Frame.covering(low, high))


def _band(substacks: Substacks, settings: Settings) -> tuple[float, float]:
    """With its shoulders, in cycles per sample.

    Imports are stacked as the project's own correlations would be, if that band holds nearly all of
    their power. Otherwise they keep all the frequencies that they have.
    """
    corners_hz = Band(*settings[PrepareSettings].period_band_s, substacks.delta_s).corners_hz
    low, high = corners_hz.low_stop * substacks.delta_s, corners_hz.high_stop * substacks.delta_s
    if substacks.source:
        powers = np.abs(np.fft.rfft(substacks.traces.mean(axis=0))) ** 2
        frequencies = np.fft.rfftfreq(substacks.traces.shape[1])
        is_beyond = (frequencies < low) | (frequencies > high)
        if high > _HIGHEST_FREQUENCY or powers[is_beyond].sum() > _MOST_LOST_POWER * powers.sum():
            return min(1 / substacks.zero, _HIGHEST_FREQUENCY / 2), _HIGHEST_FREQUENCY
    return low, high


def take_imported(study: Study, name: str, replaced: list[Key]) -> Results:
    """One file of imported correlations as stacks, but for those `replaced` by imported days."""
    imported = parquet.read(study.path("imported_correlations", name))
    if left_out := set(replaced):
        keys = zip(*(imported[column].to_pylist() for column in KEY_COLUMNS), strict=True)
        imported = imported.filter(pa.array([key not in left_out for key in keys]))
    return {"stacks": _with_greens_function(imported)}


def _with_greens_function(stacks: pa.Table) -> pa.Table:
    """Stacks of the same lags are differentiated together, which is several times quicker."""
    waveforms = parquet.waveforms(stacks["samples"])
    rows_by_lags = defaultdict(list)
    lags = zip(stacks["lag_start_s"].to_pylist(), stacks["delta_s"].to_pylist(), strict=True)
    for row, (lag_start_s, delta_s) in enumerate(lags):
        rows_by_lags[len(waveforms[row]), lag_start_s, delta_s].append(row)
    functions: dict[int, np.ndarray] = {}
    for (_, lag_start_s, delta_s), rows in rows_by_lags.items():
        traces = np.array([waveforms[row] for row in rows])
        symmetric = stacking.one_side(traces, zero=round(-lag_start_s / delta_s))
        functions.update(zip(rows, stacking.negative_derivative(symmetric, delta_s), strict=True))
    in_order = [functions[row] for row in range(len(stacks))]
    return parquet.with_waveforms(STACKS, stacks, greens_function=in_order)

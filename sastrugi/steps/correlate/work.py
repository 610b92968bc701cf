"""Correlate one tile of pairs over the days of one substack.

A "product", such as ZR, names a component at a and one at b. Each component is made from a "group"
of prepared ones: Z from Z, and R and T from north and east.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.compute.correlation.conditioning import Conditioning
from sastrugi.compute.correlation.methods import Method, correlate, path_axes
from sastrugi.compute.correlation.sides import Records
from sastrugi.compute.signal.band import Band
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.correlate.tables import CORRELATIONS
from sastrugi.steps.correlate.tiles import DayFiles, Tile
from sastrugi.steps.prepare import prepared
from sastrugi.steps.prepare.settings import PrepareSettings

# An auto running mean lasts this share of the longest period (Bensen et al. 2007).
_RUNNING_MEAN_PERIODS = 0.5
# Auto whitening smooths over this share of the lowest frequency. Empirical: a narrower width
# flattens sharper peaks, and follows more of each window's random ripple.
_WHITENING_SHARE = 0.25
# Whitening removes an autocorrelation's echoes that come sooner than one over its width. This share
# of the highest frequency keeps those from four shortest periods on, where `monitor` starts.
_AUTOCORRELATION_WHITENING_SHARE = 0.25
_GROUP = {"Z": "Z", "R": "NE", "T": "NE"}
# The rows of `path_axes`.
_AXIS = {"R": 0, "T": 1}


class _Groups(NamedTuple):
    """The group that is read at a, and that at b."""

    left: str
    right: str


_VERTICALS = _Groups("Z", "Z")


class _Product(NamedTuple):
    """A product's mean correlations `values` (pairs, lags), and `shared` samples (days, pairs)."""

    values: np.ndarray
    shared: np.ndarray


def list_pairs(columns: dict[str, np.ndarray]) -> Results:
    """The table `pairs`, whose columns the planning has worked out already."""
    return {"pairs": columns}


def correlate_tile(study: Study, tile: Tile) -> Results:
    """The rows of `correlations` for the tile's pairs, in every product that the settings name."""
    tile = tile._replace(pairs=tile.pairs.astype(np.int64))  # sums of indices would overflow int16
    names_by_groups = defaultdict(list)
    for name in study.settings[CorrelateSettings].components:
        names_by_groups[_groups_of(name)].append(name)
    products: dict[str, _Product] = {}
    for groups, names in names_by_groups.items():
        products |= _products(study, tile, groups, names)
    delta_s = study.settings[PrepareSettings].delta_s
    return {"correlations": _table(tile, dict(sorted(products.items())), delta_s)}


def _method_of(settings: Settings) -> Method:
    prepare, chosen = settings[PrepareSettings], settings[CorrelateSettings]
    running_mean_s, width_hz = chosen.running_mean_s, chosen.whiten_width_hz
    if running_mean_s == "auto":
        running_mean_s = _RUNNING_MEAN_PERIODS * prepare.longest_period_s
    if width_hz == "auto":
        width_hz = _WHITENING_SHARE / prepare.longest_period_s
    window, step = chosen.window_and_step(prepare.sampling_rate_hz)
    conditioning = Conditioning(
        band=Band(*prepare.period_band_s, prepare.delta_s),
        window=window,
        step=step,
        normalize=chosen.normalize,
        running_mean=round(running_mean_s * prepare.sampling_rate_hz),
        whiten_width_hz=width_hz if chosen.whiten else None,
        max_window_ratio=chosen.max_window_ratio,
    )
    return Method(chosen.method, conditioning, chosen.harmonics)


def _groups_of(product: str) -> _Groups:
    return _Groups(_GROUP[product[0]], _GROUP[product[1]])


def _products(
    study: Study, tile: Tile, groups: _Groups, names: Sequence[str]
) -> dict[str, _Product]:
    """The named products, all of which are made from the same `groups`."""
    method, lag = _method_of(study.settings), int(tile.lags.max())
    if method.name == "pcc1" and groups != _VERTICALS:
        return {name: _pcc1_rotated_first(study, tile, name, method) for name in names}
    is_auto, auto_method = _is_autocorrelation(tile), _for_autocorrelations(method, study.settings)
    if is_auto.all():
        method = auto_method
    is_redone = is_auto.any() and method != auto_method
    is_only_call = method.name == "pcc2" and not study.settings[CorrelateSettings].needs_horizontals
    borrowed = is_only_call and not is_redone
    result = correlate(_days(study, tile, groups), tile.pairs, lag, method, borrowed=borrowed)
    if is_redone:
        redone = correlate(_days(study, tile, groups), tile.pairs[is_auto], lag, auto_method)
        result.values[is_auto] = redone.values
    if groups == _VERTICALS or not result.shared.any():  # nothing to rotate
        return dict.fromkeys(names, _Product(result.values[:, 0, 0], result.shared))
    products = {}
    for name in names:
        at_a = _weights(name[0], tile.azimuths_deg[:, 0])
        at_b = _weights(name[1], tile.azimuths_deg[:, 1])
        rotated = np.einsum("pi,pj,pijl->pl", at_a, at_b, result.values)
        products[name] = _Product(rotated, result.shared)
    return products


def _weights(component: str, azimuths_deg: np.ndarray) -> np.ndarray:
    """(pairs, size of the group): how much of each in its group makes up a component."""
    if component == "Z":
        return np.ones((len(azimuths_deg), 1), np.float32)
    return path_axes(azimuths_deg)[:, _AXIS[component]]


def _is_autocorrelation(tile: Tile) -> np.ndarray:
    a, b = tile.pairs.T
    return np.asarray(np.array(tile.left)[a] == np.array(tile.right)[b])


def _for_autocorrelations(method: Method, settings: Settings) -> Method:
    """With their own whitening. The series of pcc1 converges badly at lag 0, where the phases
    agree, so they take the direct sum."""
    if method.name == "pcc1":
        method = replace(method, harmonics=0)
    if (usual_hz := method.conditioning.whiten_width_hz) is None:
        return method
    width_hz = settings[CorrelateSettings].autocorrelation_whiten_hz
    if width_hz == "auto":
        shortest_s, _ = settings[PrepareSettings].period_band_s
        width_hz = max(usual_hz, _AUTOCORRELATION_WHITENING_SHARE / shortest_s)
    return replace(method, conditioning=replace(method.conditioning, whiten_width_hz=width_hz))


def _pcc1_rotated_first(study: Study, tile: Tile, name: str, method: Method) -> _Product:
    """pcc1 is not bilinear, so it cannot be rotated afterwards: each pair is done separately."""
    lag, is_auto = int(tile.lags.max()), _is_autocorrelation(tile)
    total = np.zeros((len(tile.pairs), 2 * lag + 1), np.float32)
    shared = np.zeros((len(tile.files), len(tile.pairs)), np.int64)
    axes = path_axes(tile.azimuths_deg)
    auto_method = _for_autocorrelations(method, study.settings)
    only_pair = np.array([[0, 0]])
    for day, (left, right) in enumerate(_days(study, tile, _groups_of(name))):
        for pair, (a, b) in enumerate(tile.pairs):
            at_a = _rotated(left[a], name[0], axes[pair, 0])
            at_b = _rotated(right[b], name[1], axes[pair, 1])
            pair_method = auto_method if is_auto[pair] else method
            result = correlate([([at_a], [at_b])], only_pair, lag, pair_method)
            shared[day, pair] = result.shared[0, 0]
            total[pair] += result.values[0, 0, 0] * shared[day, pair]
    mean = total / np.maximum(shared.sum(axis=0), 1)[:, None]
    return _Product(mean.astype(np.float32), shared)


def _rotated(record: np.ndarray | None, component: str, axes: np.ndarray) -> np.ndarray | None:
    """One component, as (1, samples), from the record of its group."""
    if record is None or component == "Z":
        return record
    return np.asarray(axes[None, _AXIS[component]] @ record)


def _days(study: Study, tile: Tile, groups: _Groups) -> Iterator[tuple[Records, Records]]:
    is_symmetric = tile.left == tile.right and groups.left == groups.right
    for day, files in tile.files.items():
        read = partial(_read, study, files, tile.extents[day])
        left = read(tile.left, groups.left)
        yield left, left if is_symmetric else read(tile.right, groups.right)


def _read(study: Study, files: DayFiles, extent: range, stations: list[str], group: str) -> Records:
    listed = group[0]  # north stands for east too
    present = [station for station in stations if (station, listed) in files]
    samples = prepared.read(
        study, (files[station, listed] for station in present), present, extent, group
    )
    if group == "Z":
        records = {station: samples[station, "Z"][None] for station in present}
    else:
        records = {
            station: np.stack([samples[station, "N"], samples[station, "E"]]) for station in present
        }
    return [records.get(station) for station in stations]


def _table(tile: Tile, products: dict[str, _Product], delta_s: float) -> pa.Table:
    """One row for each pair and product that shares any samples, sorted by both."""
    shared = np.stack([product.shared for product in products.values()], axis=-1)
    pair_of_row, product_of_row = np.nonzero(shared.any(axis=0))
    shared = shared[:, pair_of_row, product_of_row]  # (days, rows)
    days = np.array(list(tile.files), "datetime64[D]")
    a, b = tile.pairs[pair_of_row].T
    columns = {
        "station_a": np.array(tile.left)[a],
        "station_b": np.array(tile.right)[b],
        "components": np.array(list(products))[product_of_row],
        "start_day": days[(shared > 0).argmax(axis=0)],
        "end_day": days[::-1][(shared[::-1] > 0).argmax(axis=0)],
        "days": np.count_nonzero(shared, axis=0),
        "overlap_s": shared.sum(axis=0) * delta_s,
        "lag_start_s": -tile.lags[pair_of_row] * delta_s,
        "delta_s": np.full(len(pair_of_row), delta_s),
    }
    values = [product.values for product in products.values()]
    samples = _traces(tile, values, pair_of_row, product_of_row)
    return parquet.with_waveforms(CORRELATIONS, columns, samples=samples)


def _traces(
    tile: Tile, values: list[np.ndarray], pair_of_row: np.ndarray, product_of_row: np.ndarray
) -> np.ndarray | list[np.ndarray]:
    """Each row's correlation, cut to its pair's largest lag. `values` are by product."""
    lags, zero = tile.lags[pair_of_row], int(tile.lags.max())
    if len(values) == 1 and len(pair_of_row) == len(tile.pairs) and (lags == zero).all():
        return values[0]  # one array goes into the table without a copy
    rows = zip(pair_of_row.tolist(), product_of_row.tolist(), lags.tolist(), strict=True)
    return [values[product][pair, zero - lag : zero + lag + 1] for pair, product, lag in rows]

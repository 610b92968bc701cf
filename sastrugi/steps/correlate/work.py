"""Correlate one tile of pairs over the days of one substack."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.compute.correlation.conditioning import Conditioning
from sastrugi.compute.correlation.methods import Correlations, Method, Records, correlate, path_axes
from sastrugi.compute.signal.band import Band
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.correlate.tables import CORRELATIONS
from sastrugi.steps.prepare import prepared
from sastrugi.steps.prepare.settings import PrepareSettings

_GROUP = {"Z": "Z", "R": "NE", "T": "NE"}
_AXIS = {"Z": 0, "R": 0, "T": 1}


class Tile(NamedTuple):
    """Pairs are indices into `left` and `right`. `files` has, per day, the file of each chunk."""

    left: list[str]
    right: list[str]
    pairs: np.ndarray
    lags: np.ndarray
    azimuths_deg: np.ndarray
    files: dict[date, dict[tuple[str, str], str]]


def method_of(settings: Settings) -> Method:
    prepare, own = settings[PrepareSettings], settings[CorrelateSettings]
    longest, rate = prepare.period_band_s[1], prepare.sampling_rate_hz
    window = round(own.window_s * rate)
    running_mean_s = longest / 2 if own.running_mean_s == "auto" else own.running_mean_s
    width_hz = 0.25 / longest if own.whiten_width_hz == "auto" else own.whiten_width_hz
    conditioning = Conditioning(
        Band(*prepare.period_band_s, prepare.delta_s),
        window,
        max(1, round(window * (1 - own.window_overlap))),
        own.normalize,
        round(running_mean_s * rate),
        width_hz if own.whiten else None,
        own.max_window_ratio,
    )
    return Method(own.method, conditioning, own.harmonics)


def correlate_tile(study: Study, tile: Tile) -> Results:
    wanted = study.settings[CorrelateSettings].components
    results: dict[str, Correlations] = {}
    for groups in {(_GROUP[a], _GROUP[b]) for a, b in wanted}:
        own = [c for c in wanted if (_GROUP[c[0]], _GROUP[c[1]]) == groups]
        results |= _products(study, tile, groups, own)
    return {"correlations": _table(study, tile, dict(sorted(results.items())))}


def _products(
    study: Study, tile: Tile, groups: tuple[str, str], wanted: Sequence[str]
) -> dict[str, Correlations]:
    """The wanted products of one kind of left and right components, as (pairs, lags)."""
    method, lag = method_of(study.settings), int(tile.lags.max())
    if method.name == "pcc1" and groups != ("Z", "Z"):
        return {name: _pcc1_rotated_first(study, tile, name, method) for name in wanted}
    is_only_call = method.name == "pcc2" and not study.settings[CorrelateSettings].needs_horizontals
    found = correlate(_days(study, tile, groups), tile.pairs, lag, method, borrowed=is_only_call)
    if method.name == "pcc1" and len(alone := _autocorrelations(tile)):
        # At zero lag the phases agree, where the series' kernel has a cusp.
        exact = replace(method, harmonics=0)
        found.values[alone] = correlate(
            _days(study, tile, groups), tile.pairs[alone], lag, exact
        ).values
    if groups == ("Z", "Z") or not found.shared.any():
        return dict.fromkeys(wanted, Correlations(found.values[:, 0, 0], found.shared))
    axes = [
        path_axes(azimuths) if group == "NE" else np.ones((len(azimuths), 1, 1), np.float32)
        for group, azimuths in zip(groups, tile.azimuths_deg.T, strict=True)
    ]
    products = {}
    for name in wanted:
        own, other = axes[0][:, _AXIS[name[0]]], axes[1][:, _AXIS[name[1]]]
        products[name] = Correlations(
            np.einsum("pi,pj,pijl->pl", own, other, found.values), found.shared
        )
    return products


def _autocorrelations(tile: Tile) -> np.ndarray:
    return np.flatnonzero(
        np.array(tile.left)[tile.pairs[:, 0]] == np.array(tile.right)[tile.pairs[:, 1]]
    )


def _pcc1_rotated_first(study: Study, tile: Tile, components: str, method: Method) -> Correlations:
    """pcc1 is not bilinear, so it cannot be rotated afterwards: each pair is done on its own."""
    lag, alone = int(tile.lags.max()), set(_autocorrelations(tile))
    total = np.zeros((len(tile.pairs), 2 * lag + 1), np.float32)
    shared = np.zeros((len(tile.files), len(tile.pairs)), np.int64)
    axes = path_axes(tile.azimuths_deg)
    groups = (_GROUP[components[0]], _GROUP[components[1]])
    for day, sides in enumerate(_days(study, tile, groups)):
        for pair, stations in enumerate(tile.pairs):
            ends = [sides[end][stations[end]] for end in (0, 1)]
            left, right = (
                [record if record is None or name == "Z" else axis[None, _AXIS[name]] @ record]
                for record, name, axis in zip(ends, components, axes[pair], strict=True)
            )
            own = replace(method, harmonics=0) if pair in alone else method
            found = correlate([(left, right)], np.zeros((1, 2), int), lag, own)
            shared[day, pair] = found.shared[0, 0]
            total[pair] += found.values[0, 0, 0] * shared[day, pair]
    return Correlations(
        (total / np.maximum(shared.sum(axis=0), 1)[:, None]).astype(np.float32), shared
    )


def _days(study: Study, tile: Tile, groups: tuple[str, str]) -> Iterator[tuple[Records, Records]]:
    for files in tile.files.values():
        left = _read(study, files, tile.left, groups[0])
        same = tile.left == tile.right and groups[0] == groups[1]
        yield left, left if same else _read(study, files, tile.right, groups[1])


def _read(
    study: Study, files: dict[tuple[str, str], str], stations: list[str], group: str
) -> Records:
    present = [station for station in stations if (station, group[0]) in files]
    samples = prepared.read(study, (files[station, group[0]] for station in present), present)
    records: dict[str, np.ndarray] = {
        station: samples[station, "Z"][None]
        if group == "Z"
        else np.stack([samples[station, c] for c in group])
        for station in present
    }
    return [records.get(station) for station in stations]


def _table(study: Study, tile: Tile, results: dict[str, Correlations]) -> pa.Table:
    """Rows sorted by pair and components, each cut to its pair's own lag."""
    names, delta_s = list(results), study.settings[PrepareSettings].delta_s
    shared = np.stack([result.shared for result in results.values()], axis=-1)
    pair, product = np.nonzero(shared.any(axis=0))
    shared = shared[:, pair, product]
    days = np.array(list(tile.files), "datetime64[D]")
    lags, centre = tile.lags[pair], int(tile.lags.max())
    values = [result.values for result in results.values()]
    columns = {
        "station_a": np.array(tile.left)[tile.pairs[pair, 0]],
        "station_b": np.array(tile.right)[tile.pairs[pair, 1]],
        "components": np.array(names)[product],
        "start_day": days[(shared > 0).argmax(axis=0)],
        "end_day": days[::-1][(shared[::-1] > 0).argmax(axis=0)],
        "days": np.count_nonzero(shared, axis=0),
        "overlap_s": shared.sum(axis=0) * delta_s,
        "lag_start_s": -lags * delta_s,
        "delta_s": np.full(len(pair), delta_s),
    }
    if len(values) == 1 and len(pair) == len(tile.pairs) and (lags == centre).all():
        return parquet.with_waveforms(CORRELATIONS, columns, samples=values[0])
    samples = [
        values[k][p, centre - lag : centre + lag + 1]
        for p, k, lag in zip(pair.tolist(), product.tolist(), lags.tolist(), strict=True)
    ]
    return parquet.with_waveforms(CORRELATIONS, columns, samples=samples)

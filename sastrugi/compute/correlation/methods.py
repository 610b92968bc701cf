"""Correlate the days of many stations: pcc2, pcc1 and ccgn.

With unit phasors p (Schimmel 1999, BSSA 89; Ventosa et al. 2019, SRL 90) and records x, over
the samples n that two windows of N samples share at lag l:

    pcc2(l) = sum Re(conj(p_a[n]) p_b[n + l]) / N
    pcc1(l) = sum (|p_a[n] + p_b[n + l]| - |p_a[n] - p_b[n + l]|) / (2 (N - |l|))
    ccgn(l) = sum x_a[n] x_b[n + l] / sqrt(sum x_a[n]^2 sum x_b[n + l]^2)

Positive lag is travel from a to b. Windows and days are averaged by the samples that both
stations have, so gaps neither add to the result nor shrink it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sastrugi.compute.correlation.conditioning import (
    Conditioning,
    condition,
    cut_windows,
    odd_harmonics,
)
from sastrugi.compute.correlation.cross_spectra import Blocks, CrossSpectra
from sastrugi.compute.jit import kernel, summing_kernel
from sastrugi.compute.workspace import borrow

# Per station its (components, samples), zero in gaps; None if it has no record that day.
Records = Sequence[np.ndarray | None]
# The FFT library works on several lines at once, which makes it over twice as fast.
_BATCH_SAMPLES = 400_000


@dataclass(frozen=True)
class Method:
    """`harmonics` counts the terms of the pcc1 series; 0 asks for the direct sum."""

    name: str
    conditioning: Conditioning
    harmonics: int


@dataclass(frozen=True)
class Correlations:
    """`values` is (pairs, components of a, components of b, lags); `shared` is (days, pairs)."""

    values: np.ndarray
    shared: np.ndarray


@dataclass(frozen=True)
class _Side:
    """One day of one side: series by station, and the valid samples of each window as bits."""

    series: np.ndarray
    bits: np.ndarray


def correlate(
    days: Iterable[tuple[Records, Records]],
    pairs: np.ndarray,
    lag: int,
    method: Method,
    borrowed: bool = False,
) -> Correlations:
    """The mean correlation over `days` of each pair (index on the left, index on the right).

    Passing one object as both sides saves conditioning it twice. Pairs with no samples in
    common give zeros. With `borrowed`, the values are valid only until the next call.
    """
    a, b = np.ascontiguousarray(pairs.T)
    engine, total, shared = None, None, []
    for left_records, right_records in days:
        sides = _condition_day(left_records, right_records, method)
        if sides is None:
            shared.append(np.zeros(len(pairs), np.int64))
            continue
        left, right = sides
        shared.append(_count_shared(left.bits, right.bits, a, b))
        shape = (len(pairs), left.series.shape[1], right.series.shape[1], 2 * lag + 1)
        if engine is None:
            pair, own, other = np.indices(shape[:3]).reshape(3, -1)
            blocks = Blocks.choose(left.series.shape[-1], lag)
            engine = CrossSpectra(blocks, a[pair] * shape[1] + own, b[pair] * shape[2] + other)
        if method.name == "pcc2":
            _accumulate(engine, left.series, right.series)
        elif method.name == "pcc1" and method.harmonics:
            _accumulate_harmonics(engine, left.series, right.series, method.harmonics)
        else:
            total = np.zeros(shape, np.float32) if total is None else total
            if method.name == "ccgn":
                _add_ccgn(engine, left, right, a, b, total)
            else:
                _add_direct_pcc1(left.series[:, 0], right.series[:, 0], a, b, total[:, 0, 0])
    if engine is None:
        return Correlations(np.zeros((len(pairs), 1, 1, 2 * lag + 1), np.float32), np.array(shared))
    values = np.array(engine.take().reshape(shape), copy=not borrowed) if total is None else total
    values *= (1 / np.maximum(np.sum(shared, axis=0), 1)).astype(np.float32)[:, None, None, None]
    if method.name == "pcc1":
        size = engine.blocks.samples
        values *= (size / (size - np.abs(np.arange(-lag, lag + 1)))).astype(np.float32)
    return Correlations(values, np.array(shared))


def harmonic_weights(count: int) -> np.ndarray:
    """|cos(x/2)| - |sin(x/2)| is the sum over odd k of these weights times cos(k x)."""
    return np.asarray(8 / (np.pi * (4 * (2 * np.arange(count) + 1) ** 2 - 1)))


def path_axes(azimuth_deg: np.ndarray) -> np.ndarray:
    """Matrices (..., 2, 2) from north and east to R, along the azimuth, and T, 90 degrees
    clockwise."""
    cos, sin = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    return np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2).astype(np.float32)


def _condition_day(left: Records, right: Records, method: Method) -> tuple[_Side, _Side] | None:
    def cut(records: Records) -> list[np.ndarray | None]:
        return [None if day is None else cut_windows(day, method.conditioning) for day in records]

    sides = [cut(left)] if left is right else [cut(left), cut(right)]
    present = [[windows for windows in side if windows is not None] for side in sides]
    if not all(present):
        return None
    used = np.ones(present[0][0].shape[1], bool)
    if len(used) > 1:  # a part-day needs only its own windows
        for side in present:
            used &= np.any([windows[0].any(axis=1) for windows in side], axis=0)
    if not used.any():
        return None
    conditioned = [
        _condition_side(f"series {index}", side, present[index][0].shape, used, method)
        for index, side in enumerate(sides)
    ]
    return conditioned[0], conditioned[-1]


def _condition_side(
    name: str,
    side: list[np.ndarray | None],
    shape: tuple[int, ...],
    used: np.ndarray,
    method: Method,
) -> _Side:
    phasor = method.name != "ccgn"
    components, count, size = shape[0], int(used.sum()), shape[2]
    series = borrow(name, (len(side), components, 1 + phasor, count, size), np.float32)
    series[[windows is None for windows in side]] = 0
    bits = np.zeros((len(side), count, -(-size // 64) * 8), np.uint8)
    present = [station for station, windows in enumerate(side) if windows is not None]
    chosen = slice(None) if used.all() else used
    for batch in _batches(present, max(1, _BATCH_SAMPLES // (components * count * size))):
        windows = np.array([side[station][:, chosen] for station in batch], np.float32)  # type: ignore[index]
        series[batch], valid = condition(windows, method.conditioning, phasor)
        bits[batch, :, : -(-size // 8)] = np.packbits(valid, axis=-1)
    return _Side(series, bits.view(np.uint64))


def _batches(items: list[int], size: int) -> Iterator[list[int]]:
    return (items[first : first + size] for first in range(0, len(items), size))


def _accumulate(engine: CrossSpectra, left: np.ndarray, right: np.ndarray) -> None:
    """Real and imaginary parts and windows are all just more series to sum over."""
    for is_left, series in ((True, left), (False, right)):
        rows = series.shape[0] * series.shape[1]
        engine.load(is_left, series.reshape(rows, -1, series.shape[-1]))
    engine.accumulate()


def _accumulate_harmonics(
    engine: CrossSpectra, left: np.ndarray, right: np.ndarray, harmonics: int
) -> None:
    sides = [left] if left is right else [left, right]
    for powers in zip(
        *(odd_harmonics(side, harmonic_weights(harmonics)) for side in sides), strict=True
    ):
        _accumulate(engine, powers[0], powers[-1])


def _add_ccgn(
    engine: CrossSpectra, left: _Side, right: _Side, a: np.ndarray, b: np.ndarray, total: np.ndarray
) -> None:
    """The energies depend on the lag, so each window needs its own inverse transform."""
    for window in range(left.series.shape[3]):
        series = [side.series[:, :, :, window : window + 1] for side in (left, right)]
        _accumulate(engine, *map(np.ascontiguousarray, series))
        scales = [
            _energy_scales(side.series[:, :, 0, window], side.bits[:, window], engine.blocks.lag)
            for side in (left, right)
        ]
        values = engine.take().reshape(total.shape)
        values *= scales[0][a, None, None]
        values *= scales[1][b, None, None, ::-1]
        total += values


def _energy_scales(series: np.ndarray, bits: np.ndarray, lag: int) -> np.ndarray:
    """Per station and lag, sqrt(valid samples / energy of the part that overlaps as station a)."""
    squares = np.square(series).mean(axis=1)
    whole = squares.sum(axis=1, dtype=float, keepdims=True)
    head = np.cumsum(squares[:, :lag], axis=1, dtype=float)
    tail = np.cumsum(squares[:, : -lag - 1 : -1], axis=1, dtype=float)
    energy = np.hstack([whole - head[:, ::-1], whole, whole - tail])
    valid = np.bitwise_count(bits).sum(axis=1, keepdims=True)
    return np.asarray(np.sqrt(valid / np.maximum(energy, 1e-4 * whole + 1e-30)), np.float32)


@kernel
def _count_shared(left: np.ndarray, right: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    shared = np.zeros(len(a), np.int64)
    u = np.uint64
    for pair in range(len(a)):
        one, other, count = left[a[pair]].ravel(), right[b[pair]].ravel(), u(0)
        for word in range(len(one)):
            x = one[word] & other[word]  # the compiler knows the next lines as a bit count
            x -= (x >> u(1)) & u(0x5555555555555555)
            x = (x & u(0x3333333333333333)) + ((x >> u(2)) & u(0x3333333333333333))
            x = (x + (x >> u(4))) & u(0x0F0F0F0F0F0F0F0F)
            count += (x * u(0x0101010101010101)) >> u(56)
        shared[pair] = count
    return shared


@kernel
def _add_direct_pcc1(
    left: np.ndarray, right: np.ndarray, a: np.ndarray, b: np.ndarray, total: np.ndarray
) -> None:
    """The defining sum, on phasors (stations, 2, windows, samples)."""
    lag, size = total.shape[1] // 2, left.shape[3]
    for pair in range(len(a)):
        one, other = left[a[pair]], right[b[pair]]
        sums = np.zeros(2 * lag + 1)
        for window in range(left.shape[2]):
            # Short stretches stay in the cache for all lags, and keep single precision exact.
            for start in range(0, size, 2048):
                for shift in range(-lag, lag + 1):
                    first, stop = max(start, -shift), min(start + 2048, size, size - shift)
                    if stop > first:
                        sums[shift + lag] += _pcc1_sum(
                            one[0, window, first:stop],
                            one[1, window, first:stop],
                            other[0, window, first + shift : stop + shift],
                            other[1, window, first + shift : stop + shift],
                        )
        total[pair] += 0.5 * sums


@summing_kernel
def _pcc1_sum(x: np.ndarray, y: np.ndarray, u: np.ndarray, v: np.ndarray) -> float:
    total = np.float32(0)
    for n in range(len(x)):
        plus = (x[n] + u[n]) * (x[n] + u[n]) + (y[n] + v[n]) * (y[n] + v[n])
        minus = (x[n] - u[n]) * (x[n] - u[n]) + (y[n] - v[n]) * (y[n] - v[n])
        total += np.sqrt(plus) - np.sqrt(minus)
    return float(total)

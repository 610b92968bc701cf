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

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sastrugi.compute.correlation.conditioning import Conditioning, odd_harmonics
from sastrugi.compute.correlation.cross_spectra import Blocks, CrossSpectra
from sastrugi.compute.correlation.sides import Records, Side, condition_day, count_shared
from sastrugi.compute.jit import kernel, summing_kernel

# ccgn divides by at least this share of a window's energy. Empirical: at lags where next to nothing
# overlaps, a lower floor would blow up the rounding errors of the FFT.
_MIN_ENERGY_SHARE = 1e-4
# Added to that floor, so that a silent window gives zero and not NaN.
_TINY_ENERGY = 1e-30
# The direct pcc1 sums this many samples at a time. So short a stretch stays in the cache for all
# lags, and its sum loses little in single precision.
_STRETCH_SAMPLES = 2048


@dataclass(frozen=True)
class Method:
    """A kind of correlation.

    name: "pcc2", "pcc1" or "ccgn".
    conditioning: what is done to each station's day first.
    harmonics: the terms of the pcc1 series; 0 asks for the direct sum.
    """

    name: str
    conditioning: Conditioning
    harmonics: int


@dataclass(frozen=True)
class Correlations:
    """Mean correlations, and how much went into them.

    values: float32 (pairs, components of a, components of b, lags from -lag to lag), no unit.
    shared: (days, pairs), the samples that both stations have, summed over the windows.
    """

    values: np.ndarray
    shared: np.ndarray


def correlate(
    days: Iterable[tuple[Records, Records]],
    pairs: np.ndarray,
    lag: int,
    method: Method,
    borrowed: bool = False,
) -> Correlations:
    """The mean correlation of each pair over `days`, to a largest `lag` in samples.

    A day is the records of the left and of the right side. Passing one object as both saves
    conditioning it twice. `pairs` is (pairs, 2): the index of a on the left and of b on the right.
    Pairs with no samples in common give zeros. With `borrowed`, the values are valid only until
    the next call.

    Noise that reaches b 7 samples after a peaks at a lag of +7:

    >>> from sastrugi.compute.signal.band import Band
    >>> noise = np.random.default_rng(0).standard_normal((1, 1007), np.float32)
    >>> records = [noise[:, 7:], noise[:, :-7]]
    >>> method = Method("pcc2", Conditioning(Band(5, 50, 1), window=1000, step=1000), harmonics=0)
    >>> result = correlate([(records, records)], np.array([[0, 1]]), 20, method)
    >>> int(result.values[0, 0, 0].argmax()) - 20, result.shared.tolist()
    (7, [[1000]])
    """
    a, b = np.ascontiguousarray(pairs.T)
    phasor = method.name != "ccgn"
    sums, shared = None, []
    for left_records, right_records in days:
        sides = condition_day(left_records, right_records, method.conditioning, phasor)
        if sides is None:
            shared.append(np.zeros(len(pairs), np.int64))
            continue
        left, right = sides
        shared.append(count_shared(left, right, a, b))
        if sums is None:
            sums = _PairSums(left, right, a, b, lag, method)
        sums.add(left, right)
    if sums is None:
        return Correlations(np.zeros((len(pairs), 1, 1, 2 * lag + 1), np.float32), np.array(shared))
    return Correlations(sums.mean(np.sum(shared, axis=0), borrowed), np.array(shared))


def harmonic_weights(count: int) -> np.ndarray:
    """The first `count` weights of the pcc1 series, for k = 1, 3, 5 ...

    For phases that differ by x, pcc1's term |cos(x/2)| - |sin(x/2)| is the sum over odd k of
    8 / (pi (4 k^2 - 1)) cos(k x).
    """
    k = 2 * np.arange(count) + 1
    return np.asarray(8 / (np.pi * (4 * k**2 - 1)))


def path_axes(azimuth_deg: np.ndarray) -> np.ndarray:
    """Float32 matrices (..., 2, 2) that turn north and east into R and T.

    R points along the azimuth, which runs clockwise from north. T is 90 degrees clockwise from R.
    """
    cos, sin = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    radial = np.stack([cos, sin], axis=-1)
    transverse = np.stack([-sin, cos], axis=-1)
    return np.stack([radial, transverse], axis=-2).astype(np.float32)


class _PairSums:
    """The running sums of one method over days whose sides are shaped like `left` and `right`."""

    def __init__(
        self, left: Side, right: Side, a: np.ndarray, b: np.ndarray, lag: int, method: Method
    ) -> None:
        self._a, self._b, self._method = a, b, method
        components_a, components_b = left.series.shape[1], right.series.shape[1]
        self._shape = (len(a), components_a, components_b, 2 * lag + 1)
        # Each component of each station is one row, or one column, of the matrix product.
        pair, component_a, component_b = np.indices(self._shape[:-1]).reshape(3, -1)
        rows = a[pair] * components_a + component_a
        columns = b[pair] * components_b + component_b
        self._spectra = CrossSpectra(Blocks.choose(left.series.shape[-1], lag), rows, columns)
        # pcc2 and the pcc1 series are summed as spectra, and the two others by lag.
        is_spectral = method.name == "pcc2" or (method.name == "pcc1" and method.harmonics > 0)
        self._by_lag = None if is_spectral else np.zeros(self._shape, np.float32)

    def add(self, left: Side, right: Side) -> None:
        """Add one day."""
        if self._method.name == "pcc2":
            self._add_spectra(left.series, right.series)
        elif self._by_lag is None:
            self._add_harmonics(left.series, right.series)
        elif self._method.name == "ccgn":
            self._add_ccgn(left, right, self._by_lag)
        else:  # pcc1 takes one component at a time
            phasors_a, phasors_b = left.series[:, 0], right.series[:, 0]
            _add_direct_pcc1(phasors_a, phasors_b, self._a, self._b, self._by_lag[:, 0, 0])

    def mean(self, shared: np.ndarray, borrowed: bool) -> np.ndarray:
        """The sums over `shared`, each pair's samples in common. Call it only once."""
        values = self._by_lag
        if values is None:
            values = np.array(self._spectra.take().reshape(self._shape), copy=not borrowed)
        values *= (1 / np.maximum(shared, 1)).astype(np.float32)[:, None, None, None]
        if self._method.name == "pcc1":  # it divides by N - |l|, not by N
            size, lag = self._spectra.blocks.samples, self._spectra.blocks.lag
            values *= (size / (size - np.abs(np.arange(-lag, lag + 1)))).astype(np.float32)
        return values

    def _add_spectra(self, left: np.ndarray, right: np.ndarray) -> None:
        self._spectra.load(_as_rows(left), _as_rows(right))
        self._spectra.accumulate()

    def _add_harmonics(self, left: np.ndarray, right: np.ndarray) -> None:
        weights = harmonic_weights(self._method.harmonics)
        if left is right:
            for powers in odd_harmonics(left, weights):
                self._add_spectra(powers, powers)
            return
        terms = zip(odd_harmonics(left, weights), odd_harmonics(right, weights), strict=True)
        for left_powers, right_powers in terms:
            self._add_spectra(left_powers, right_powers)

    def _add_ccgn(self, left: Side, right: Side, total: np.ndarray) -> None:
        """The energies depend on the lag, so each window needs its own inverse transform."""
        lag = self._spectra.blocks.lag
        for window in range(left.series.shape[3]):
            self._add_spectra(_one_window(left, window), _one_window(right, window))
            values = self._spectra.take().reshape(total.shape)
            values *= _energy_scales(left, window, lag)[self._a, None, None]
            # Station b overlaps at lag l as station a does at -l.
            values *= _energy_scales(right, window, lag)[self._b, None, None, ::-1]
            total += values


def _as_rows(series: np.ndarray) -> np.ndarray:
    """Real and imaginary parts and windows are all just more series to sum over."""
    stations, components, _, _, samples = series.shape
    return series.reshape(stations * components, -1, samples)


def _one_window(side: Side, window: int) -> np.ndarray:
    return np.ascontiguousarray(side.series[:, :, :, window : window + 1])


def _energy_scales(side: Side, window: int, lag: int) -> np.ndarray:
    """Per station and lag, sqrt(valid samples / energy of the part that overlaps as station a)."""
    squares = np.square(side.series[:, :, 0, window]).mean(axis=1)
    whole = squares.sum(axis=1, dtype=float, keepdims=True)
    # A negative lag leaves out the window's first samples, and a positive one its last.
    head = np.cumsum(squares[:, :lag], axis=1, dtype=float)
    tail = np.cumsum(squares[:, ::-1][:, :lag], axis=1, dtype=float)
    energy = np.hstack([whole - head[:, ::-1], whole, whole - tail])
    floor = _MIN_ENERGY_SHARE * whole + _TINY_ENERGY
    valid = np.bitwise_count(side.valid_bits[:, window]).sum(axis=1, keepdims=True)
    return np.asarray(np.sqrt(valid / np.maximum(energy, floor)), np.float32)


@kernel
def _add_direct_pcc1(
    left: np.ndarray, right: np.ndarray, a: np.ndarray, b: np.ndarray, total: np.ndarray
) -> None:
    """Add the defining sum to `total` (pairs, lags). Phasors are (stations, 2, windows, N)."""
    lag, size = total.shape[1] // 2, left.shape[3]
    for pair in range(len(a)):
        p_a, p_b = left[a[pair]], right[b[pair]]
        sums = np.zeros(2 * lag + 1)
        for window in range(left.shape[2]):
            for start in range(0, size, _STRETCH_SAMPLES):
                for shift in range(-lag, lag + 1):
                    first = max(start, -shift)
                    stop = min(start + _STRETCH_SAMPLES, size, size - shift)
                    if stop > first:
                        sums[shift + lag] += _pcc1_sum(
                            p_a[0, window, first:stop],
                            p_a[1, window, first:stop],
                            p_b[0, window, first + shift : stop + shift],
                            p_b[1, window, first + shift : stop + shift],
                        )
        total[pair] += 0.5 * sums


@summing_kernel
def _pcc1_sum(re_a: np.ndarray, im_a: np.ndarray, re_b: np.ndarray, im_b: np.ndarray) -> float:
    """The sum of |p_a + p_b| - |p_a - p_b|, from the real and imaginary parts."""
    total = np.float32(0)
    for n in range(len(re_a)):
        re_plus, im_plus = re_a[n] + re_b[n], im_a[n] + im_b[n]
        re_minus, im_minus = re_a[n] - re_b[n], im_a[n] - im_b[n]
        plus = re_plus * re_plus + im_plus * im_plus
        minus = re_minus * re_minus + im_minus * im_minus
        total += np.sqrt(plus) - np.sqrt(minus)
    return float(total)

"""Linear and phase-weighted stacks of traces (traces, samples).

A phase-weighted stack multiplies the linear stack by the coherence of the traces' phases,
``|mean(exp(i phase))| ** power``, taken sample by sample (Schimmel & Paulssen 1997, GJI 130),
in the S transform (Schimmel & Gallart 2007, JGR 112) or in a frame of Morlet wavelets
(Ventosa, Schimmel & Stutzmann 2017, GJI 211).

Every stack is (samples,), in the unit of the traces. `weights` is (traces,), in any unit, and
weights only the linear stack: in the coherence all traces count alike.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from sastrugi.compute.correlation.wavelets import VOICES, Frame, filter_bank
from sastrugi.compute.jit import kernel

# Traces that are transformed together. It trades the speed of the FFT against memory, and takes in
# the ten pre-stacks that two-stage has by default.
_TRACES_AT_ONCE = 12
# Added to a squared modulus, so that zero has a phasor of zero and not NaN. It is near the
# smallest normal float32, 1e-38.
_TINY_SQUARE = 1e-36
# A trace that starts exactly on the boundary of a pre-stack must not fall short of it by rounding.
_BOUNDARY_ROUNDING = 1e-9
# A trace with under this share of the typical weight has over twice the typical noise.
_SLIVER_SHARE = 0.25
# One zero follows a trace for so many of its samples, to keep its ends from wrapping onto each
# other. Both are empirical, and trade that wrapping against time.
_PWS_SAMPLES_PER_ZERO = 4
_TF_PWS_SAMPLES_PER_ZERO = 8
# A voice of the S transform is narrow in frequency, so it needs few samples in time. At FFT bin n
# its Gaussian has a sigma of n / (2 pi) bins, so 3 n samples hold over nine sigmas on each side.
_SAMPLES_PER_BIN = 3
_MIN_VOICE_SAMPLES = 16
# Voices are transformed in groups, at the length that the highest needs. A group from bin n on has
# this share of n voices, within these limits. All are empirical: larger groups make fewer calls,
# but give their lower voices more samples than they need.
_GROUP_SHARE = 0.25
_MIN_GROUP_VOICES = 8
_MAX_GROUP_VOICES = 64
# Below this, a Gaussian is lost in the rounding of single precision, and is set to zero.
_GAUSSIAN_FLOOR = 1e-8


@dataclass(frozen=True)
class Weight:
    """The phase weight: the coherence c of K traces, to a `power`.

    `unbiased` takes out the coherence that a few incoherent traces have by chance. The weight is
    then (K c^2 - 1) / (K - 1), which holds for a power of 2 and may be negative.
    """

    power: float = 2.0
    unbiased: bool = False

    def of(self, phasor_sum: np.ndarray, count: int) -> np.ndarray:
        """The weight for each complex sum of `count` unit phasors, in the shape of the sums."""
        squared = (phasor_sum.real**2 + phasor_sum.imag**2) / count**2
        if self.unbiased and count > 1:
            return np.asarray((count * squared - 1) / (count - 1))
        return np.asarray(squared if self.power == 2 else squared ** (self.power / 2))


class Prestacks(NamedTuple):
    """Linear stacks, `traces` (groups, samples), and the summed `weights` (groups,) of each."""

    traces: np.ndarray
    weights: np.ndarray


def linear(traces: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of the traces.

    >>> linear(np.array([[0.0, 4], [4, 0]]), weights=np.array([3, 1])).tolist()
    [1.0, 3.0]
    """
    if len(traces) == 1:  # as in a survey of one day, where the call to BLAS would be the cost
        return np.array(traces[0])
    return np.asarray((weights / weights.sum()).astype(traces.dtype) @ traces)


def prestack(traces: np.ndarray, weights: np.ndarray, groups: int) -> Prestacks:
    """Linear stacks of up to `groups` consecutive sets of traces, of about equal weight."""
    if len(traces) <= groups:
        return Prestacks(traces, weights)
    weight_before = np.cumsum(weights) - weights
    group_of_trace = np.floor(weight_before * groups / weights.sum() + _BOUNDARY_ROUNDING)
    return _joined(traces, weights, np.flatnonzero(np.diff(group_of_trace, prepend=-1)))


def without_slivers(traces: np.ndarray, weights: np.ndarray) -> Prestacks:
    """Add each trace of very little weight to the one before it, or else to the one after.

    In a coherence all traces count alike, so one that is nearly all noise would spoil it.

    >>> without_slivers(np.array([[9.0], [1], [4], [2]]), np.array([1, 7, 8, 8])).traces.tolist()
    [[2.0], [4.0], [2.0]]
    """
    ordered = np.sort(weights)
    # Half of all the weight lies in traces that are at least this heavy.
    typical = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    heavy = np.flatnonzero(weights >= _SLIVER_SHARE * typical)
    if len(heavy) == len(traces):
        return Prestacks(traces, weights)
    return _joined(traces, weights, np.append(0, heavy[1:]))


def _joined(traces: np.ndarray, weights: np.ndarray, firsts: np.ndarray) -> Prestacks:
    """The linear stacks of the runs of traces that start at `firsts`."""
    stacks = [
        linear(traces[first:stop], weights[first:stop])
        for first, stop in itertools.pairwise([*firsts, len(traces)])
    ]
    return Prestacks(np.array(stacks), np.add.reduceat(weights, firsts))


def pws(traces: np.ndarray, weights: np.ndarray, weight: Weight) -> np.ndarray:
    """The stack weighted by the coherence of the analytic signals (Schimmel & Paulssen 1997)."""
    samples = traces.shape[1]
    size = fft.next_fast_len(samples + samples // _PWS_SAMPLES_PER_ZERO)
    phasors = np.zeros(size, np.complex64)
    for batch in _unit_batches(traces):
        # The analytic signal has only positive frequencies, and half of zero and of Nyquist.
        spectra = fft.rfft(batch, size)
        spectra[:, 0] *= 0.5
        if size % 2 == 0:
            spectra[:, -1] *= 0.5
        _add_phasors(fft.ifft(spectra, size), phasors)
    return np.asarray(linear(traces, weights) * weight.of(phasors[:samples], len(traces)))


def tf_pws(
    traces: np.ndarray, weights: np.ndarray, weight: Weight, high: float = 0.5
) -> np.ndarray:
    """The stack weighted by the coherence of the S transforms (Schimmel & Gallart 2007).

    The mean and the frequencies above `high`, in cycles per sample, are left out.
    """
    samples = traces.shape[1]
    size = fft.next_fast_len(samples + samples // _TF_PWS_SAMPLES_PER_ZERO)
    spectra = fft.fft(np.concatenate(_unit_batches(traces)), size)
    mean = fft.fft(linear(traces, weights), size)
    result = np.zeros(size // 2 + 1, complex)
    for voices in _groups_of_voices(last=min(size // 2, math.ceil(high * size))):
        bins, gaussians = _voice_windows(voices, size)
        phasors = np.zeros(gaussians.size, np.complex64)
        for spectrum in spectra:
            _add_phasors(fft.ifft(spectrum[bins] * gaussians).reshape(1, -1), phasors)
        coherence = weight.of(phasors, len(traces)).reshape(gaussians.shape)
        # The S transform sums over time to the spectrum.
        result[voices] = (fft.ifft(mean[bins] * gaussians) * coherence).sum(axis=1)
    return np.asarray(fft.irfft(result, size)[:samples])


def ts_pws(traces: np.ndarray, weights: np.ndarray, weight: Weight, frame: Frame) -> np.ndarray:
    """The stack weighted by the coherence of the wavelet coefficients (Ventosa et al. 2017).

    Frequencies outside the `frame` are left out. A pulse that all traces share stays, while their
    noise falls far below that of the linear stack:

    >>> times = np.arange(600.0)
    >>> pulse = np.exp(-(((times - 150) / 40) ** 2)) * np.cos(2 * np.pi * times / 15)
    >>> traces = pulse + 0.3 * np.random.default_rng(0).standard_normal((30, 600))
    >>> stack = ts_pws(traces, np.ones(30), Weight(), Frame.covering(0.02, 0.2))
    >>> int(stack.argmax()), bool(stack[300:].std() < 0.2 * traces.mean(axis=0)[300:].std())
    (150, True)
    """
    samples = traces.shape[1]
    size, octaves = filter_bank(frame, samples)
    phasors = [np.zeros(VOICES * octave.length, np.complex64) for octave in octaves]
    *earlier, last = _unit_batches(traces)
    for batch in earlier:
        spectra = fft.fft(batch, size)
        for octave, total in zip(octaves, phasors, strict=True):
            _add_phasors(octave.analyse(spectra).reshape(len(batch), -1), total)
    # The linear stack goes with the last traces, since for a few a transform's call is its cost.
    spectra = fft.fft(np.vstack([last, linear(traces, weights)], dtype=np.float32), size)
    result = np.zeros(size, np.complex64)
    for octave, total in zip(octaves, phasors, strict=True):
        coefficients = octave.analyse(spectra)
        _add_phasors(coefficients[:-1].reshape(len(last), -1), total)
        coherence = weight.of(total, len(traces)).reshape(VOICES, -1)
        octave.synthesise(coefficients[-1] * coherence, result)
    return np.asarray(fft.ifft(result).real[:samples])


def negative_derivative(trace: np.ndarray, delta_s: float) -> np.ndarray:
    """Minus the time derivative of traces (..., samples), in their unit per second.

    It is taken by FFT of the trace and its mirror image, which together have no jump.
    """
    mirrored = np.concatenate([trace, trace[..., 1:-1][..., ::-1]], axis=-1)
    size = mirrored.shape[-1]
    omega = 2 * np.pi * fft.rfftfreq(size, delta_s)
    return np.asarray(fft.irfft(-1j * omega * fft.rfft(mirrored), size)[..., : trace.shape[-1]])


def one_side(trace: np.ndarray, zero: int, side: str = "symmetric") -> np.ndarray:
    """The "causal", "acausal" or "symmetric" part of traces (..., lags), from lag 0 on.

    `zero` is the index of lag 0. The causal part has the positive lags, which is travel from a to
    b, and the symmetric part is the mean of both. A trace that has only one side gives that side.

    >>> one_side(np.array([1.0, 2, 3, 4, 7]), zero=2).tolist()
    [3.0, 3.0, 4.0]
    """
    causal, acausal = trace[..., zero:], trace[..., zero::-1]
    shared = min(causal.shape[-1], acausal.shape[-1])
    if shared < 2:
        return max(causal, acausal, key=lambda part: part.shape[-1])
    if side != "symmetric":
        return causal if side == "causal" else acausal
    return np.asarray(0.5 * (causal[..., :shared] + acausal[..., :shared]))


class _VoiceWindows(NamedTuple):
    """The FFT `bins` that each voice reads, and its `gaussians` there. Both are (voices, times)."""

    bins: np.ndarray
    gaussians: np.ndarray


def _groups_of_voices(last: int) -> Iterator[np.ndarray]:
    """The FFT bins from 1 to `last`, in the groups that are transformed together."""
    first = 1
    while first <= last:
        count = max(_MIN_GROUP_VOICES, min(int(_GROUP_SHARE * first), _MAX_GROUP_VOICES))
        yield np.arange(first, min(last + 1, first + count))
        first += count


def _voice_windows(voices: np.ndarray, size: int) -> _VoiceWindows:
    needed = max(_MIN_VOICE_SAMPLES, _SAMPLES_PER_BIN * int(voices[-1]))
    length = min(size, fft.next_fast_len(needed))
    offsets = fft.fftfreq(length, 1 / length).round().astype(int)
    gaussians = np.exp(-2 * (np.pi * offsets / voices[:, None]) ** 2)
    return _VoiceWindows(
        bins=(voices[:, None] + offsets) % size,
        gaussians=np.where(gaussians > _GAUSSIAN_FLOOR, gaussians, 0).astype(np.float32),
    )


def _unit_batches(traces: np.ndarray) -> list[np.ndarray]:
    """A few traces at a time, scaled so that their squares fit single precision."""
    peak = max(traces.max(), -traces.min())
    scale = 1 / (peak or 1.0)
    return [
        np.multiply(traces[first : first + _TRACES_AT_ONCE], scale, dtype=np.float32)
        for first in range(0, len(traces), _TRACES_AT_ONCE)
    ]


@kernel
def _add_phasors(values: np.ndarray, total: np.ndarray) -> None:
    """Add each row of complex64 `values`, divided by its modulus, to `total`."""
    sums = total.view(np.float32)
    for row in range(len(values)):
        parts = values[row].view(np.float32)
        for n in range(len(total)):
            real, imag = parts[2 * n], parts[2 * n + 1]
            scale = np.float32(1) / np.sqrt(real * real + imag * imag + np.float32(_TINY_SQUARE))
            sums[2 * n] += real * scale
            sums[2 * n + 1] += imag * scale

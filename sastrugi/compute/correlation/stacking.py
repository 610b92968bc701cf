"""Linear and phase-weighted stacks of traces (traces, samples).

A phase-weighted stack multiplies the linear stack by the coherence of the traces' phases,
``|mean(exp(i phase))| ** power``, taken sample by sample (Schimmel & Paulssen 1997, GJI 130),
in the S transform (Schimmel & Gallart 2007, JGR 112) or in a frame of Morlet wavelets
(Ventosa, Schimmel & Stutzmann 2017, GJI 211).
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from sastrugi.compute.jit import kernel

MORLET_CENTRE = math.pi * math.sqrt(2 / math.log(2))
_VOICES = 4
# Gaussians are cut where they have fallen to 4e-5.
_SIGMAS = 4.5
_TRACES_AT_ONCE = 8


@dataclass(frozen=True)
class Weight:
    """`unbiased` takes out the coherence that a few incoherent traces have by chance."""

    power: float = 2.0
    unbiased: bool = False

    def of(self, phasor_sum: np.ndarray, count: int) -> np.ndarray:
        squared = (phasor_sum.real**2 + phasor_sum.imag**2) / count**2
        if self.unbiased and count > 1:
            return np.asarray((count * squared - 1) / (count - 1))
        return np.asarray(squared if self.power == 2 else squared ** (self.power / 2))


@dataclass(frozen=True)
class Frame:
    """Morlet wavelets of four scales to the octave, from `smallest_scale` in samples."""

    smallest_scale: float
    octaves: int

    @classmethod
    def covering(cls, low: float, high: float) -> Frame:
        """A frame that is flat between two frequencies, in cycles per sample."""
        smallest = max(2.0, MORLET_CENTRE / (2 * math.pi * high) / 1.3)
        largest = 1.3 * MORLET_CENTRE / (2 * math.pi * low)
        return cls(smallest, max(1, math.ceil(math.log2(largest / smallest) + 1 / _VOICES)))


def linear(traces: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.asarray((weights / weights.sum()).astype(traces.dtype) @ traces)


def prestack(traces: np.ndarray, weights: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Linear stacks of up to `groups` consecutive sets of about equal weight, and their weights."""
    if len(traces) <= groups:
        return traces, weights
    group = np.floor((np.cumsum(weights) - weights) * groups / weights.sum() + 1e-9)
    bounds = [*np.flatnonzero(np.diff(group, prepend=-1)), len(traces)]
    spans = [slice(a, b) for a, b in itertools.pairwise(bounds)]
    stacks = np.array([linear(traces[span], weights[span]) for span in spans])
    return stacks, np.add.reduceat(weights, bounds[:-1])


def pws(traces: np.ndarray, weights: np.ndarray, weight: Weight) -> np.ndarray:
    samples = traces.shape[1]
    size = fft.next_fast_len(samples + samples // 4)
    phasors = np.zeros(size, np.complex64)
    for batch in _unit_batches(traces):
        spectra = fft.rfft(batch, size)
        spectra[:, 0] *= 0.5
        spectra[:, -1] *= 0.5 + 0.5 * (size % 2)
        _add_phasors(fft.ifft(spectra, size), phasors)
    return np.asarray(linear(traces, weights) * weight.of(phasors[:samples], len(traces)))


def tf_pws(
    traces: np.ndarray, weights: np.ndarray, weight: Weight, high: float = 0.5
) -> np.ndarray:
    """Frequencies above `high`, in cycles per sample, are left out."""
    samples = traces.shape[1]
    size = fft.next_fast_len(samples + samples // 8)
    spectra = fft.fft(np.concatenate(_unit_batches(traces)), size)
    mean = fft.fft(linear(traces, weights), size)
    result = np.zeros(size // 2 + 1, complex)
    first, top = 1, min(size // 2, math.ceil(high * size)) + 1
    while first < top:
        # A voice is narrow in frequency, so it needs few samples in time.
        voices = np.arange(first, min(top, first + max(8, min(first // 4, 64))))
        length = min(size, fft.next_fast_len(max(16, 3 * int(voices[-1]))))
        offsets = fft.fftfreq(length, 1 / length).round().astype(int)
        bins = (voices[:, None] + offsets) % size
        windows = np.exp(-2 * (np.pi * offsets / voices[:, None]) ** 2)
        windows = np.where(windows > 1e-8, windows, 0).astype(np.float32)
        phasors = np.zeros(windows.size, np.complex64)
        for spectrum in spectra:
            _add_phasors(fft.ifft(spectrum[bins] * windows).reshape(1, -1), phasors)
        coherence = weight.of(phasors, len(traces)).reshape(windows.shape)
        # The S transform sums over time to the spectrum.
        result[voices] = (fft.ifft(mean[bins] * windows) * coherence).sum(axis=1)
        first += len(voices)
    return np.asarray(fft.irfft(result, size)[:samples])


def ts_pws(traces: np.ndarray, weights: np.ndarray, weight: Weight, frame: Frame) -> np.ndarray:
    samples = traces.shape[1]
    size, octaves = _octaves(frame, samples)
    phasors = [np.zeros(_VOICES * octave.length, np.complex64) for octave in octaves]
    for batch in _unit_batches(traces):
        spectra = fft.fft(batch, size)
        for octave, total in zip(octaves, phasors, strict=True):
            _add_phasors(octave.analyse(spectra).reshape(len(batch), -1), total)
    mean = fft.fft(linear(traces, weights)[None].astype(np.float32), size)
    result = np.zeros(size, np.complex64)
    for octave, total in zip(octaves, phasors, strict=True):
        coefficients = octave.analyse(mean)[0] * weight.of(total, len(traces)).reshape(_VOICES, -1)
        _unfold(fft.fft(coefficients), octave.first_bins, octave.synthesis, result)
    return np.asarray(fft.ifft(result).real[:samples])


def negative_derivative(trace: np.ndarray, delta_s: float) -> np.ndarray:
    """Minus the time derivative, by FFT of the trace and its mirror image, which has no jump."""
    mirrored = np.concatenate([trace, trace[-2:0:-1]])
    omega = 2 * np.pi * fft.rfftfreq(len(mirrored), delta_s)
    return np.asarray(fft.irfft(-1j * omega * fft.rfft(mirrored), len(mirrored))[: len(trace)])


def one_side(trace: np.ndarray, zero: int, side: str = "symmetric") -> np.ndarray:
    """The causal, acausal or symmetric part from lag 0 on; `zero` is the index of lag 0.

    A trace that has only one side gives that side.
    """
    causal, acausal = trace[..., zero:], trace[..., zero::-1]
    if min(causal.shape[-1], acausal.shape[-1]) < 2:
        return max(causal, acausal, key=lambda part: part.shape[-1])
    if side != "symmetric":
        return causal if side == "causal" else acausal
    shared = min(causal.shape[-1], acausal.shape[-1])
    return np.asarray(0.5 * (causal[..., :shared] + acausal[..., :shared]))


@dataclass(frozen=True)
class _Octave:
    """The spectra of an octave's wavelets from their first bins, and its number of coefficients."""

    length: int
    first_bins: np.ndarray
    analysis: np.ndarray
    synthesis: np.ndarray

    def analyse(self, spectra: np.ndarray) -> np.ndarray:
        """Folding a spectrum onto `length` bins decimates its transform in time."""
        folded = _fold(spectra, self.first_bins, self.analysis, self.length)
        return np.asarray(fft.ifft(folded, overwrite_x=True))


@lru_cache(maxsize=64)
def _octaves(frame: Frame, samples: int) -> tuple[int, list[_Octave]]:
    steps = [int(frame.smallest_scale) << octave for octave in range(frame.octaves)]
    padded = samples + min(samples // 3, 10 * steps[-1])
    size = steps[-1] * fft.next_fast_len(-(-padded // steps[-1]))
    centres = np.arange(0.01, 20, 0.01)
    admissibility = (
        0.01 * math.sqrt(math.pi) * (np.exp(-((centres - MORLET_CENTRE) ** 2)) / centres).sum()
    )
    octaves = []
    for octave, step in enumerate(steps):
        scales = frame.smallest_scale * 2 ** (octave + np.arange(_VOICES)[:, None] / _VOICES)
        per_bin = 2 * np.pi * scales / size
        first = np.ceil((MORLET_CENTRE - _SIGMAS) / per_bin).astype(np.int64)
        offsets = (
            first + np.arange(math.ceil(2 * _SIGMAS / per_bin[0, 0]))
        ) * per_bin - MORLET_CENTRE
        gaussians = np.exp(-0.5 * offsets**2) * (offsets <= _SIGMAS)
        dual = gaussians * 2 * math.sqrt(math.pi) * math.log(2) / (admissibility * _VOICES)
        arrays = (gaussians.astype(np.float32), dual.astype(np.float32))
        octaves.append(_Octave(size // step, first[:, 0].copy(), *arrays))
    return size, octaves


def _unit_batches(traces: np.ndarray) -> list[np.ndarray]:
    """A few traces at a time, scaled so that their squares fit single precision."""
    scale = 1 / (max(traces.max(), -traces.min()) or 1.0)
    starts = range(0, len(traces), _TRACES_AT_ONCE)
    return [np.multiply(traces[i : i + _TRACES_AT_ONCE], scale, dtype=np.float32) for i in starts]


@kernel
def _add_phasors(values: np.ndarray, total: np.ndarray) -> None:
    sums = total.view(np.float32)
    for row in range(len(values)):
        parts = values[row].view(np.float32)
        for n in range(len(total)):
            real, imag = parts[2 * n], parts[2 * n + 1]
            scale = np.float32(1) / np.sqrt(real * real + imag * imag + np.float32(1e-36))
            sums[2 * n] += real * scale
            sums[2 * n + 1] += imag * scale


@kernel
def _fold(
    spectra: np.ndarray, first_bins: np.ndarray, filters: np.ndarray, length: int
) -> np.ndarray:
    folded = np.zeros((len(spectra), len(filters), length), np.complex64)
    for trace in range(len(spectra)):
        for voice in range(len(filters)):
            done = 0
            while done < filters.shape[1]:
                start = (first_bins[voice] + done) % spectra.shape[1]
                count = min(filters.shape[1] - done, length - start % length)
                target = folded[trace, voice, start % length :]
                _add_product(spectra[trace, start:], filters[voice, done : done + count], target)
                done += count
    return folded


@kernel
def _unfold(
    folded: np.ndarray, first_bins: np.ndarray, filters: np.ndarray, spectrum: np.ndarray
) -> None:
    length = folded.shape[1]
    for voice in range(len(filters)):
        done = 0
        while done < filters.shape[1]:
            start = (first_bins[voice] + done) % len(spectrum)
            count = min(filters.shape[1] - done, length - start % length)
            source = folded[voice, start % length :]
            _add_product(source, filters[voice, done : done + count], spectrum[start:])
            done += count


@kernel
def _add_product(values: np.ndarray, factors: np.ndarray, target: np.ndarray) -> None:
    source, sums = values.view(np.float32), target.view(np.float32)
    for n in range(len(factors)):
        sums[2 * n] += source[2 * n] * factors[n]
        sums[2 * n + 1] += source[2 * n + 1] * factors[n]

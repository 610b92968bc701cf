"""A frame of Morlet wavelets, applied by FFT (Ventosa, Schimmel & Stutzmann 2017, GJI 211).

At scale s, in samples, a wavelet's spectrum is the Gaussian ``exp(-(s omega - w0)^2 / 2)``, with
omega in radians per sample. A "voice" is one of the scales within an octave.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from sastrugi.compute.jit import kernel

# w0. With this value, the envelope has fallen to one half at one period from its centre.
MORLET_CENTRE = math.pi * math.sqrt(2 / math.log(2))
# Scales to the octave. More would make the frame flatter, and each costs as much again.
VOICES = 4
# Gaussians are cut where they have fallen to 4e-5.
_SIGMAS = 4.5
# In samples. This wavelet's centre, at 0.42 cycles per sample, is close to the Nyquist frequency.
_SMALLEST_SCALE = 2.0
# The frame reaches beyond the band by this factor at each end, because it falls off towards its
# outermost scales. Empirical: a wider margin is flatter, and costs more octaves.
_BAND_MARGIN = 1.3
# Zeros after a trace keep its ends from wrapping onto each other: this many steps of the last
# octave, but no more than one in so many of the trace's samples. Both are empirical, and trade
# that wrapping against time.
_PADDING_STEPS = 10
_SAMPLES_PER_ZERO = 3
# The admissibility integral is summed in steps of s omega far below the Gaussian's width of one,
# and up to where nothing is left of it.
_INTEGRAL_STEP = 0.01
_INTEGRAL_END = 20


@dataclass(frozen=True)
class Frame:
    """Morlet wavelets of four scales to the octave, from `smallest_scale` in samples."""

    smallest_scale: float
    octaves: int

    @classmethod
    def covering(cls, low: float, high: float) -> Frame:
        """A frame that is flat between two frequencies, in cycles per sample.

        >>> Frame.covering(0.02, 0.2).octaves
        5
        """
        smallest = max(_SMALLEST_SCALE, MORLET_CENTRE / (2 * math.pi * high) / _BAND_MARGIN)
        largest = _BAND_MARGIN * MORLET_CENTRE / (2 * math.pi * low)
        # The last scale lies one voice short of a whole number of octaves.
        octaves = math.ceil(math.log2(largest / smallest) + 1 / VOICES)
        return cls(smallest, max(1, octaves))


@dataclass(frozen=True)
class Octave:
    """The wavelets of one octave, as spectra that are cut to where they are not zero.

    length: the number of coefficients in time of each voice.
    first_bins: (voices,), the FFT bin at which each voice's spectrum starts.
    analysis: float32 (voices, bins), the spectra that give the coefficients.
    synthesis: float32 (voices, bins), the spectra that turn coefficients back into a trace.
    """

    length: int
    first_bins: np.ndarray
    analysis: np.ndarray
    synthesis: np.ndarray

    def analyse(self, spectra: np.ndarray) -> np.ndarray:
        """The coefficients (traces, voices, length) of complex64 spectra (traces, FFT size)."""
        # Folding a spectrum onto `length` bins decimates its transform in time.
        folded = _fold(spectra, self.first_bins, self.analysis, self.length)
        return np.asarray(fft.ifft(folded, overwrite_x=True))

    def synthesise(self, coefficients: np.ndarray, spectrum: np.ndarray) -> None:
        """Add one trace's coefficients (voices, length) to its complex64 `spectrum` (FFT size,).

        After all octaves, the trace is the real part of the inverse FFT of that spectrum.
        """
        _unfold(fft.fft(coefficients), self.first_bins, self.synthesis, spectrum)


class FilterBank(NamedTuple):
    """A frame's `octaves`, from the shortest periods on, for an FFT of `size` samples."""

    size: int
    octaves: list[Octave]


@lru_cache(maxsize=64)
def filter_bank(frame: Frame, samples: int) -> FilterBank:
    """The wavelets of a frame, for traces of so many `samples`."""
    # The samples from one coefficient to the next double with each octave.
    steps = [int(frame.smallest_scale) * 2**octave for octave in range(frame.octaves)]
    padded = samples + min(samples // _SAMPLES_PER_ZERO, _PADDING_STEPS * steps[-1])
    size = steps[-1] * fft.next_fast_len(math.ceil(padded / steps[-1]))
    octaves = [_octave(frame, number, size, step) for number, step in enumerate(steps)]
    return FilterBank(size, octaves)


def _octave(frame: Frame, number: int, size: int, step: int) -> Octave:
    scales = frame.smallest_scale * 2 ** (number + np.arange(VOICES)[:, None] / VOICES)
    per_bin = 2 * np.pi * scales / size  # of s omega
    first_bins = np.ceil((MORLET_CENTRE - _SIGMAS) / per_bin).astype(np.int64)
    # The first voice is the widest in frequency.
    bins = first_bins + np.arange(math.ceil(2 * _SIGMAS / per_bin[0, 0]))
    offsets = bins * per_bin - MORLET_CENTRE
    analysis = np.where(offsets <= _SIGMAS, np.exp(-0.5 * offsets**2), 0)
    # Scaled so that analysis times synthesis sums to 2 over all voices, as only the positive
    # frequencies are kept.
    synthesis = analysis * 2 * math.sqrt(math.pi) * math.log(2) / (_admissibility() * VOICES)
    return Octave(
        length=size // step,
        first_bins=first_bins[:, 0].copy(),
        analysis=analysis.astype(np.float32),
        synthesis=synthesis.astype(np.float32),
    )


@lru_cache(maxsize=1)
def _admissibility() -> float:
    """sqrt(pi) times the integral of exp(-(omega - w0)^2) / omega."""
    omega = np.arange(_INTEGRAL_STEP, _INTEGRAL_END, _INTEGRAL_STEP)
    integrand = np.exp(-((omega - MORLET_CENTRE) ** 2)) / omega
    return float(_INTEGRAL_STEP * math.sqrt(math.pi) * integrand.sum())


@kernel
def _fold(
    spectra: np.ndarray, first_bins: np.ndarray, filters: np.ndarray, length: int
) -> np.ndarray:
    """Each spectrum times each filter, with its bins summed modulo `length`."""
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
    """Add to `spectrum` each voice's folded spectrum, repeated along its filter and times that."""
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
    """Add complex `values` times real `factors` to `target`, as far as the factors reach."""
    source, sums = values.view(np.float32), target.view(np.float32)
    for n in range(len(factors)):
        sums[2 * n] += source[2 * n] * factors[n]
        sums[2 * n + 1] += source[2 * n + 1] * factors[n]

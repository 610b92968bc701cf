"""The pass band, tapers, and filtering of a gappy day with its response removed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft


@dataclass(frozen=True)
class Band:
    """Flat between two periods, with cosine shoulders outside them and no phase shift."""

    shortest_s: float
    longest_s: float
    delta_s: float

    @property
    def corners_hz(self) -> tuple[float, float, float, float]:
        top = min(1.5 / self.shortest_s, 0.45 / self.delta_s)
        return 0.3 / self.longest_s, 1 / self.longest_s, 1 / self.shortest_s, top

    @property
    def taper_samples(self) -> int:
        return max(2, round(self.longest_s / self.delta_s))

    def shape(self, frequencies_hz: np.ndarray) -> np.ndarray:
        return cosine_window(frequencies_hz, self.corners_hz)


def cosine_window(positions: np.ndarray, corners: tuple[float, float, float, float]) -> np.ndarray:
    """Zero outside the outer corners, one between the inner ones."""
    return np.asarray(np.sin(0.5 * np.pi * np.interp(positions, corners, (0, 1, 1, 0))) ** 2)


@lru_cache(maxsize=32)
def ramp(size: int) -> np.ndarray:
    """Half a cosine that rises from just above zero to just below one."""
    return np.asarray(np.sin(0.5 * np.pi * (np.arange(size) + 0.5) / size) ** 2)


def edge_taper(size: int, edge: int) -> np.ndarray:
    """Ones, with a ramp of `edge` samples, or of one at least, at each end."""
    taper, edge = np.ones(size), max(1, edge)
    taper[:edge], taper[-edge:] = ramp(edge), ramp(edge)[::-1]
    return taper


def log_frequencies(shortest_s: float, longest_s: float, step: float) -> np.ndarray:
    """Ascending across a band of periods, at most `step` apart in their logarithm."""
    count = math.ceil(math.log(longest_s / shortest_s) / step) + 1
    return np.geomspace(1 / longest_s, 1 / shortest_s, count)


def stretches(valid: np.ndarray) -> list[tuple[int, int]]:
    """The index ranges in which a boolean array is true."""
    edges = np.flatnonzero(np.diff(valid, prepend=False, append=False))
    return [(int(a), int(b)) for a, b in edges.reshape(-1, 2)]


def filter_size(samples: int, band: Band) -> int:
    """An FFT length with room for the filter's tails, so that midnight does not wrap around."""
    return int(fft.next_fast_len(samples + 10 * band.taper_samples, real=True))


def transfer_function(
    band: Band, size: int, response: tuple[np.ndarray, np.ndarray, np.ndarray] | None
) -> np.ndarray:
    """The band over the response, at the frequencies of a real FFT of `size` samples.

    `response` is frequencies, gains and unwrapped phases. There is no water level inside the
    band, where one would silently narrow it for an accelerometer or a geophone.
    """
    frequencies = fft.rfftfreq(size, band.delta_s)
    transfer = band.shape(frequencies).astype(np.complex128)
    if response is not None:
        known, gains, phases = response
        floor = 0.02 * gains[band.shape(known) > 0.999].min()
        inside = np.flatnonzero(transfer)
        at, known = np.log(frequencies[inside]), np.log(known)
        log_gains = np.interp(at, known, np.log(np.maximum(gains, floor)))
        transfer[inside] *= np.exp(-log_gains - 1j * np.interp(at, known, phases))
    return transfer


def filter_stretches(
    day: np.ndarray, spans: list[tuple[int, int]], band: Band, transfer: np.ndarray
) -> np.ndarray:
    """Detrend and taper each span of `day`, apply `transfer`, and leave zero between the spans.

    The trend is the line through the span's two ends: tides and drift then leave the taper
    no step to turn into ringing. Each span must be two tapers long or more.
    """
    edge = band.taper_samples
    padded = np.zeros(filter_size(len(day), band))
    taper = np.zeros(len(day))
    for first, stop in spans:
        values = day[first:stop]
        head, tail = values[:edge].mean(), values[-edge:].mean()
        along = (np.arange(len(values)) - (edge - 1) / 2) / (len(values) - edge)
        padded[first:stop] = values - head - (tail - head) * along
        taper[first:stop] = 1
        taper[first : first + edge] = ramp(edge)
        taper[stop - edge : stop] = ramp(edge)[::-1]
    padded[: len(day)] *= taper
    return np.asarray(fft.irfft(fft.rfft(padded) * transfer, len(padded))[: len(day)] * taper)

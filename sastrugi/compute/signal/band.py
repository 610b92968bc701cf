"""The pass band, tapers, and filtering of a gappy day with its response removed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

# The shoulders reach zero at these multiples of the band's lowest and highest frequency. Both are
# empirical: wider shoulders ring less, but let in more from outside the band.
_LOW_SHOULDER = 0.3
_HIGH_SHOULDER = 1.5
# In cycles per sample: the upper shoulder must end short of the Nyquist frequency, 0.5.
_HIGHEST_CORNER = 0.45
# The band counts as flat where its shape is above this, which allows for rounding at the corners.
_FLAT_LEVEL = 0.999
# Even the shortest taper has this many samples, so that it is a slope and not a single step.
_MIN_TAPER_SAMPLES = 2
# Zeros after the day, in longest periods. Empirical: more of them cost time, and with fewer the
# filter's tails wrap around midnight.
_PADDING_PERIODS = 10
# On the shoulders a gain counts as at least this share of the lowest gain in the flat band.
# Empirical: a lower floor follows the response further, and amplifies more of the sensor's noise.
_SHOULDER_WATER_LEVEL = 0.02


class Corners(NamedTuple):
    """Ascending frequencies in Hz: a band is one between the passes and zero beyond the stops."""

    low_stop: float
    low_pass: float
    high_pass: float
    high_stop: float


class Span(NamedTuple):
    """The samples from index `first` up to, but not including, `stop`."""

    first: int
    stop: int


class Response(NamedTuple):
    """An instrument's response, as three arrays of shape (frequencies,).

    `frequencies_hz` ascend, `gains` are in counts per m/s, and `phases_rad` are unwrapped.
    """

    frequencies_hz: np.ndarray
    gains: np.ndarray
    phases_rad: np.ndarray


@dataclass(frozen=True)
class Band:
    """Flat between two periods, with cosine shoulders outside them and no phase shift.

    `delta_s` is the sampling interval of the records that it filters.

    >>> band = Band(shortest_s=5, longest_s=50, delta_s=1)
    >>> band.shape(np.array([0.005, 0.1, 0.25, 0.4])).round(3).tolist()
    [0.0, 1.0, 0.5, 0.0]
    """

    shortest_s: float
    longest_s: float
    delta_s: float

    @property
    def corners_hz(self) -> Corners:
        """Where the shoulders begin and end."""
        return Corners(
            low_stop=_LOW_SHOULDER / self.longest_s,
            low_pass=1 / self.longest_s,
            high_pass=1 / self.shortest_s,
            high_stop=min(_HIGH_SHOULDER / self.shortest_s, _HIGHEST_CORNER / self.delta_s),
        )

    @property
    def taper_samples(self) -> int:
        """The length of the taper at each end of a record: one longest period."""
        return max(_MIN_TAPER_SAMPLES, round(self.longest_s / self.delta_s))

    def shape(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """The band's gain, from 0 to 1, at each frequency."""
        return cosine_window(frequencies_hz, self.corners_hz)

    def is_flat_at(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """Whether each frequency passes at full amplitude."""
        return self.shape(frequencies_hz) > _FLAT_LEVEL


def cosine_window(positions: np.ndarray, corners: tuple[float, float, float, float]) -> np.ndarray:
    """Zero outside the outer corners, one between the inner ones, and half a cosine in between.

    The corners ascend, and have the unit of `positions`.
    """
    trapezoid = np.interp(positions, corners, (0, 1, 1, 0))
    return np.asarray(np.sin(0.5 * np.pi * trapezoid) ** 2)


@lru_cache(maxsize=32)
def ramp(size: int) -> np.ndarray:
    """Half a cosine of `size` samples that rises from just above zero to just below one.

    Callers share the array, so they must not write to it.
    """
    return np.asarray(np.sin(0.5 * np.pi * (np.arange(size) + 0.5) / size) ** 2)


def edge_taper(size: int, edge: int) -> np.ndarray:
    """`size` ones, with a ramp of `edge` samples, or of one at least, at each end."""
    edge = max(1, edge)
    taper = np.ones(size)
    taper[:edge] = ramp(edge)
    taper[-edge:] = ramp(edge)[::-1]
    return taper


def log_frequencies(shortest_s: float, longest_s: float, step: float) -> np.ndarray:
    """Ascending frequencies in Hz across a band, at most `step` apart in natural logarithm."""
    count = math.ceil(math.log(longest_s / shortest_s) / step) + 1
    return np.geomspace(1 / longest_s, 1 / shortest_s, count)


def stretches(valid: np.ndarray) -> list[Span]:
    """The spans in which a boolean array of one dimension is true.

    >>> stretches(np.array([True, True, False, True]))
    [Span(first=0, stop=2), Span(first=3, stop=4)]
    """
    edges = np.flatnonzero(np.diff(valid, prepend=False, append=False))
    return [Span(int(first), int(stop)) for first, stop in edges.reshape(-1, 2)]


def filter_size(samples: int, band: Band) -> int:
    """An FFT length with room for the filter's tails, so that midnight does not wrap around."""
    return int(fft.next_fast_len(samples + _PADDING_PERIODS * band.taper_samples, real=True))


def transfer_function(band: Band, size: int, response: Response | None) -> np.ndarray:
    """The band over the response, at the ``size // 2 + 1`` frequencies of a real FFT.

    The result is complex and in m/s per count; without a response it is the band alone. There is
    no water level inside the band, where one would silently narrow it for an accelerometer or a
    geophone.
    """
    frequencies_hz = fft.rfftfreq(size, band.delta_s)
    transfer = band.shape(frequencies_hz).astype(np.complex128)
    if response is None:
        return transfer
    floor = _SHOULDER_WATER_LEVEL * response.gains[band.is_flat_at(response.frequencies_hz)].min()
    passed = np.flatnonzero(transfer)
    log_wanted = np.log(frequencies_hz[passed])
    log_known = np.log(response.frequencies_hz)
    log_gains = np.interp(log_wanted, log_known, np.log(np.maximum(response.gains, floor)))
    phases_rad = np.interp(log_wanted, log_known, response.phases_rad)
    transfer[passed] *= np.exp(-log_gains - 1j * phases_rad)
    return transfer


def filter_stretches(
    samples: np.ndarray, spans: list[Span], band: Band, transfer: np.ndarray, size: int
) -> np.ndarray:
    """Detrend and taper each span of `samples`, apply `transfer`, and leave zero between them.

    The result is as long as `samples`. `transfer` is the `transfer_function` of a `filter_size`
    that holds them. Each span must be two tapers long or more.
    """
    padded = np.zeros(size)
    for first, stop in spans:
        _detrend(samples[first:stop], band.taper_samples, padded[first:stop])
    _taper(padded, spans, band.taper_samples)
    spectrum = fft.rfft(padded)
    spectrum *= transfer
    filtered = np.asarray(fft.irfft(spectrum, size)[: len(samples)])
    _taper(filtered, spans, band.taper_samples)
    return filtered


def _taper(samples: np.ndarray, spans: list[Span], edge: int) -> None:
    """Ramp both ends of each of the ascending `spans`, and zero what lies between them."""
    done = 0
    for first, stop in spans:
        samples[done:first] = 0
        samples[first : first + edge] *= ramp(edge)
        samples[stop - edge : stop] *= ramp(edge)[::-1]
        done = stop
    samples[done:] = 0


def _detrend(values: np.ndarray, edge: int, target: np.ndarray) -> None:
    """Write `values` less the line through the means of their first and last `edge` samples.

    With both ends at zero, tides and drift leave the taper no step to turn into ringing.
    """
    head, tail = values[:edge].mean(), values[-edge:].mean()
    slope = (tail - head) / (len(values) - edge)
    np.multiply(np.arange(len(values), dtype=float), -slope, out=target)
    target += values
    target -= head - slope * (edge - 1) / 2

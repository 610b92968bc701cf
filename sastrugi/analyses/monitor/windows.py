"""Choose the lags of a pair's correlations that are compared."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.analyses.monitor.settings import MonitorSettings
from sastrugi.compute.monitoring.velocity_change import Comparison, Window
from sastrugi.engine.settings import Settings
from sastrugi.steps.measure.settings import MeasureSettings
from sastrugi.steps.stack.substacks import Substacks

# The coda's length, in the band's longest periods. Empirical: later lags shift more for the same
# dv/v, but sink into the noise.
_CODA_PERIODS = 15
# A coda is steady if two halves of the data correlate this well in it. Empirical: a lower limit
# takes noisier codas, and a higher one more direct waves, which moving sources shift.
_STEADY_CORRELATION = 0.7
# Where there is no direct wave to fall back on, the coda's end is brought in to these lengths in
# turn. Each has about half of the noise of the one before, and the last is just long enough.
_SHORTER_CODA_PERIODS = (8, 4, 2.5)
# So many longest periods are kept beyond the window, so that the band-pass does not ring into it
# from the cut. Empirical: more cost time.
_MARGIN_PERIODS = 5


class Excerpt(NamedTuple):
    """A part of a pair's lags.

    name : coda, direct or given
    kept : (lags,), true for the stored samples that are needed
    window : the window on those samples
    is_cut : whether the stored lags end before the window should
    gains : the weight of each of those samples
    """

    name: str
    kept: np.ndarray
    window: Window
    is_cut: bool
    gains: np.ndarray | float = 1.0

    def linear_stack(self, substacks: Substacks) -> np.ndarray:
        """The kept samples of the linear stack of `substacks`."""
        return np.asarray(substacks.linear[self.kept] * self.gains)

    def compare(self, current: Substacks, reference: Substacks) -> Comparison:
        """The comparison of two linear stacks in the window."""
        return Comparison(self.linear_stack(current), self.linear_stack(reference), self.window)

    def without_lag_zero(self) -> Excerpt:
        """With the first longest period faded out.

        An autocorrelation's peak there is the noise's own, and no change of the earth stretches it.
        It dwarfs the echoes, and a band-pass would spread it over them and pull dv/v to zero.
        """
        _, longest_s = self.window.band_s
        rise = np.clip(2 * np.abs(self.window.times_s) / longest_s - 1, 0, 1)
        return self._replace(gains=np.sin(np.pi / 2 * rise) ** 2)


def chosen_excerpt(
    substacks: Substacks, band_s: tuple[float, float], distance_km: float, settings: Settings
) -> Excerpt:
    """The lags that ``monitor.window`` asks for."""
    monitor = settings[MonitorSettings]
    _, longest_s = band_s

    def excerpt(name: str, lags_s: tuple[float, float]) -> Excerpt:
        whole = _excerpt(name, lags_s, substacks, band_s, monitor.max_change)
        return whole if distance_km else whole.without_lag_zero()

    if not isinstance(monitor.window, str):
        return excerpt("given", monitor.window)
    _, start_s = direct_lags_s = _direct_lags_s(band_s, distance_km, settings)
    direct = excerpt("direct", direct_lags_s)
    if monitor.window == "direct":
        return direct
    coda = excerpt("coda", (start_s, start_s + _CODA_PERIODS * longest_s))
    if direct.window.is_long_enough:
        is_coda = monitor.window == "coda" or _is_steady(coda, substacks, monitor.max_change)
        return coda if is_coda else direct
    shorter = [excerpt("coda", (start_s, start_s + n * longest_s)) for n in _SHORTER_CODA_PERIODS]
    steady = (one for one in (coda, *shorter) if _is_steady(one, substacks, monitor.max_change))
    return next(steady, coda)


def direct_wave(
    substacks: Substacks, band_s: tuple[float, float], distance_km: float, settings: Settings
) -> Excerpt:
    """The lags of ``measure.velocity_window_km_s``, widened by the band's longest period."""
    lags_s = _direct_lags_s(band_s, distance_km, settings)
    return _excerpt("direct", lags_s, substacks, band_s, settings[MonitorSettings].max_change)


def _direct_lags_s(
    band_s: tuple[float, float], distance_km: float, settings: Settings
) -> tuple[float, float]:
    slow, fast = settings[MeasureSettings].velocity_window_km_s
    _, longest_s = band_s
    return max(0, distance_km / fast - longest_s), distance_km / slow + longest_s


def _excerpt(
    name: str,
    lags_s: tuple[float, float],
    substacks: Substacks,
    band_s: tuple[float, float],
    max_change: float,
) -> Excerpt:
    """The window ends early if the stored lags would not cover it at the largest stretch."""
    first_s, wanted_s = lags_s
    _, longest_s = band_s
    last_s = min(wanted_s, -substacks.lag_start_s / (1 + max_change))
    times_s = substacks.lag_start_s + substacks.delta_s * np.arange(substacks.traces.shape[1])
    kept = np.abs(times_s) <= last_s * (1 + max_change) + _MARGIN_PERIODS * longest_s
    return Excerpt(name, kept, Window(times_s[kept], (first_s, last_s), band_s), last_s < wanted_s)


def _is_steady(excerpt: Excerpt, substacks: Substacks, max_change: float) -> bool:
    """Whether the even and the odd substacks give the same waveform in the excerpt."""
    count = len(substacks.traces)
    if count < 2 or not excerpt.window.is_long_enough:
        return False
    even, odd = substacks.take(range(0, count, 2)), substacks.take(range(1, count, 2))
    return excerpt.compare(even, odd).stretching(max_change, _STEADY_CORRELATION).reason is None

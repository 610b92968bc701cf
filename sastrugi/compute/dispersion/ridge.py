"""Follow one ridge through a whole frequency-time diagram, by dynamic programming."""

from __future__ import annotations

import math

import numpy as np

from sastrugi.compute.jit import kernel

_PEAKS = 6
# Costs are per 5 % of period. A peak that is not its row's highest costs its log amplitude
# ratio, but never more than leaving the row out: a weak, continuous mode beats a strong piece
# of another.
_MAX_PEAK_COST = 1.0
_SKIP_COST = 1.2
_MAX_SKIPPED = 5
# Group velocity may change as fast as period does for free; a jump beyond costs this much
# per unit of log time, which makes one of 10 % as dear as 40 % of period off the top.
_FREE_SLOPE = 1.0
_JUMP_COST = 80.0
_MAX_GUIDE_COST = 0.8


@kernel
def find_peaks(
    analytic: np.ndarray,
    step_s: float,
    first_s: float,
    last_s: float,
    times: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Fill each row of `times` and `heights` with its highest envelope maxima between two times."""
    first = max(1, int(first_s / step_s))
    stop = min(analytic.shape[1] - 1, int(last_s / step_s) + 2)
    power = np.empty(max(0, stop - first + 2), np.float32)
    for row in range(len(analytic)):
        parts = analytic[row, first - 1 : stop + 1].view(np.float32)
        for n in range(len(power)):
            power[n] = parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1]
        for n in range(1, len(power) - 1):
            if power[n] > power[n - 1] and power[n] >= power[n + 1]:
                weakest = np.argmin(heights[row])
                if power[n] <= heights[row, weakest] ** 2:
                    continue
                before, after = (power[n - 1] + 1e-30) / power[n], (power[n + 1] + 1e-30) / power[n]
                before, after = math.log(before), math.log(after)
                shift = 0.5 * (before - after) / (before + after - 1e-30)
                time = (first - 1 + n + shift) * step_s
                if first_s <= time <= last_s:
                    times[row, weakest] = time
                    heights[row, weakest] = math.sqrt(power[n]) * math.exp(
                        0.125 * (after - before) * shift
                    )


def empty_peaks(rows: int) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros((rows, _PEAKS)), np.zeros((rows, _PEAKS))


@kernel
def track(
    times: np.ndarray,
    heights: np.ndarray,
    noise: np.ndarray,
    log_step: float,
    guide_times: np.ndarray,
    guide_spread: np.ndarray,
) -> np.ndarray:
    """The ridge's time in each row, NaN where it has none.

    Rows are `log_step` apart in log period. Rows that stand little above their `noise` have
    little say. `guide_times`, where not NaN, favour peaks within their relative spread.
    """
    rows, peaks = times.shape
    say, skipped = np.empty(rows), np.zeros(rows + 1)
    for row in range(rows):
        say[row] = min(1.0, max(0.15, (heights[row].max() / (noise[row] + 1e-30) - 2) / 3))
        skipped[row + 1] = skipped[row] + _SKIP_COST * say[row] * log_step / 0.05
    logs = np.log(np.maximum(times, 1e-30))
    total, origin = np.full((rows, peaks), np.inf), np.full((rows, peaks), -1)
    best, end = np.inf, -1
    for row in range(rows):
        top = heights[row].max()
        for peak in range(peaks):
            if heights[row, peak] <= 0:
                continue
            cheapest = skipped[row]
            for before in range(max(0, row - 1 - _MAX_SKIPPED), row):
                free = _FREE_SLOPE * log_step * (1 + 0.5 * (row - before - 1))
                price = _JUMP_COST * max(say[row], say[before])
                for other in range(peaks):
                    jump = max(0.0, abs(logs[row, peak] - logs[before, other]) - free)
                    cost = total[before, other] + skipped[row] - skipped[before + 1] + price * jump
                    if cost < cheapest:
                        cheapest, origin[row, peak] = cost, before * peaks + other
            own = say[row] * min(_MAX_PEAK_COST, math.log(top / heights[row, peak]))
            if guide_times[row] > 0:
                off = (logs[row, peak] - math.log(guide_times[row])) / guide_spread[row]
                own += min(_MAX_GUIDE_COST, 0.05 * off * off) - _MAX_GUIDE_COST
            total[row, peak] = cheapest + own * log_step / 0.05
            if total[row, peak] + skipped[rows] - skipped[row + 1] < best:
                best, end = total[row, peak] + skipped[rows] - skipped[row + 1], row * peaks + peak
    ridge = np.full(rows, np.nan)
    while end >= 0:
        ridge[end // peaks] = times[end // peaks, end % peaks]
        end = origin[end // peaks, end % peaks]
    return ridge

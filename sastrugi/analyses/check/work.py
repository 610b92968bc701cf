"""Check one station against its partners."""

from __future__ import annotations

import numpy as np

from sastrugi.analyses.check.settings import CheckSettings
from sastrugi.compute.monitoring import polarity
from sastrugi.compute.monitoring.clocks import Aligner, History, Partner
from sastrugi.compute.signal.band import Band, stretches
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.correlate.spans import span_of
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack import substacks

FASTEST_KM_S = 5.5
# Uneven sources make stacks lopsided, so symmetry needs a larger error than a change does.
_SYMMETRY_FACTOR = 2
_SURE_SIGMAS = 3
_CHANCE_SYMMETRY = 0.25


def check_station(
    study: Study, station: str, distances_km: dict[substacks.Key, float], units: list[str]
) -> Results:
    settings = study.settings
    band = Band(*settings[PrepareSettings].period_band_s, settings[PrepareSettings].delta_s)
    least_s, largest_s = settings[CheckSettings].limits_s(settings[PrepareSettings].period_band_s)
    found = substacks.read(study, units, distances_km, as_recorded=True)
    length, slowest = (
        settings[CorrelateSettings].substack_days,
        settings[CorrelateSettings].min_velocity_km_s,
    )
    spans = {key: [span_of(day, length) for day in own.start_days] for key, own in found.items()}
    bins = {span: n for n, span in enumerate(sorted({s for own in spans.values() for s in own}))}
    partners = [
        Partner(
            own.traces if key[1] == station else own.traces[:, ::-1],
            (own.weights / own.weights.max()).astype(np.float32),
            np.array([bins[span] for span in spans[key]]),
            (distances_km[key] / FASTEST_KM_S, distances_km[key] / slowest + 2 * band.shortest_s),
        )
        for key, own in found.items()
    ]
    aligner = Aligner(partners, len(bins), band, largest_s)
    history = _confirmed(aligner, aligner.history(), least_s)
    history = _anchored(aligner, history, least_s)
    centres_s = aligner.centres_s(history)
    offset_s = _offset_s(centres_s, least_s)
    history = History(history.shifts_s + offset_s, history.signs)
    frequencies = polarity.frequencies_hz(*settings[PrepareSettings].period_band_s)
    phases = []
    for key, stack, centre_s in zip(found, aligner.stacks(history), centres_s, strict=True):
        folded = (stack + np.roll(stack[::-1], 1))[: found[key].zero + 1]
        last_s = distances_km[key] / slowest
        phases.append(
            {
                "station": station,
                "partner": key[key[0] == station],
                "distance_km": distances_km[key],
                "centre_s": centre_s - offset_s,
                "lags_rad": polarity.phase_lags(folded, band.delta_s, last_s, frequencies),
            }
        )
    heard = np.bincount(np.concatenate([own.bins for own in partners]))
    faults_s = _levels_s(history.shifts_s, least_s)
    rows = [
        {"station": station, "start_day": first, "end_day": last, "partners": heard[n]}
        | {"error_s": history.shifts_s[n], "fault_s": faults_s[n], "sign": history.signs[n]}
        for (first, last), n in bins.items()
    ]
    return {"station_histories": rows if len(partners) > 1 else [], "station_phases": phases}


def _confirmed(aligner: Aligner, history: History, least_s: float) -> History:
    """Only the episodes that most partners see, two or more, and clearly: the rest are chance, or a
    partner's."""
    shifts_s, signs = history.shifts_s.copy(), history.signs.copy()
    for first, stop in stretches((np.abs(shifts_s) >= least_s) | (signs < 0)):
        during = np.zeros(len(signs), bool)
        during[first:stop] = True
        gains = aligner.votes(history, during)
        gains = gains[np.isfinite(gains)]
        most = np.count_nonzero(gains > 0) >= max(2, 0.66 * len(gains))
        if not most or gains.sum() < _SURE_SIGMAS * np.sqrt(len(gains)):
            shifts_s[during], signs[during] = 0, 1
    return History(shifts_s, signs)


def _anchored(aligner: Aligner, history: History, least_s: float) -> History:
    """Relative to the lasting state whose stacks are most symmetric, if one clearly is."""
    levels, counts = np.unique(_levels_s(history.shifts_s, least_s), return_counts=True)
    lasting = np.union1d(levels[counts >= 0.1 * counts.sum()], [0])
    partners = len(aligner.partners)
    scores = np.array(
        [aligner.symmetry(history, np.full(partners, -own)).mean() for own in lasting]
    )
    scores[lasting == 0] += _CHANCE_SYMMETRY / np.sqrt(partners)
    return History(history.shifts_s - lasting[np.argmax(scores)], history.signs)


def _offset_s(centres_s: np.ndarray, least_s: float) -> float:
    """The error that the clock has throughout, if the partners agree on one."""
    clear = centres_s[np.isfinite(centres_s)]
    if len(clear) < max(2, len(centres_s) / 2):
        return 0.0
    centre = float(np.median(clear))
    error = 1.86 * np.median(np.abs(clear - centre)) / np.sqrt(len(clear))
    agree = np.mean(np.abs(clear - centre) < np.abs(clear))
    return (
        centre
        if abs(centre) >= max(4 * error, _SYMMETRY_FACTOR * least_s) and agree >= 0.75
        else 0.0
    )


def _levels_s(shifts_s: np.ndarray, least_s: float) -> np.ndarray:
    """The errors as steps: 0 below `least_s`, and a new level whenever they drift by half of it."""
    levels = np.zeros(len(shifts_s))
    for first, stop in stretches(np.abs(shifts_s) >= least_s):
        start = first
        for end in range(first + 1, stop + 1):
            if end == stop or np.ptp(shifts_s[start : end + 1]) > least_s * 0.501:
                levels[start:end], start = shifts_s[start:end].mean(), end
    return levels

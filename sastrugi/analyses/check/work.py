"""Check one station against its partners."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sastrugi.analyses.check.settings import CheckSettings
from sastrugi.compute.monitoring import polarity
from sastrugi.compute.monitoring.clocks import Aligner, History, Partner
from sastrugi.compute.signal.band import Band, stretches
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.correlate.spans import DaySpan, span_of
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack import substacks

Row = dict[str, Any]

# No surface wave is taken to be faster: this is above the shear velocity of the upper mantle.
FASTEST_KM_S = 5.5
# A wave packet lasts this many shortest periods beyond the slowest arrival. Empirical: more takes
# in more of a short path's wave, and more noise.
_PACKET_PERIODS = 2
# What one partner alone sees could be that partner's fault.
_FEWEST_PARTNERS = 2

# An episode counts if two thirds of the partners see it, which allows for a poor one in three ...
_AGREEING_SHARE = 0.66
# ... and if their votes add up to this many times what chance would give.
_SURE_SIGMAS = 3

# A state can be the right one only if it lasts this share of the time. Empirical: it keeps the
# many brief levels of a drift from competing.
_LASTING_SHARE = 0.1
# What one partner's symmetry may differ by chance; empirical. Another state must beat the longest
# by this over the root of the number of partners.
_CHANCE_SYMMETRY = 0.25

# Uneven sources make stacks lopsided, so symmetry needs a larger error than a change does.
_SYMMETRY_FACTOR = 2
# For Gaussian scatter, the error of the median of n values is this times their median deviation
# over the root of n: 1.4826 * sqrt(pi / 2).
_MEDIAN_ERROR_FACTOR = 1.86
# A lasting error must be this many of those errors, and this share of the partners must be nearer
# to it than to zero. Both are empirical, and trade missed errors against false alarms.
_OFFSET_SIGMAS = 4
_OFFSET_AGREEING_SHARE = 0.75

# A level of a drifting clock spans half of the least fault. The little more keeps rounding from
# splitting shifts that differ by just that, as one step of the default grid does.
_LEVEL_SHARE = 0.501


class _Path(NamedTuple):
    """The path to one partner. `incoming` says that positive lags are travel to the station."""

    partner: str
    incoming: bool
    distance_km: float
    substacks: substacks.Substacks
    spans: list[DaySpan]


def check_station(
    study: Study, station: str, distances_km: dict[substacks.Key, float], units: list[str]
) -> Results:
    """The station's history, and the phases of its paths once that history is undone.

    `distances_km` names the pairs with its partners, and `units` their files of `correlations`.
    """
    prepare_settings = study.settings[PrepareSettings]
    band = Band(*prepare_settings.period_band_s, prepare_settings.delta_s)
    least_s, largest_s = study.settings[CheckSettings].limits_s(prepare_settings.period_band_s)
    slowest_km_s = study.settings[CorrelateSettings].min_velocity_km_s
    paths = _read_paths(study, station, distances_km, units)
    spans = sorted({span for path in paths for span in path.spans})
    bin_of = {span: number for number, span in enumerate(spans)}
    partners = [_partner(path, bin_of, band, slowest_km_s) for path in paths]

    aligner = Aligner(partners, len(spans), band, largest_s)
    history = _confirmed(aligner, aligner.history(), least_s)
    history = _anchored(aligner, history, least_s)
    centres_s = aligner.centres_s(history)
    offset_s = _offset_s(centres_s, least_s)
    history = History(history.shifts_s + offset_s, history.signs)

    phases = [
        {
            "station": station,
            "partner": path.partner,
            "distance_km": path.distance_km,
            "centre_s": centre_s - offset_s,
            "lags_rad": _phase_lags(path, stack, band, slowest_km_s),
        }
        for path, stack, centre_s in zip(paths, aligner.stacks(history), centres_s, strict=True)
    ]
    rows = []
    if len(partners) >= _FEWEST_PARTNERS:
        rows = _history_rows(station, spans, partners, history, least_s)
    return {"station_histories": rows, "station_phases": phases}


def _read_paths(
    study: Study, station: str, distances_km: dict[substacks.Key, float], units: list[str]
) -> list[_Path]:
    days = study.settings[CorrelateSettings].substack_days
    paths = []
    for key, recorded in substacks.read(study, units, distances_km, as_recorded=True).items():
        station_a, station_b, _ = key
        incoming = station_b == station
        partner = station_a if incoming else station_b
        spans = [span_of(day, days) for day in recorded.start_days]
        paths.append(_Path(partner, incoming, distances_km[key], recorded, spans))
    return paths


def _partner(path: _Path, bin_of: dict[DaySpan, int], band: Band, slowest_km_s: float) -> Partner:
    traces, weights = path.substacks.traces, path.substacks.weights
    last_s = path.distance_km / slowest_km_s + _PACKET_PERIODS * band.shortest_s
    return Partner(
        traces=traces if path.incoming else traces[:, ::-1],
        weights=(weights / weights.max()).astype(np.float32),
        bins=np.array([bin_of[span] for span in path.spans]),
        arrivals_s=(path.distance_km / FASTEST_KM_S, last_s),
    )


def _phase_lags(path: _Path, stack: np.ndarray, band: Band, slowest_km_s: float) -> np.ndarray:
    """Those of the sum of a stack's two sides. It has lag 0 first, and the negative lags last."""
    mirrored = np.roll(stack[::-1], 1)
    folded = (stack + mirrored)[: path.substacks.zero + 1]
    frequencies_hz = polarity.frequencies_hz(band.shortest_s, band.longest_s)
    last_s = path.distance_km / slowest_km_s
    return polarity.phase_lags(folded, band.delta_s, last_s, frequencies_hz)


def _history_rows(
    station: str, spans: list[DaySpan], partners: list[Partner], history: History, least_s: float
) -> list[Row]:
    partner_counts = np.bincount(np.concatenate([partner.bins for partner in partners]))
    faults_s = _levels_s(history.shifts_s, least_s)
    return [
        {
            "station": station,
            "start_day": start_day,
            "end_day": end_day,
            "partners": partner_counts[number],
            "error_s": history.shifts_s[number],
            "fault_s": faults_s[number],
            "sign": history.signs[number],
        }
        for number, (start_day, end_day) in enumerate(spans)
    ]


def _confirmed(aligner: Aligner, history: History, least_s: float) -> History:
    """The history with only those episodes that most partners see clearly. The others are chance,
    or a partner's fault."""
    shifts_s, signs = history.shifts_s.copy(), history.signs.copy()
    for first, stop in stretches((np.abs(shifts_s) >= least_s) | (signs < 0)):
        during = np.zeros(len(signs), bool)
        during[first:stop] = True
        votes = aligner.votes(history, during)
        votes = votes[np.isfinite(votes)]
        needed = max(_FEWEST_PARTNERS, _AGREEING_SHARE * len(votes))
        if np.count_nonzero(votes > 0) < needed or votes.sum() < _SURE_SIGMAS * np.sqrt(len(votes)):
            shifts_s[during], signs[during] = 0, 1
    return History(shifts_s, signs)


def _anchored(aligner: Aligner, history: History, least_s: float) -> History:
    """The history relative to the lasting state with the most symmetric stacks, if one clearly
    has them."""
    levels_s, counts = np.unique(_levels_s(history.shifts_s, least_s), return_counts=True)
    lasting_s = np.union1d(levels_s[counts >= _LASTING_SHARE * counts.sum()], [0])
    partners = len(aligner.partners)
    scores = np.array(
        [aligner.symmetry(history, np.full(partners, -level_s)).mean() for level_s in lasting_s]
    )
    scores[lasting_s == 0] += _CHANCE_SYMMETRY / np.sqrt(partners)
    return History(history.shifts_s - lasting_s[np.argmax(scores)], history.signs)


def _offset_s(centres_s: np.ndarray, least_s: float) -> float:
    """The error that the clock has throughout, if half of the partners show one and agree on it."""
    clear_s = centres_s[np.isfinite(centres_s)]
    if len(clear_s) < max(_FEWEST_PARTNERS, len(centres_s) / 2):
        return 0.0
    median_s = float(np.median(clear_s))
    deviations_s = np.abs(clear_s - median_s)
    error_s = _MEDIAN_ERROR_FACTOR * np.median(deviations_s) / np.sqrt(len(clear_s))
    is_large = abs(median_s) >= max(_OFFSET_SIGMAS * error_s, _SYMMETRY_FACTOR * least_s)
    is_agreed = np.mean(deviations_s < np.abs(clear_s)) >= _OFFSET_AGREEING_SHARE
    return median_s if is_large and is_agreed else 0.0


def _levels_s(shifts_s: np.ndarray, least_s: float) -> np.ndarray:
    """The errors as steps: 0 below `least_s`, and a new level whenever they drift by half of it."""
    levels_s = np.zeros(len(shifts_s))
    for first, stop in stretches(np.abs(shifts_s) >= least_s):
        start = first
        for end in range(first + 1, stop + 1):
            if end == stop or np.ptp(shifts_s[start : end + 1]) > _LEVEL_SHARE * least_s:
                levels_s[start:end] = shifts_s[start:end].mean()
                start = end
    return levels_s

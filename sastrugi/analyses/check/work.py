"""Check one station against its partners."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sastrugi.analyses.check.settings import CheckSettings
from sastrugi.analyses.check.verdict import FEWEST_PARTNERS, Verdict, examine
from sastrugi.compute.monitoring import polarity
from sastrugi.compute.monitoring.clocks import Aligner, Partner
from sastrugi.compute.signal.band import Band
from sastrugi.engine.settings import Settings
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

    `distances_km` names the pairs with its partners, and `units` the parts of their index.
    """
    recorded = substacks.read(study, units, distances_km, as_recorded=True)
    return check_substacks(station, recorded, distances_km, study.settings)


def check_substacks(
    station: str,
    recorded: dict[substacks.Key, substacks.Substacks],
    distances_km: dict[substacks.Key, float],
    settings: Settings,
) -> Results:
    """As `check_station`, from the substacks of the station's pairs."""
    prepare_settings, correlate_settings = settings[PrepareSettings], settings[CorrelateSettings]
    band = Band(*prepare_settings.period_band_s, prepare_settings.delta_s)
    least_s, largest_s = settings[CheckSettings].limits_s(prepare_settings.period_band_s)
    slowest_km_s = correlate_settings.min_velocity_km_s
    recorded = {key: one.resampled(band.delta_s) for key, one in recorded.items()}
    paths = _paths(station, recorded, distances_km, correlate_settings.substack_days)
    spans = sorted({span for path in paths for span in path.spans})
    bin_of = {span: number for number, span in enumerate(spans)}
    partners = [_partner(path, bin_of, band, slowest_km_s) for path in paths]

    aligner = Aligner(partners, len(spans), band, largest_s)
    verdict, centres_s = examine(aligner, least_s)
    stacks = aligner.stacks(verdict.history)
    phases = [
        {
            "station": station,
            "partner": path.partner,
            "distance_km": path.distance_km,
            "centre_s": centre_s,
            "lags_rad": _phase_lags(path, stack, band, slowest_km_s),
        }
        for path, stack, centre_s in zip(paths, stacks, centres_s, strict=True)
    ]
    rows = []
    if len(partners) >= FEWEST_PARTNERS:
        rows = _history_rows(station, spans, partners, verdict)
    return {"station_histories": rows, "station_phases": phases}


def _paths(
    station: str,
    by_pair: dict[substacks.Key, substacks.Substacks],
    distances_km: dict[substacks.Key, float],
    days: int,
) -> list[_Path]:
    paths = []
    for key, recorded in by_pair.items():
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
    station: str, spans: list[DaySpan], partners: list[Partner], verdict: Verdict
) -> list[Row]:
    partner_counts = np.bincount(np.concatenate([partner.bins for partner in partners]))
    return [
        {
            "station": station,
            "start_day": start_day,
            "end_day": end_day,
            "partners": partner_counts[number],
            "error_s": verdict.history.shifts_s[number],
            "fault_s": verdict.faults_s[number],
            "sigma_s": verdict.sigmas_s[number],
            "sign": verdict.history.signs[number],
            "dismissed": verdict.dismissed[number],
        }
        for number, (start_day, end_day) in enumerate(spans)
    ]

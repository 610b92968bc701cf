"""Which earthquakes are worth cutting at a station, and which of their records worth stacking."""

from __future__ import annotations

import math
from datetime import timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
from obspy.taup import TauPyModel
from scipy import signal

from sastrugi.analyses.ice.records import Record, Row, Window
from sastrugi.analyses.ice.settings import SAMPLES_PER_PERIOD, IceSettings
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, geodesic

# A magnitude from a SAC header has single precision, in which 5.6 is a little less than 5.6.
_MAGNITUDE_DECIMALS = 3
# No earthquake is deeper. The import of events has the same limit, but SAC headers have none.
_DEEPEST_KM = 800
# A window starts on a whole millisecond.
_START_DECIMALS = 3
# A rate that rounding has left this little under the least one still passes.
_RATE_SHARE = 0.999

# The signal is the loudest stretch of this length, as the help of ice.min_snr states.
_LOUDEST_S = 4
# The noise ends this long before ak135's P. Empirical: the real P can be early.
_EARLY_P_S = 3
# The order of the filter under which the two are compared. A low one rings briefly.
_FILTER_ORDER = 2
# A record must be longer than this many such stretches, to hold noise, P and some coda.
_FEWEST_STRETCHES = 3
# Keeps a silent start from causing a division by zero.
_TINY_POWER = 1e-300


class Located(NamedTuple):
    """An earthquake as seen from a station: its columns of `ice_events`, as far as they are known,
    and its window. If it is rejected there is no window, and the columns give the reason."""

    columns: Row
    window: Window | None


class Verdict(NamedTuple):
    """A record's ratio of signal to noise in rms, if it was measured; and any reason against it."""

    snr: float | None
    reason: str | None


class _Arrival(NamedTuple):
    """P in ak135: its travel time, its ray parameter, and the delay of pP as in `Window`."""

    time_s: float
    slowness_s_km: float
    pp_delay_s: float


def locate(event: Row, place: Row, settings: IceSettings) -> Located:
    """Apply the rules that need no records to an event, at the station of the row `place`."""
    row = {key: event[key] for key in ("time", "latitude", "longitude", "depth_km", "magnitude")}
    row["start_time"] = event.get("start_time")
    came_cut = row["start_time"] is not None
    if place["latitude"] is None:
        return Located(row | {"reason": "no coordinates: no metadata place the station"}, None)
    [distance_km], [back_azimuth_deg], _ = geodesic(
        place["latitude"], place["longitude"], event["latitude"], event["longitude"]
    )
    degrees = math.degrees(distance_km / EARTH_RADIUS_KM)
    row |= {"distance_deg": degrees, "back_azimuth_deg": back_azimuth_deg}
    if reason := _reason_against(event, degrees, came_cut, settings):
        return Located(row | {"reason": reason}, None)
    if (arrival := _arrival(event["depth_km"], degrees)) is None:
        return Located(row | {"reason": f"distance: ak135 has no P at {degrees:.1f} degrees"}, None)
    if came_cut:
        start = event["start_time"]
        length_s = (event["end_time"] - start).total_seconds()
    else:
        wait_s = round(arrival.time_s - settings.before_s, _START_DECIMALS)
        start = event["time"] + timedelta(seconds=wait_s)
        length_s = settings.before_s + settings.after_s
    slowness_s_km = arrival.slowness_s_km
    window = Window(start, length_s, came_cut, back_azimuth_deg, slowness_s_km, arrival.pp_delay_s)
    return Located(row | {"start_time": start, "slowness_s_km": slowness_s_km}, window)


def judge(record: Record, window: Window, settings: IceSettings) -> Verdict:
    """Apply the rules that need the record. The reason is the first rule that it fails."""
    low_hz, high_hz = settings.band_hz
    if record.rate_hz < SAMPLES_PER_PERIOD * high_hz * _RATE_SHARE:
        band = f"ice.band_hz, {low_hz:g} to {high_hz:g} Hz"
        return Verdict(None, f"sampling rate: {record.rate_hz:g} sps is too slow for {band}")
    snr = _snr(record, window, settings)
    if settings.reject_pp and window.pp_delay_s < settings.after_s:
        return Verdict(snr, f"pP: it follows P by {window.pp_delay_s:.1f} s")
    if record.flaw is not None:
        return Verdict(snr, record.flaw)
    if snr < settings.min_snr:
        return Verdict(snr, f"snr: {snr:.1f}, under {settings.min_snr:g}")
    return Verdict(snr, None)


def _reason_against(
    event: Row, degrees: float, came_cut: bool, settings: IceSettings
) -> str | None:
    magnitude = event["magnitude"]
    if magnitude is not None and round(magnitude, _MAGNITUDE_DECIMALS) < settings.min_magnitude:
        return f"magnitude: {magnitude:.3g}, under {settings.min_magnitude:g}"
    nearest, furthest = settings.distance_deg
    if not nearest <= degrees <= furthest:
        return f"distance: {degrees:.1f} degrees"
    if event["depth_km"] is None and not came_cut:
        return "depth: unknown, so the time of P is too"
    return None


@cache
def _ak135() -> TauPyModel:
    return TauPyModel("ak135")


def _arrival(depth_km: float | None, degrees: float) -> _Arrival | None:
    """None if there is no P at that distance. An unknown depth is taken as the surface."""
    source_km = min(max(depth_km or 0, 0), _DEEPEST_KM)
    phases = _ak135().get_travel_times(source_km, degrees, ["P", "Pdiff", "pP", "pPdiff"])
    direct = [phase for phase in phases if phase.name.startswith("P")]
    reflected = [phase for phase in phases if phase.name.startswith("pP")]
    if not direct:
        return None
    pp_delay_s = math.inf
    if reflected and depth_km is not None:
        pp_delay_s = reflected[0].time - direct[0].time
    return _Arrival(direct[0].time, direct[0].ray_param / EARTH_RADIUS_KM, pp_delay_s)


def _snr(record: Record, window: Window, settings: IceSettings) -> float:
    """The rms of the loudest stretch over that of the noise before P; 0 for too short a record."""
    rate_hz = settings.sampling_rate_hz
    stretch = round(_LOUDEST_S * rate_hz)
    if len(record.samples) <= _FEWEST_STRETCHES * stretch:
        return 0.0
    # Teleseismic P is strongest at low frequencies, so the band is widened down by an octave.
    low_hz, high_hz = settings.band_hz
    sections = signal.butter(_FILTER_ORDER, (low_hz / 2, high_hz), "band", fs=rate_hz, output="sos")
    samples = signal.detrend(record.samples)
    power = signal.sosfilt(sections, samples - samples[0]) ** 2
    levels = np.convolve(power, np.ones(stretch) / stretch, "valid")
    # Where P lies in a window that came cut is not known, so only its start is taken for noise.
    noise_end = stretch
    if not window.came_cut:
        noise_end = max(stretch, round((settings.before_s - _EARLY_P_S) * rate_hz))
    return math.sqrt(levels[stretch // 2 :].max() / (power[:noise_end].mean() + _TINY_POWER))

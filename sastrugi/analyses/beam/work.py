"""Beamform each window and band, on a grid that follows from the array's response."""

from __future__ import annotations

import math
from dataclasses import asdict
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np

from sastrugi.analyses import array
from sastrugi.analyses.beam.curve import SURFACE_S_KM, Part, curve_rows
from sastrugi.analyses.beam.settings import BeamSettings
from sastrugi.analyses.beam.tables import ARRAY_RESPONSES
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.compute.arrays.beams import (
    ArrayLimits,
    Beamformer,
    array_limits,
    band_frequencies,
    coherence_matrices,
    dominant_directions,
)
from sastrugi.compute.earth.geodesy import array_centre, east_north_km
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack.epochs import season_of
from sastrugi.steps.stack.settings import StackSettings

Row = dict[str, Any]

# Steps are counted from a grid's centre to its edge, and the time grows with their square.
# An "auto" step gives at least this many, so that a small array's peak is still well sampled.
_FEWEST_AUTO_STEPS = 10
# An "auto" edge stops at this many, if the alias limit lies further out.
_MOST_AUTO_STEPS = 75
# With fewer steps, every point but the centre lies on the edge.
_FEWEST_STEPS = 2
# This many make a million points, so more are taken for a mistake in the settings.
_MOST_STEPS = 500
# Keeps rounding from adding a step to an edge that is a whole number of them.
_ROUNDING_STEPS = 1e-9
# Measured: what one pair takes for each frequency, and for each slowness along the grid's side.
_BYTES_PER_COHERENCE = 56
_BYTES_PER_SLOWNESS = 64

_SURFACE_AZIMUTHS = """
    SELECT min_frequency_hz, max_frequency_hz, list(back_azimuth_deg)
    FROM beams
    WHERE NOT at_edge AND slowness_s_km >= ?
    GROUP BY ALL
    ORDER BY min_frequency_hz, max_frequency_hz
"""


class _Grid(NamedTuple):
    """A grid of slownesses, as in the columns of `array_responses`."""

    step_s_km: float
    max_slowness_s_km: float


def pair_bytes(study: Study, stations: array.Array) -> float:
    """About the memory that a unit needs for each pair of stations."""
    settings = study.settings[BeamSettings]
    bands = settings.bands(study.settings[PrepareSettings].period_band_s)
    frequencies = sum(len(band_frequencies(*band, stations.window_s)) for band in bands)
    edge, step, steps = settings.max_slowness_s_km, settings.step_s_km, float(_MOST_AUTO_STEPS)
    if edge != "auto" and step != "auto":
        steps = edge / step
    return _BYTES_PER_COHERENCE * frequencies + _BYTES_PER_SLOWNESS * (2 * steps + 1)


def responses(study: Study, stations: array.Array) -> Results:
    """Each band's limits and grid, and the beam of a vertical wave on that grid."""
    settings = study.settings[BeamSettings]
    latitude, longitude = array_centre(stations.latitudes, stations.longitudes)
    positions_km = east_north_km((latitude, longitude), stations.latitudes, stations.longitudes)
    bands = []
    for low_hz, high_hz in settings.bands(study.settings[PrepareSettings].period_band_s):
        limits = array_limits(positions_km, band_frequencies(low_hz, high_hz, stations.window_s))
        bands.append(
            {
                "min_frequency_hz": low_hz,
                "max_frequency_hz": high_hz,
                "latitude": latitude,
                "longitude": longitude,
                "stations": len(positions_km),
                **limits._asdict(),
                **_grid(limits, settings)._asdict(),
            }
        )
    patterns = [_vertical_beam(_beamformer(stations, band)) for band in bands]
    return {"array_responses": parquet.with_waveforms(ARRAY_RESPONSES, bands, response=patterns)}


def beam_day(study: Study, stations: array.Array, day: array.Day) -> Results:
    """The highest peak of each window in each band and its parts, or the reason to skip it."""
    settings, delta_s = study.settings[BeamSettings], study.settings[PrepareSettings].delta_s
    season = season_of(day.day, study.settings[StackSettings].seasons)
    bands = study.read("array_responses").drop_columns("response").to_pylist()
    formers = [_beamformer(stations, band) for band in bands]
    # A window is transformed once, for the frequencies of all bands.
    frequencies_hz = np.concatenate([former.frequencies_hz for former in formers])
    band_ends = np.cumsum([len(former.frequencies_hz) for former in formers])[:-1]
    beams, picks, skipped = [], [], []
    for window in stations.windows(study, day):
        start_time = datetime.combine(day.day, time()) + timedelta(seconds=window.start_s)
        if reason := _reason_to_skip(window, settings):
            skipped.append({"start_time": start_time, "reason": reason})
            continue
        row = {"start_time": start_time, "stations": len(window.stations), "season": season}
        by_band = np.split(coherence_matrices(window.samples, delta_s, frequencies_hz), band_ends)
        for band, former, matrices in zip(bands, formers, by_band, strict=True):
            whole, parts = _peaks(band, former, matrices, window, settings)
            beams.append(band | row | whole)
            picks += [row | part for part in parts]
    return {"beams": beams, "beam_picks": picks, "skipped_windows": skipped}


def find_curve(study: Study, stations: array.Array) -> Results:
    """The phase velocity in each part of each band."""
    parts = {}
    for band in study.read("array_responses").drop_columns("response").to_pylist():
        former = _beamformer(stations, band)
        for frequency_hz, part in former.parts.items():
            limits = array_limits(former.positions_km, former.frequencies_hz[part])
            parts[frequency_hz] = Part(limits, former.step_s_km)
    return {"beam_curve": curve_rows(study, parts)}


def find_sources(study: Study) -> Results:
    """Each band's dominant directions of surface waves."""
    with working(study, "beams") as database:
        bands = database.sql(_SURFACE_AZIMUTHS, params=[SURFACE_S_KM]).fetchall()
    rows = [
        {
            "min_frequency_hz": low_hz,
            "max_frequency_hz": high_hz,
            "back_azimuth_deg": direction.azimuth_deg,
            "share": direction.share,
        }
        for low_hz, high_hz, azimuths_deg in bands
        for direction in dominant_directions(np.array(azimuths_deg))
    ]
    return {"noise_sources": rows}


def _grid(limits: ArrayLimits, settings: BeamSettings) -> _Grid:
    if limits.resolution_s_km >= limits.alias_s_km:
        raise SastrugiError(
            "the stations lie nearly on a line, and cannot tell a wave's direction.\n"
            "Choose others with beam.stations."
        )
    step, edge = settings.step_s_km, settings.max_slowness_s_km
    if edge == "auto":
        edge = min(limits.alias_s_km, _MOST_AUTO_STEPS * limits.resolution_s_km / 2)
    if step == "auto":
        step = min(limits.resolution_s_km / 2, edge / _FEWEST_AUTO_STEPS)
    if not _FEWEST_STEPS <= edge / step <= _MOST_STEPS:
        raise UsageError(
            f"the beam's grid would have {edge / step:.0f} steps from its centre to its edge, "
            f"not {_FEWEST_STEPS} to {_MOST_STEPS}.\n"
            "Change beam.step_s_km or beam.max_slowness_s_km."
        )
    return _Grid(step, step * math.ceil(edge / step - _ROUNDING_STEPS))


def _beamformer(stations: array.Array, band: Row) -> Beamformer:
    """The one that a row of `array_responses` describes."""
    centre = band["latitude"], band["longitude"]
    return Beamformer(
        east_north_km(centre, stations.latitudes, stations.longitudes),
        band_frequencies(band["min_frequency_hz"], band["max_frequency_hz"], stations.window_s),
        band["step_s_km"],
        round(band["max_slowness_s_km"] / band["step_s_km"]),
    )


def _vertical_beam(former: Beamformer) -> np.ndarray:
    """A vertical wave reaches all stations at once, so all of its coherences are 1."""
    count = len(former.positions_km)
    matrices = np.ones((len(former.frequencies_hz), count, count), np.complex64)
    return former.power(matrices, np.arange(count), capon=False).ravel()


def _reason_to_skip(window: array.Window, settings: BeamSettings) -> str | None:
    if len(window.stations) < settings.min_stations:
        return f"stations: only {len(window.stations)} have no gap"
    if window.is_louder_than(settings.max_amplitude_ratio):
        return f"earthquake: {window.loudness:.1f} times the day's rms"
    return None


def _peaks(
    band: Row,
    former: Beamformer,
    matrices: np.ndarray,
    window: array.Window,
    settings: BeamSettings,
) -> tuple[Row, list[Row]]:
    """The columns that describe the peak of the whole band, and those for each of its parts."""
    capon, parts = settings.method == "capon", former.parts
    powers = [former.power(matrices, window.stations, capon, part) for part in parts.values()]
    picks = [
        asdict(former.peak_of(power)) | {"frequency_hz": frequency_hz}
        for frequency_hz, power in zip(parts, powers, strict=True)
    ]
    if settings.frequency == "coherent":
        return asdict(former.peak(matrices, window.stations, capon, coherent=True)), picks
    power = np.average(powers, axis=0, weights=[len(part) for part in parts.values()])
    centre_hz = math.sqrt(band["min_frequency_hz"] * band["max_frequency_hz"])
    return asdict(former.peak_of(power)) | {"frequency_hz": centre_hz}, picks

"""Beamform each window and band, on a grid that follows from the array's response."""

from __future__ import annotations

import math
from dataclasses import asdict
from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from sastrugi.analyses import array
from sastrugi.analyses.beam.settings import BeamSettings
from sastrugi.analyses.beam.tables import ARRAY_RESPONSES
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.compute.earth.geodesy import array_centre, east_north_km
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack.epochs import season_of
from sastrugi.steps.stack.settings import StackSettings
from sastrugi.wording import counted

if TYPE_CHECKING:
    from sastrugi.compute.arrays.beams import Beamformer

Row = dict[str, Any]
_AUTO_STEPS, _MOST_STEPS = (10, 75), 500
# Faster waves than this come steeply from below, and say nothing of surface waves' directions.
_SURFACE_S_KM = 0.18


def run(runner: Runner) -> None:
    study = runner.study
    stations, days = array.plan(study, study.settings[BeamSettings])
    layout = digest(stations.latitudes, stations.longitudes)
    runner.update(["array_responses"], [Unit("all", layout, responses, (study, stations))])
    units = [Unit(str(own.day), own.fingerprint, beam_day, (study, stations, own)) for own in days]
    runner.update(["beams", "skipped_windows"], units)
    summary = Unit("all", digest([day.fingerprint for day in days]), find_sources, (study,))
    runner.update(["noise_sources"], [summary])


def outcome(study: Study) -> str:
    skipped = study.read("skipped_windows")["reason"].to_pylist()
    if not (count := study.count("beams")):
        cause = skipped[0] if skipped else "no station records through a whole window"
        raise SastrugiError(
            f"no window has a beam: {cause}.\nShorten beam.window_s, or lower beam.min_stations."
        )
    lines = [f"{counted(count, 'beam')}; {counted(len(skipped), 'window')} skipped"]
    for row in study.read("array_responses").drop_columns("response").to_pylist():
        lines.append(
            f"{row['min_frequency_hz']:.3g} to {row['max_frequency_hz']:.3g} Hz: resolves "
            f"{row['resolution_s_km']:.2g} s/km, aliases from {row['alias_s_km']:.2g} s/km; "
            f"searched down to "
            f"{1 / row['max_slowness_s_km']:.2g} km/s"
        )
    return "\n".join(lines)


def responses(study: Study, stations: array.Array) -> Results:
    from sastrugi.compute.arrays.beams import array_limits, band_frequencies

    settings, rows, patterns = study.settings[BeamSettings], [], []
    centre = array_centre(stations.latitudes, stations.longitudes)
    positions = east_north_km(centre, stations.latitudes, stations.longitudes)
    for low, high in settings.bands(study.settings[PrepareSettings].period_band_s):
        resolution, alias = array_limits(positions, band_frequencies(low, high, stations.window_s))
        if resolution >= alias:
            raise SastrugiError(
                "the stations lie nearly on a line, and cannot tell a wave's direction.\n"
                "Choose others with beam.stations."
            )
        step, edge = settings.step_s_km, settings.max_slowness_s_km
        if edge == "auto":
            edge = min(alias, _AUTO_STEPS[1] * resolution / 2)
        if step == "auto":
            step = min(resolution / 2, edge / _AUTO_STEPS[0])
        if not 2 <= edge / step <= _MOST_STEPS:
            raise UsageError(
                f"the beam's grid would have {edge / step:.0f} steps from its centre to its edge, "
                f"not 2 to {_MOST_STEPS}.\nChange beam.step_s_km or beam.max_slowness_s_km."
            )
        row = {"min_frequency_hz": low, "max_frequency_hz": high, "stations": len(positions)}
        row |= {"latitude": centre[0], "longitude": centre[1], "step_s_km": step}
        row |= {"resolution_s_km": resolution, "alias_s_km": alias}
        rows.append(row | {"max_slowness_s_km": step * math.ceil(edge / step - 1e-9)})
        former = _beamformer(stations, rows[-1])
        ones = np.ones((len(former.frequencies_hz), len(positions), len(positions)), np.complex64)
        patterns.append(former.power(ones, np.arange(len(positions)), capon=False).ravel())
    return {"array_responses": parquet.with_waveforms(ARRAY_RESPONSES, rows, response=patterns)}


def beam_day(study: Study, stations: array.Array, day: array.Day) -> Results:
    from sastrugi.compute.arrays.beams import coherence_matrices

    settings, beams, skipped = study.settings[BeamSettings], [], []
    bands = study.read("array_responses").drop_columns("response").to_pylist()
    formers = [_beamformer(stations, band) for band in bands]
    frequencies = np.concatenate([former.frequencies_hz for former in formers])
    band_ends = np.cumsum([len(former.frequencies_hz) for former in formers])[:-1]
    capon, coherent = settings.method == "capon", settings.frequency == "coherent"
    for window in stations.windows(study, day):
        row: Row = {"start_time": datetime.combine(day.day, time()) + timedelta(0, window.start_s)}
        if len(window.stations) < settings.min_stations:
            skipped.append(row | {"reason": f"stations: only {len(window.stations)} have no gap"})
            continue
        if 0 < settings.max_amplitude_ratio < window.loudness:
            skipped.append(
                row | {"reason": f"earthquake: {window.loudness:.1f} times the day's rms"}
            )
            continue
        row |= {
            "stations": len(window.stations),
            "season": season_of(day.day, study.settings[StackSettings].seasons),
        }
        matrices = coherence_matrices(
            window.samples, study.settings[PrepareSettings].delta_s, frequencies
        )
        for band, former, own in zip(bands, formers, np.split(matrices, band_ends), strict=True):
            peak = asdict(former.peak(own, window.stations, capon, coherent))
            if not coherent:
                peak["frequency_hz"] = math.sqrt(
                    band["min_frequency_hz"] * band["max_frequency_hz"]
                )
            beams.append(band | row | peak)
    return {"beams": beams, "skipped_windows": skipped}


def find_sources(study: Study) -> Results:
    from sastrugi.compute.arrays.beams import dominant_directions

    with working(study, "beams") as database:
        bands = database.sql(
            """SELECT min_frequency_hz, max_frequency_hz, list(back_azimuth_deg) FROM beams
            WHERE NOT at_edge AND slowness_s_km >= ? GROUP BY ALL ORDER BY 1, 2""",
            params=[_SURFACE_S_KM],
        ).fetchall()
    rows = [
        {
            "min_frequency_hz": low,
            "max_frequency_hz": high,
            "back_azimuth_deg": mode,
            "share": share,
        }
        for low, high, azimuths in bands
        for mode, share in dominant_directions(np.array(azimuths))
    ]
    return {"noise_sources": rows}


def _beamformer(stations: array.Array, band: Row) -> Beamformer:
    from sastrugi.compute.arrays.beams import Beamformer, band_frequencies

    centre = band["latitude"], band["longitude"]
    return Beamformer(
        east_north_km(centre, stations.latitudes, stations.longitudes),
        band_frequencies(band["min_frequency_hz"], band["max_frequency_hz"], stations.window_s),
        band["step_s_km"],
        round(band["max_slowness_s_km"] / band["step_s_km"]),
    )

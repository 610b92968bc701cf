"""Plan the array's response, then the beams of each day, then their directions and curve."""

from __future__ import annotations

import math
import statistics

from sastrugi.analyses import array
from sastrugi.analyses.beam.settings import BeamSettings
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.wording import counted

# A longer curve is thinned, so that the outcome fits on a screen.
_PRINTED_POINTS = 16


def run(runner: Runner) -> None:
    """One unit for the responses, one for each day, one for the sources and one for the curve."""
    from sastrugi.analyses.beam import work

    study = runner.study
    stations, days = array.plan(study, study.settings[BeamSettings])
    pair_bytes = work.pair_bytes(study, stations)
    array.check_memory(runner, study.settings[BeamSettings], stations, pair_bytes)
    layout = digest(stations.latitudes, stations.longitudes)
    runner.update(["array_responses"], [Unit("all", layout, work.responses, (study, stations))])
    units = [
        Unit(str(day.day), day.fingerprint, work.beam_day, (study, stations, day)) for day in days
    ]
    array.update_days(runner, ["beams", "beam_picks", "skipped_windows"], units, days)
    all_days = digest([day.fingerprint for day in days])
    runner.update(["noise_sources"], [Unit("all", all_days, work.find_sources, (study,))])
    runner.update(["beam_curve"], [Unit("all", all_days, work.find_curve, (study, stations))])


def outcome(study: Study) -> str:
    """The number of beams, what the array can resolve in each band, and the dispersion curve."""
    skipped = study.read("skipped_windows")["reason"].to_pylist()
    if not (count := study.count("beams")):
        cause = skipped[0] if skipped else "no station records through a whole window"
        raise SastrugiError(
            f"no window has a beam: {cause}.\nShorten beam.window_s, or lower beam.min_stations."
        )
    lines = [f"{counted(count, 'beam')}; {counted(len(skipped), 'window')} skipped"]
    for band in study.read("array_responses").drop_columns("response").to_pylist():
        lines.append(
            f"{band['min_frequency_hz']:.3g} to {band['max_frequency_hz']:.3g} Hz: "
            f"resolves {band['resolution_s_km']:.2g} s/km, "
            f"aliases from {band['alias_s_km']:.2g} s/km; "
            f"searched down to {1 / band['max_slowness_s_km']:.2g} km/s"
        )
    return "\n".join(lines + _curve_lines(study))


def _curve_lines(study: Study) -> list[str]:
    curve = study.read("beam_curve").to_pylist()
    if not (points := [row for row in curve if row["reason"] is None]):
        usual_reason = statistics.mode(row["reason"] for row in curve)
        return [f"no phase velocity; most frequencies say: {usual_reason}"]
    lines = [f"phase velocity at {len(points)} of {len(curve)} frequencies, in `beam_curve`:"]
    for row in points[:: math.ceil(len(points) / _PRINTED_POINTS)]:
        lines.append(
            f"{row['frequency_hz']:8.3g} Hz  {row['velocity_km_s']:#.3g} km/s, "
            f"sigma {row['sigma_km_s']:.2g}"
        )
    return lines

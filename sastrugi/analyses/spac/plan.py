"""Plan the sums of each day's coherences, and then the fit to their means."""

from __future__ import annotations

import statistics
from collections.abc import Iterator

from sastrugi.analyses import array
from sastrugi.analyses.spac.settings import FEWEST_WINDOWS, SpacSettings
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.wording import counted

# Those of four stations. Three have hardly more data than a lone plane wave has parameters.
_ENOUGH_PAIRS = 6

_PAIRS = "SELECT count(DISTINCT (station_a, station_b)) FROM coherences WHERE predicted NOT NULL"
_LEFT_OUT = """
    SELECT station
    FROM (SELECT unnest([station_a, station_b]) AS station, predicted FROM coherences)
    GROUP BY station
    HAVING count(predicted) = 0
"""


def run(runner: Runner) -> None:
    """One unit for each day, and one for the fit."""
    from sastrugi.analyses.spac.work import fit_curve, pair_bytes, sum_day

    study = runner.study
    stations, days = array.plan(study, study.settings[SpacSettings])
    array.check_memory(runner, study.settings[SpacSettings], stations, pair_bytes(study))
    units = [Unit(str(day.day), day.fingerprint, sum_day, (study, stations, day)) for day in days]
    array.update_days(runner, ["coherence_sums"], units, days)
    fit = Unit("all", digest([day.fingerprint for day in days]), fit_curve, (study, stations))
    runner.update(["coherences", "spac_curve", "spac_sources"], [fit])


def outcome(study: Study) -> str:
    """The number of velocities, and the curve's two ends."""
    curve = study.read("spac_curve", ["frequency_hz", "velocity_km_s"])
    if not len(curve):
        raise SastrugiError(
            f"fewer than three pairs share {FEWEST_WINDOWS} quiet windows without a gap.\n"
            "Shorten spac.window_s."
        )
    reasons = study.read("spac_curve", ["reason"])["reason"].drop_null().to_pylist()
    if not (rows := curve.drop_null().to_pylist()):
        raise SastrugiError(
            "the coherences give a velocity at no frequency; most say: "
            f"{statistics.mode(reasons)}.\n"
            "The stations may be too close or too far apart for the band, lie on a line, or "
            "have a wrong clock or polarity. See `sastrugi plot spac`."
        )
    line = f"{counted(len(rows), 'velocity')}, from {_describe(rows[0])} to {_describe(rows[-1])}"
    if reasons:
        line += f"; {len(reasons)} left out, with a reason in `spac_curve`"
    return line


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """Stations that were left out, too small an array, and wavelengths beyond it."""
    with working(study, "coherences") as database:
        for (station,) in database.sql(_LEFT_OUT).fetchall():
            yield (
                station,
                "its coherences fit far worse than the others', so it was left out. "
                "Check its polarity, clock, position and response.",
            )
        [(pairs,)] = database.sql(_PAIRS).fetchall()
    if 0 < pairs < _ENOUGH_PAIRS:
        yield (
            counted(pairs, "pair"),
            "so few can hardly tell the sources from the velocity. In uneven noise the curve can "
            "be off by a quarter, and by several sigmas. Use four stations or more.",
        )
    curve = study.read("spac_curve", ["frequency_hz", "beyond_array"]).to_pylist()
    if beyond_hz := [row["frequency_hz"] for row in curve if row["beyond_array"]]:
        yield (
            f"{min(beyond_hz):.3g} to {max(beyond_hz):.3g} Hz",
            "the waves are longer than the array, so their velocity rests on small losses of "
            "coherence, which noise at the stations also causes. `spac_curve.beyond_array` marks "
            "them; a wider array would test them.",
        )


def _describe(point: dict[str, float]) -> str:
    return f"{point['velocity_km_s']:.3g} km/s at {point['frequency_hz']:.3g} Hz"

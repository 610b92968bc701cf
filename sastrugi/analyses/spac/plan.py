"""Plan the sums of each day's coherences, and then the fit to their means."""

from __future__ import annotations

from sastrugi.analyses import array
from sastrugi.analyses.spac.settings import FEWEST_WINDOWS, SpacSettings
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.wording import counted


def run(runner: Runner) -> None:
    """One unit for each day, and one for the fit."""
    from sastrugi.analyses.spac.work import fit_curve, sum_day

    study = runner.study
    stations, days = array.plan(study, study.settings[SpacSettings])
    units = [Unit(str(day.day), day.fingerprint, sum_day, (study, stations, day)) for day in days]
    runner.update(["coherence_sums"], units)
    fit = Unit("all", digest([day.fingerprint for day in days]), fit_curve, (study, stations))
    runner.update(["coherences", "spac_curve"], [fit])


def outcome(study: Study) -> str:
    """The number of velocities, and the curve's two ends."""
    curve = study.read("spac_curve", ["frequency_hz", "velocity_km_s"])
    if not len(curve):
        raise SastrugiError(
            f"fewer than three pairs share {FEWEST_WINDOWS} quiet windows without a gap.\n"
            "Shorten spac.window_s."
        )
    if not (rows := curve.drop_null().to_pylist()):
        raise SastrugiError(
            "J0 fits the coherences at no frequency: the stations are too close or too far apart "
            "for the band, or spac.start_km_s is far off.\nSee `sastrugi plot spac`."
        )
    return f"{counted(len(rows), 'velocity')}, from {_describe(rows[0])} to {_describe(rows[-1])}"


def _describe(point: dict[str, float]) -> str:
    return f"{point['velocity_km_s']:.3g} km/s at {point['frequency_hz']:.3g} Hz"

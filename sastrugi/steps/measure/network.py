"""What the whole network says of its picks: where the noise comes from, and how far they err."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import bound_memory, working
from sastrugi.compute.dispersion import closure
from sastrugi.compute.dispersion.closure import Closures
from sastrugi.compute.dispersion.phase import SURE_MARGIN
from sastrugi.compute.earth.geodesy import array_centre
from sastrugi.compute.sources import spread
from sastrugi.compute.sources.spread import Fitted, Spreads
from sastrugi.compute.sources.waves import Frame, harmonics
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.sql import script
from sastrugi.steps.measure.correction import LONGEST_KR, Picks, Sources
from sastrugi.steps.measure.settings import MeasureSettings
from sastrugi.steps.measure.tables import SOURCE_ENERGY

Row = dict[str, Any]
# The network is judged by the paths among at most this many stations. Their 5,000 paths fix the
# sources and the errors far better than is needed, and bound the time and the memory.
_MOST_STATIONS = 100
# Of those, the sources are fitted to this many.
_MOST_FITTED_PATHS = 1000
# Within this many rad, the windows of the two sides' probes span most of the spectrum.
_SHORTEST_KR = 8
# The picks that are judged are those that the default cuts would about keep.
_LEAST_SNR = 4
_LEAST_RIDGE_SNR = 7
_LEAST_WAVELENGTHS = 1.5
# Triples alone justify a correction if it leaves this share of their misses.
_CLEARLY_BETTER = 0.9
# `source_energy` has a row for each of these back azimuths.
_BACK_AZIMUTHS_DEG = np.arange(0, 360, 5.0)


def judge(study: Study, wave: str, epoch: str, periods_s: tuple[float, ...]) -> Results:
    """The rows of `source_fits`, `source_energy` and `closures` for a run of a wave's periods."""
    settings = study.settings[MeasureSettings]
    with working(study, "picks") as database:
        bound_memory(database, study)
        values = {"wave": wave, "epoch": epoch, "most_stations": _MOST_STATIONS}
        values |= {"shortest_s": periods_s[0], "longest_s": periods_s[-1]}
        table = database.sql(script("judged_picks", __package__), params=values).to_arrow_table()
    fits, energies, closures = [], [], []
    for period_s in pc.unique(table["period_s"]).to_pylist():
        key = {"wave": wave, "epoch": epoch, "period_s": period_s}
        picks = Picks(table.filter(pc.field("period_s") == period_s), settings.side)
        place = array_centre(*(np.append(picks[f"{x}_a"], picks[f"{x}_b"]) for x in ("lat", "lon")))
        sound = picks.where(_is_sound(picks))
        fitted_picks = _fitted_picks(sound)
        frame, fitted = Frame.at(*place), Fitted(None, is_constrained=False)
        if len(fitted_picks.table) >= spread.FEWEST_PATHS:
            fitted = spread.fit_spreads(fitted_picks.probed(frame), frame.centre)
        key_and_place = key | {"latitude": place[0], "longitude": place[1]}
        if fitted.spreads is not None:
            energies.append(key_and_place | _energy_columns(fitted.spreads))
        # Where no phase is sure, the other picks tell how uneven the noise is.
        judged = fitted_picks if len(fitted_picks.table) else sound
        even = _sources(judged, frame, None)
        uneven = even if fitted.spreads is None else _sources(judged, frame, fitted.spreads)
        for kind in ("group", "phase"):
            curves = _curves(sound, kind)
            is_corrected = _is_corrected(settings.source_correction, fitted, uneven, curves)
            sources = uneven if is_corrected else even
            columns = {"kind": kind, "paths": len(fitted_picks.table)} | sources.as_columns()
            fits.append(key_and_place | columns)
            for method, curve in curves.items():
                if curve.as_picked.are_enough:
                    closures.append(key | {"kind": kind, "method": method} | curve.row(sources))
    return {
        "source_fits": fits,
        "source_energy": parquet.from_columns(SOURCE_ENERGY, energies),
        "closures": closures,
    }


def _is_sound(picks: Picks) -> np.ndarray:
    is_clear = (picks["snr"] >= _LEAST_SNR) & (picks["ridge_snr"] >= _LEAST_RIDGE_SNR)
    has_cycle = (picks["kind"] == "group") | (picks["cycle_margin"] >= SURE_MARGIN)
    return np.asarray(is_clear & has_cycle & (picks["wavelengths"] >= _LEAST_WAVELENGTHS))


def _fitted_picks(sound: Picks) -> Picks:
    is_fitted = sound.has(kind="phase", method="ftan")
    is_fitted &= (sound.kr > _SHORTEST_KR) & (sound.kr < LONGEST_KR)
    return sound.where(is_fitted & (np.cumsum(is_fitted) <= _MOST_FITTED_PATHS))


def _energy_columns(spreads: Spreads) -> Row:
    """The mean over the network. A wave travels away from its back azimuth."""
    energy = harmonics(np.radians(_BACK_AZIMUTHS_DEG + 180)) @ spreads.series.mean(axis=0)
    return {"back_azimuth_deg": _BACK_AZIMUTHS_DEG, "energy": energy.clip(0)}


def _sources(picks: Picks, frame: Frame, spreads: Spreads | None) -> Sources:
    between_sides = picks.unexplained(frame, spreads, picks.shifts(frame, spreads)).between_sides
    return Sources(frame, spreads, float(np.median(between_sides)) if len(between_sides) else 0.0)


@dataclass(frozen=True)
class _Curve:
    """The sound picks of one kind and method, and how their triples close."""

    picks: Picks

    @cached_property
    def as_picked(self) -> Closures:
        return self.closures(self.picks["velocity_km_s"])

    def closures(self, velocities_km_s: np.ndarray) -> Closures:
        picks, distances_km = self.picks, self.picks["distance_km"]
        names = pa.chunked_array(
            [*picks.table["station_a"].chunks, *picks.table["station_b"].chunks]
        )
        stations = (pc.rank(names, tiebreaker="dense").to_numpy().astype(int) - 1).reshape(2, -1).T
        wavelength_km = float(np.median(picks["phase_km_s"] * picks["period_s"]))
        return closure.closures(
            stations, distances_km, distances_km / velocities_km_s, wavelength_km
        )

    def row(self, sources: Sources) -> Row:
        """The figures in `closures`."""
        velocities, sigmas = self.picks.corrected(sources)
        closed = self.closures(velocities)
        sigmas_s = self.picks["distance_km"] * sigmas / velocities**2
        return {
            "triples": len(closed.paths),
            "uncorrected_s": self.as_picked.typical_s,
            "closure_s": closed.typical_s,
            "sigma_s": float(np.median(sigmas_s[closed.paths])),
            "added_s": closure.missing_error_s(closed, sigmas_s),
        }


def _curves(sound: Picks, kind: str) -> dict[str, _Curve]:
    """By method."""
    of_kind = sound.where(sound.has(kind=kind))
    methods = sorted(set(of_kind["method"]))
    return {name: _Curve(of_kind.where(of_kind.has(method=name))) for name in methods}


def _is_corrected(
    wanted: bool | str, fitted: Fitted, sources: Sources, curves: dict[str, _Curve]
) -> bool:
    """For the `curves` of one kind. Under auto, triples have the last word where there are any:
    they test the velocities themselves, and took no part in the fit."""
    if fitted.spreads is None or wanted != "auto":
        return fitted.spreads is not None and bool(wanted)
    curve = curves.get("ftan")
    if curve is None or not curve.as_picked.are_enough:
        return fitted.is_constrained
    velocities = curve.picks.velocities(curve.picks.shifts(sources.frame, sources.spreads))
    share = 1 if fitted.is_constrained else _CLEARLY_BETTER
    return curve.closures(velocities).typical_s < share * curve.as_picked.typical_s

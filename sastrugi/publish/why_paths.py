"""The part of `sastrugi why` that follows a station's paths from pairs to cuts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import duckdb

from sastrugi.engine.study import Study
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.measure.settings import WAVES
from sastrugi.steps.stack.settings import StackSettings
from sastrugi.wording import counted, listed_periods

_RULES = {
    "distance": "stations at one place, or antipodes",
    "snr": "too weak against the noise (select.min_snr)",
    "ridge_snr": "the whole curve too weak (select.min_ridge_snr)",
    "wavelengths": "path too few wavelengths long (select.min_wavelengths)",
    "sigma": "error too large (select.max_sigma_km_s)",
    "seasons": "too few seasons show the wave (select.min_good_seasons)",
    "sides": "causal and acausal sides disagree (select.max_side_difference)",
    "early": "the envelope outruns its crests: no surface wave (select.max_group_over_phase)",
    "fast": "far faster than the paths around it (select.max_over_neighbours)",
    "notch": "in a spectral notch (select.max_notch_db)",
    "jump": "the ridge jumps (select.max_jump)",
    "cycle": "phase cycle in doubt (select.min_cycle_margin)",
    "crossings": "up- and down-crossings disagree (select.max_crossing_mismatch)",
    "source_angle": "the path lies across the noise's direction (select.max_source_angle_deg)",
    "histogram": "in a scarce bin of the histogram (select.histogram_percentile)",
    "source": "cut by those who measured it",
    "manual": "rejected by hand (select.rejections)",
    "residual": "no map explains it (invert.max_residual)",
}
# The settings of `correlate` that can leave out a pair.
_PAIR_LIMITS = ("min_common_days", "min_distance_km", "max_distance_km", "networks", "pairs")

# All paths of station $a, or if $b is given the one between them.
_ON_PATHS = """
    $a IN (station_a, station_b)
    AND ($b IS NULL OR [station_a, station_b] = list_sort([$a, $b]))
"""
_ON_CURVES = f"{_ON_PATHS} AND epoch = 'all' AND wave = $wave AND kind = $kind"
_PAIRS = f"""
    SELECT count(*), min(distance_km), max(distance_km), max(common_days)
    FROM pairs
    WHERE {_ON_PATHS}
"""
_STACKS = f"""
    SELECT count(*), list(DISTINCT components ORDER BY components)
    FROM stacks
    WHERE {_ON_PATHS} AND epoch = 'all'
"""
# Those that have no measurement at all count 0.
_CURVES = f"""
    SELECT wave, kind, count(velocity_km_s)
    FROM (FROM measurements UNION ALL BY NAME FROM unmeasured)
    WHERE {_ON_PATHS} AND epoch = 'all'
    GROUP BY ALL
    ORDER BY ALL
"""
_UNMEASURED = f"""
    SELECT reason, count(*) AS missing, list(DISTINCT period_s)
    FROM unmeasured
    WHERE {_ON_CURVES}
    GROUP BY reason
    ORDER BY missing DESC, reason
"""
_COMMONEST_REASON = f"""
    SELECT mode(reason ORDER BY reason)
    FROM unmeasured
    WHERE {_ON_PATHS} AND epoch = 'all'
"""
_RAYS = f"""
    SELECT count(*), list(DISTINCT period_s)
    FROM rays
    WHERE {_ON_CURVES}
"""
_CUTS = f"""
    SELECT rule, count(*) AS cut, list(DISTINCT period_s), min(value), max(value), min(threshold)
    FROM cuts
    WHERE {_ON_CURVES}
    GROUP BY rule
    ORDER BY cut DESC, rule
"""
_COMMON_DAYS = """
    SELECT count(DISTINCT day)
    FROM chunks AS asked
    JOIN chunks AS partner USING (day)
    WHERE asked.accepted
        AND partner.accepted
        AND asked.station = $a
        AND partner.station != $a
        AND coalesce(partner.station = $b, true)
"""


@dataclass(frozen=True)
class _Paths:
    """The paths of `station`: all of them, or only the one to `partner`."""

    study: Study
    database: duckdb.DuckDBPyConnection
    station: str
    partner: str | None

    def rows(self, query: str, **values: str) -> list[tuple[Any, ...]]:
        ends = {"a": self.station, "b": self.partner}
        return self.database.sql(query, params=ends | values).fetchall()


class _Cut(NamedTuple):
    """What one rule cut, with the range of the values that it judged, in the rule's unit."""

    rule: str
    measurements: int
    periods_s: list[float]
    lowest: float
    highest: float
    threshold: float | None


def explain_paths(
    study: Study, database: duckdb.DuckDBPyConnection, station: str, partner: str | None
) -> Iterator[str]:
    """Lines on all paths of a station, or on its path to `partner`."""
    paths = _Paths(study, database, station, partner)
    stations = [station, partner] if partner else [station]
    yield " to ".join(sorted(stations)) if partner else f"Paths of {station}"
    [(pairs, shortest_km, longest_km, days)] = paths.rows(_PAIRS)
    if not pairs:
        yield f"  Pairs: {_no_pair(paths)}"
        return
    if partner:
        common = f", with {counted(days, 'day')} in common" if days else ""
        yield f"  Pair: {shortest_km:.4g} km{common}."
    else:
        yield f"  Pairs: {pairs}, from {shortest_km:.4g} to {longest_km:.4g} km long."
    for step in study.registry.steps.values():
        if step.why:
            yield from step.load(step.why)(study, database, stations)
    yield from _stacks_and_measurements(paths, longest_km)


def _stacks_and_measurements(paths: _Paths, longest_km: float) -> Iterator[str]:
    [(stacks, products)] = paths.rows(_STACKS)
    curves = paths.rows(_CURVES)
    measured = sum(count for _, _, count in curves)
    if stacks:
        yield f"  Stacks: {stacks} ({', '.join(products)})."
    if not measured:
        yield f"  Measurements: {_no_measurement(paths, products or [], longest_km)}"
    elif not paths.study.units("rays"):
        yield f"  Measurements: {measured}; `sastrugi select` has not run with these settings."
    else:
        for wave, kind, count in curves:
            yield from _curves(paths, wave, kind, count)


def _curves(paths: _Paths, wave: str, kind: str, count: int) -> Iterator[str]:
    """What became of the `count` measurements of one wave and kind."""
    [(rays, ray_periods_s)] = paths.rows(_RAYS, wave=wave, kind=kind)
    where = f", at {listed_periods(ray_periods_s)}" if rays else ""
    yield f"  {wave.capitalize()} {kind} velocity: {rays} of {count} measurements are rays{where}."
    for reason, missing, periods_s in paths.rows(_UNMEASURED, wave=wave, kind=kind):
        yield f"    {missing} not measured at {listed_periods(periods_s)}: {reason}."
    for row in paths.rows(_CUTS, wave=wave, kind=kind):
        yield f"    {_describe(_Cut._make(row))}."


def _describe(cut: _Cut) -> str:
    meaning = _RULES.get(cut.rule, f"your rule {cut.rule}")
    text = f"{cut.measurements} cut at {listed_periods(cut.periods_s)}: {meaning}"
    if cut.threshold is None:
        return text
    values = f"{cut.lowest:.3g}"
    if cut.highest > cut.lowest:
        values += f" to {cut.highest:.3g}"
    return f"{text}; {values} against {cut.threshold:.3g}"


def _no_pair(paths: _Paths) -> str:
    study, station, partner = paths.study, paths.station, paths.partner
    if station == partner:
        return "none; a station is paired with itself only if correlate.autocorrelations is set."
    [(days,)] = paths.rows(_COMMON_DAYS)
    if study.units("chunks") and not days:
        partners = partner or "any other station"
        return f"none, as {station} has no accepted day in common with {partners}."
    if not study.units("pairs"):
        return "`sastrugi correlate` has not run with these settings."
    settings = study.settings[CorrelateSettings]
    limits = [
        f"correlate.{key} = {getattr(settings, key)}"
        for key in _PAIR_LIMITS
        if getattr(settings, key) != CorrelateSettings.model_fields[key].default
    ]
    cause = f"it is outside {' or '.join(limits)}" if limits else "`sastrugi correlate` is due"
    return f"none, despite {counted(days, 'day')} in common: {cause}."


def _no_measurement(paths: _Paths, products: list[str], distance_km: float) -> str:
    """`products` are the components of the paths' stacks."""
    study = paths.study
    stack_gave_none = study.units("stacks") and not products
    if not study.units("measurements") and not stack_gave_none:
        return "`sastrugi measure` has not run with these settings."
    if not products:
        cause = "the stations never recorded the wanted components at the same time of day"
        if study.settings[StackSettings].faults == "exclude":
            cause += ", other than on faulty days"
        return f"none, as {cause}."
    if set(products).isdisjoint(WAVES):
        return "none, as only ZZ, RR and TT are measured."
    if distance_km == 0:
        return "none, as the stations are at one place."
    [(reason,)] = paths.rows(_COMMONEST_REASON)
    return f"none, as {reason}." if reason else "none."

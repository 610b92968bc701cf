"""Tell in plain words where a station or a pair dropped out, from files to cuts."""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from typing import Any

import duckdb

from sastrugi.catalog.store.database import connect
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.measure.settings import WAVES, reported_periods_s
from sastrugi.steps.stack.settings import StackSettings
from sastrugi.wording import counted

_RULES = {
    "distance": "stations at one place, or antipodes",
    "snr": "too weak against the noise (select.min_snr)",
    "ridge_snr": "the whole curve too weak (select.min_ridge_snr)",
    "wavelengths": "path too few wavelengths long (select.min_wavelengths)",
    "sigma": "error too large (select.max_sigma_km_s)",
    "seasons": "too few seasons show the wave (select.min_good_seasons)",
    "sides": "causal and acausal sides disagree (select.max_side_difference)",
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
_EITHER_END = (
    "$a IN (station_a, station_b) AND ($b IS NULL OR [station_a, station_b] = list_sort([$a, $b]))"
)


def explain(study: Study, station: str, other: str | None) -> str:
    with connect(study) as database:
        known = [name for (name,) in database.sql("SELECT station FROM stations").fetchall()]
        names = [_resolve(database, name, known) for name in (station, other) if name is not None]
        lines = [line for name in dict.fromkeys(names) for line in _station(study, database, name)]
        lines += _paths(study, database, names[0], names[1] if other else None)
    return "\n".join(lines)


def _rows(database: duckdb.DuckDBPyConnection, query: str, **values: Any) -> list[tuple[Any, ...]]:
    return database.sql(query, params=values).fetchall()


def _resolve(database: duckdb.DuckDBPyConnection, name: str, known: list[str]) -> str:
    matches = [own for own in known if name.upper() in (own.upper(), own.upper().partition(".")[2])]
    if name in known or len(matches) == 1:
        return name if name in known else matches[0]
    if not known:
        raise UsageError("the project knows no station yet.\nRun `sastrugi scan` first.")
    lines = [
        f"no records or metadata of a station {name} were found."
        if not matches
        else f"{name} is ambiguous."
    ]
    if close := matches or difflib.get_close_matches(name.upper(), known, 3):
        lines.append(f"Did you mean {' or '.join(close)}?")
    query = "SELECT path, reason FROM files WHERE status != 'ok' AND contains(path, $code) LIMIT 5"
    lines += [
        f"{path}: {reason}" for path, reason in _rows(database, query, code=name.split(".")[-1])
    ]
    raise UsageError("\n".join(lines))


def _station(study: Study, database: duckdb.DuckDBPyConnection, name: str) -> Iterator[str]:
    yield name
    query = (
        "SELECT count(DISTINCT path), string_agg(DISTINCT seed_id, ', ' ORDER BY seed_id) FROM "
        "availability WHERE station = $a"
    )
    [(files, channels)] = _rows(database, query, a=name)
    if not files:
        yield "  Records: none in data.waveforms; it is known from metadata or imports only."
        return
    [(days, first, last)] = _rows(
        database,
        "SELECT days, first_day, last_day FROM days_per_station WHERE station = $a",
        a=name,
    )
    yield (
        f"  Records: {counted(days, 'day')} from {first} to {last}, in {counted(files, 'file')} "
        f"({channels})."
    )
    query = """SELECT path, reason FROM files WHERE status != 'ok'
        AND (path IN (SELECT path FROM availability WHERE station = $a) OR
        contains(parse_filename(path), $code))"""
    troubled = _rows(database, query, a=name, code=name.partition(".")[2])
    if troubled:
        yield (
            f"    {len(troubled)} files have problems, such as {troubled[0][0]}: {troubled[0][1]}."
        )
    query = """SELECT split_part(reason, ':', 1), count(*) AS n, min(day), arg_min(reason, day)
        FROM chunks WHERE station = $a GROUP BY 1 ORDER BY n DESC, 1"""
    groups = _rows(database, query, a=name)
    if not study.units("chunks"):
        yield "  Days: `sastrugi prepare` has not run with these settings."
    elif not groups:
        yield (
            "  Days: none was tried, as no channel is a wanted component that "
            "prepare.channel_priority names."
        )
    else:
        accepted = sum(count for kind, count, *_ in groups if kind is None)
        yield f"  Days: {accepted} of {sum(row[1] for row in groups)} component-days were accepted."
        yield from (
            f"    {n} rejected for {kind}, as on {day} ({reason})."
            for kind, n, day, reason in groups
            if kind
        )


def _paths(
    study: Study, database: duckdb.DuckDBPyConnection, a: str, b: str | None
) -> Iterator[str]:
    def rows(columns: str, table: str, rest: str = "") -> list[tuple[Any, ...]]:
        whole = "AND epoch = 'all'" * (table != "pairs")
        return _rows(
            database, f"SELECT {columns} FROM {table} WHERE {_EITHER_END} {whole} {rest}", a=a, b=b
        )

    yield " to ".join(sorted([a, b])) if b else f"Paths of {a}"
    [(pairs, shortest, longest, days)] = rows(
        "count(*), min(distance_km), max(distance_km), max(common_days)", "pairs"
    )
    if not pairs:
        yield f"  Pairs: {_no_pair(study, database, a, b)}"
        return
    common = f", with {counted(days, 'day')} in common" if days else ""
    yield (
        f"  Pair: {shortest:.4g} km{common}."
        if b
        else f"  Pairs: {pairs}, from {shortest:.4g} to {longest:.4g} km long."
    )
    for step in study.registry.steps.values():
        if step.why:
            yield from step.load(step.why)(study, database, [a, b] if b else [a])
    [(stacks, products)] = rows("count(*), list(DISTINCT components ORDER BY components)", "stacks")
    measured = rows("wave, kind, count(*)", "measurements", "GROUP BY ALL ORDER BY ALL")
    if stacks:
        yield f"  Stacks: {stacks} ({', '.join(products)})."
    if not measured:
        yield (
            "  Measurements: "
            f"{_no_measurement(study, stacks and set(products) & set(WAVES), stacks, longest)}"
        )
        return
    if not study.units("rays"):
        yield (
            f"  Measurements: {sum(row[2] for row in measured)}; `sastrugi select` has not run "
            "with these settings."
        )
        return
    for wave, kind, count in measured:
        own = (
            f"AND wave = '{'love' if wave == 'love' else 'rayleigh'}' AND kind = "
            f"'{'phase' if kind == 'phase' else 'group'}'"
        )
        [(kept, periods)] = rows("count(*), list(DISTINCT period_s)", "rays", own)
        yield f"  {wave.capitalize()} {kind} velocity: {kept} of {count} measurements are rays" + (
            f", at {_periods(periods)}." if kept else "."
        )
        [(found,)] = rows("list(DISTINCT period_s)", "measurements", own)
        if stacks and (missing := set(reported_periods_s(study.settings)) - set(found)):
            yield f"    No arrival within the velocity window at {_periods(list(missing))}."
        columns = (
            "rule, count(*) AS n, list(DISTINCT period_s), min(value), max(value), min(threshold)"
        )
        for rule, n, periods, low, high, limit in rows(
            columns, "cuts", f"{own} GROUP BY 1 ORDER BY n DESC, 1"
        ):
            values = (
                ""
                if limit is None
                else f"; {low:.3g}" + f" to {high:.3g}" * (high > low) + f" against {limit:.3g}"
            )
            yield (
                f"    {n} cut at {_periods(periods)}: "
                f"{_RULES.get(rule, f'your rule {rule}')}{values}."
            )


def _no_pair(study: Study, database: duckdb.DuckDBPyConnection, a: str, b: str | None) -> str:
    query = """SELECT count(DISTINCT day) FROM chunks AS one JOIN chunks AS other USING (day)
        WHERE one.accepted AND other.accepted AND one.station = $a AND other.station != $a AND
        coalesce(other.station = $b, true)"""
    [(days,)] = _rows(database, query, a=a, b=b)
    settings = study.settings[CorrelateSettings]
    if a == b:
        return "none; a station is paired with itself only if correlate.autocorrelations is set."
    if study.units("chunks") and not days:
        return f"none, as {a} has no accepted day in common with {b or 'any other station'}."
    if not study.units("pairs"):
        return "`sastrugi correlate` has not run with these settings."
    keys = ("min_common_days", "min_distance_km", "max_distance_km", "networks", "pairs")
    limits = [
        f"correlate.{key} = {getattr(settings, key)}"
        for key in keys
        if getattr(settings, key) != type(settings).model_fields[key].default
    ]
    return f"none, despite {counted(days, 'day')} in common: " + (
        f"it is outside {' or '.join(limits)}." if limits else "`sastrugi correlate` is due."
    )


def _no_measurement(study: Study, has_wave: Any, stacks: int, distance_km: float) -> str:
    if not study.units("measurements") and not (study.units("stacks") and not stacks):
        return "`sastrugi measure` has not run with these settings."
    if not stacks:
        faulty = ", other than on faulty days" * (study.settings[StackSettings].faults == "exclude")
        return (
            "none, as the stations never recorded the wanted components at the same time of "
            f"day{faulty}."
        )
    if not has_wave:
        return "none, as only ZZ, RR and TT are measured."
    if distance_km == 0:
        return "none, as the stations are at one place."
    return "none, as no arrival lies within measure.velocity_window_km_s and the stack's lags."


def _periods(periods: list[float]) -> str:
    listed = [f"{period:g}" for period in sorted(periods)]
    return (
        f"{', '.join(listed)} s"
        if len(listed) <= 8
        else f"{len(listed)} periods from {listed[0]} to {listed[-1]} s"
    )

"""Tell in plain words where a station or a pair dropped out, from files to cuts."""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from typing import Any

import duckdb

from sastrugi.catalog.store.database import connect
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.publish.why_paths import explain_paths
from sastrugi.wording import counted

# An unknown name gets at most so many suggestions, and so many files that may be the cause.
_SUGGESTIONS = 3
_SUSPECT_FILES = 5

_FILES_NAMED_LIKE = f"""
    SELECT path, reason
    FROM files
    WHERE status != 'ok' AND contains(path, $code)
    LIMIT {_SUSPECT_FILES}
"""
_FILES_AND_CHANNELS = """
    SELECT count(DISTINCT path), string_agg(DISTINCT seed_id, ', ' ORDER BY seed_id)
    FROM availability
    WHERE station = $station
"""
_RECORDED_DAYS = """
    SELECT days, first_day, last_day
    FROM days_per_station
    WHERE station = $station
"""
_FILES_WITH_PROBLEMS = """
    SELECT path, reason
    FROM files
    WHERE status != 'ok'
        AND (
            path IN (SELECT path FROM availability WHERE station = $station)
            OR contains(parse_filename(path), $code)
        )
"""
# The fault of an accepted day is NULL.
_DAYS_BY_FAULT = """
    SELECT split_part(reason, ':', 1) AS fault, count(*) AS days, min(day), arg_min(reason, day)
    FROM chunks
    WHERE station = $station
    GROUP BY fault
    ORDER BY days DESC, fault
"""


def explain(study: Study, station: str, partner: str | None) -> str:
    """The text of `sastrugi why`, for a station and all its paths, or for its path to `partner`."""
    with connect(study) as database:
        known = [name for (name,) in _rows(database, "SELECT station FROM stations")]
        names = [
            resolve_station(database, name, known)
            for name in (station, partner)
            if name is not None
        ]
        lines: list[str] = []
        for name in dict.fromkeys(names):
            lines += _station(study, database, name)
        lines += explain_paths(study, database, names[0], names[1] if partner else None)
    return "\n".join(lines)


def _rows(database: duckdb.DuckDBPyConnection, query: str, **values: Any) -> list[tuple[Any, ...]]:
    return database.sql(query, params=values).fetchall()


def resolve_station(database: duckdb.DuckDBPyConnection, name: str, known: list[str]) -> str:
    """The station that the user means, who may write it in any case and without its network."""
    if name in known:
        return name
    if not known:
        raise UsageError("the project knows no station yet.\nRun `sastrugi scan` first.")
    wanted = name.upper()
    matches = [station for station in known if wanted in (station.upper(), _code(station).upper())]
    if len(matches) == 1:
        return matches[0]
    if matches:
        lines = [f"{name} is ambiguous."]
    else:
        lines = [f"no records or metadata of a station {name} were found."]
    if close := matches or difflib.get_close_matches(wanted, known, _SUGGESTIONS):
        lines.append(f"Did you mean {' or '.join(close)}?")
    for path, reason in _rows(database, _FILES_NAMED_LIKE, code=name.split(".")[-1]):
        lines.append(f"{path}: {reason}")
    raise UsageError("\n".join(lines))


def _code(station: str) -> str:
    """``STA`` of ``NET.STA``."""
    return station.partition(".")[2]


def _station(study: Study, database: duckdb.DuckDBPyConnection, name: str) -> Iterator[str]:
    yield name
    [(files, channels)] = _rows(database, _FILES_AND_CHANNELS, station=name)
    if not files:
        yield "  Records: none in data.waveforms; it is known from metadata or imports only."
        return
    [(days, first, last)] = _rows(database, _RECORDED_DAYS, station=name)
    yield (
        f"  Records: {counted(days, 'day')} from {first} to {last}, "
        f"in {counted(files, 'file')} ({channels})."
    )
    if troubled := _rows(database, _FILES_WITH_PROBLEMS, station=name, code=_code(name)):
        path, reason = troubled[0]
        yield f"    {len(troubled)} files have problems, such as {path}: {reason}."
    yield from _prepared_days(study, database, name)


def _prepared_days(study: Study, database: duckdb.DuckDBPyConnection, name: str) -> Iterator[str]:
    groups = _rows(database, _DAYS_BY_FAULT, station=name)
    if not study.units("chunks"):
        yield "  Days: `sastrugi prepare` has not run with these settings."
    elif not groups:
        yield (
            "  Days: none was tried, as no channel is a wanted component that "
            "prepare.channel_priority names."
        )
    else:
        days_by_fault = {fault: days for fault, days, _, _ in groups}
        accepted, tried = days_by_fault.get(None, 0), sum(days_by_fault.values())
        yield f"  Days: {accepted} of {tried} component-days were accepted."
        for fault, days, first_day, reason in groups:
            if fault:
                yield f"    {days} rejected for {fault}, as on {first_day} ({reason})."

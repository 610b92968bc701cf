"""Plan the check of each station by itself, and then that of the whole network."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from sastrugi.analyses.check.settings import CheckSettings
from sastrugi.analyses.check.tables import ONE_SIDED
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack import substacks
from sastrugi.steps.stack.batching import contents_of
from sastrugi.wording import counted

# The outcome lists no more faults than this, to stay a few lines long.
_NAMED_FAULTS = 6
# The nearest partners in each quarter of a year, so that all of a station's life is covered.
_PARTNERS = """
    WITH paths AS (
        SELECT station_a, station_b, distance_km, date_trunc('quarter', start_day) AS quarter
        FROM correlation_index
        JOIN pairs USING (station_a, station_b)
        WHERE components = 'ZZ' AND station_a != station_b
        GROUP BY ALL
    ),
    paths_by_station AS (
        SELECT station_a AS station, * FROM paths
        UNION ALL
        SELECT station_b AS station, * FROM paths
    )
    SELECT DISTINCT station, station_a, station_b, distance_km
    FROM paths_by_station
    QUALIFY row_number() OVER (
        PARTITION BY station, quarter
        ORDER BY distance_km, station_a, station_b
    ) <= ?
    ORDER BY ALL
"""
# A lone substack is left out: storms move many of those, and none spoils a stack.
_DOUBTS = """
    SELECT station, count(*), min(start_day), max(end_day)
    FROM (
        SELECT *, lag(dismissed) OVER in_time AS before, lead(dismissed) OVER in_time AS after
        FROM clock_errors
        WINDOW in_time AS (PARTITION BY station ORDER BY start_day)
    )
    WHERE dismissed = ? AND dismissed IN (before, after)
    GROUP BY station
"""


def run(runner: Runner) -> None:
    """One unit for each station, and one for the network."""
    from sastrugi.analyses.check.network import judge
    from sastrugi.analyses.check.work import check_station

    study = runner.study
    paths = _paths(study)
    contents = contents_of(study, (key for keys in paths.values() for key in keys))
    files, units = study.units("correlation_index"), []
    for number, (station, distances_km) in enumerate(paths.items()):
        sources = [contents[key] for key in distances_km]
        fingerprint = digest(station, list(distances_km.items()), sources)
        arguments = (study, station, distances_km, files)
        units.append(Unit(f"{number:05d}", fingerprint, check_station, arguments))
    runner.update(["station_histories", "station_phases"], units)
    network = Unit("all", digest([unit.fingerprint for unit in units]), judge, (study,))
    runner.update(["station_faults", "station_checks", "clock_errors"], [network])


def outcome(study: Study) -> str:
    """The number of stations checked, and a line for each station's fault of each kind."""
    reasons = study.read("station_checks")["reason"].to_pylist()
    if not (checked := reasons.count(None)):
        raise SastrugiError(
            "no station has ZZ correlations with two others, so none can be checked.\n"
            "Add stations, or ZZ to correlate.components."
        )
    faults = defaultdict(list)
    for row in study.read("station_faults").to_pylist():
        faults[row["station"], row["fault"]].append(row)
    lines = [f"{counted(checked, 'station')} checked, {counted(len(faults), 'fault')}"]
    least_s, _ = study.settings[CheckSettings].limits_s(
        study.settings[PrepareSettings].period_band_s
    )
    lines += [_describe(rows, least_s) for rows in list(faults.values())[:_NAMED_FAULTS]]
    if len(faults) > _NAMED_FAULTS:
        lines.append("more in `station_faults`")
    return "\n".join(lines)


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """Changes that could be faults, but that the waves of one side cannot prove."""
    with working(study, "clock_errors") as database:
        doubts = database.sql(_DOUBTS, params=[ONE_SIDED]).fetchall()
    for station, count, first, last in doubts:
        yield (
            station,
            f"its waves move in {counted(count, 'substack')} from {first} to {last}, but are clear "
            "on one side only. That can be its clock, the earth or the sources, so it is not "
            "listed as a fault. Look at the station's log.",
        )


def _paths(study: Study) -> dict[str, dict[substacks.Key, float]]:
    """By station, the length in km of the path to each of its partners."""
    with working(study, "correlation_index", "pairs") as database:
        rows = database.sql(_PARTNERS, params=[study.settings[CheckSettings].partners]).fetchall()
    paths: dict[str, dict[substacks.Key, float]] = defaultdict(dict)
    for station, station_a, station_b, distance_km in rows:
        paths[station][station_a, station_b, "ZZ"] = distance_km
    return paths


def _describe(rows: list[dict[str, Any]], least_s: float) -> str:
    """One station's rows of `station_faults`, of one kind and in order of time, as a sentence."""
    first, last = rows[0], rows[-1]
    days = f"{first['start_day']} to {last['end_day']}"
    if first["fault"] == "polarity":
        return f"{first['station']} is reversed, {days}"
    # Sizes are given to the first digit of the least fault.
    sizes = [round(row["size"], -math.floor(math.log10(least_s))) for row in rows]
    low, high = min(sizes), max(sizes)
    size = f"{low:+g} to {high:+g}" if high > low else f"{low:+g}"
    sigma_s = max(row["sigma_s"] for row in rows)
    return f"{first['station']} has a clock error of {size} s, {days} (sigma {sigma_s:.2g} s)"

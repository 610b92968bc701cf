"""Find stations with a wrong clock or polarity: each by itself, then against the network."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from sastrugi.analyses.check.settings import CheckSettings
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack import substacks
from sastrugi.wording import counted

Row = dict[str, Any]
_NAMED_FAULTS = 6
# The nearest partners at each time, so that all of a station's life is covered.
_PARTNERS = """
    WITH own AS (
        SELECT station_a, station_b, distance_km, date_trunc('quarter', start_day) AS quarter
        FROM correlations JOIN pairs USING (station_a, station_b)
        WHERE components = 'ZZ' AND station_a != station_b
        GROUP BY ALL
    )
    SELECT DISTINCT station, station_a, station_b, distance_km
    FROM (SELECT station_a AS station, * FROM own UNION ALL SELECT station_b, * FROM own)
    QUALIFY row_number() OVER (
        PARTITION BY station, quarter ORDER BY distance_km, station_a, station_b) <= ?
    ORDER BY ALL
"""


def run(runner: Runner) -> None:
    from sastrugi.analyses.check.work import check_station

    study = runner.study
    with working(study, "correlations", "pairs") as database:
        rows = database.sql(_PARTNERS, params=[study.settings[CheckSettings].partners]).fetchall()
    partners: dict[str, dict[substacks.Key, float]] = defaultdict(dict)
    for station, a, b, distance_km in rows:
        partners[station][a, b, "ZZ"] = distance_km
    sources, index, units = study.fingerprints("correlations"), substacks.Index(study), []
    for number, (station, own) in enumerate(partners.items()):
        files = index.units(own)
        fingerprint = digest(station, list(own.items()), [sources[unit] for unit in files])
        units.append(
            Unit(f"{number:05d}", fingerprint, check_station, (study, station, own, files))
        )
    runner.update(["station_histories", "station_phases"], units)
    network = Unit("all", digest([unit.fingerprint for unit in units]), judge, (study,))
    runner.update(["station_faults", "station_checks", "clock_errors"], [network])


def outcome(study: Study) -> str:
    checks, faults = study.read("station_checks"), study.read("station_faults").to_pylist()
    tested = sum(reason is None for reason in checks["reason"].to_pylist())
    if not tested:
        raise SastrugiError(
            "no station has ZZ correlations with two others, so none can be checked.\n"
            "Add stations, or ZZ to correlate.components."
        )
    found = defaultdict(list)
    for row in faults:
        found[row["station"], row["fault"]].append(row)
    lines = [_describe(own) for own in found.values()]
    more = ["more in `station_faults`"] * (len(lines) > _NAMED_FAULTS)
    summary = f"{counted(tested, 'station')} checked, {counted(len(lines), 'fault')}"
    return "\n".join([summary, *lines[:_NAMED_FAULTS], *more])


def judge(study: Study) -> Results:
    histories: dict[str, list[Row]] = defaultdict(list)
    for row in study.read("station_histories").to_pylist():
        histories[row["station"]].append(row)
    phases = study.read("station_phases").to_pylist()
    scores, upside_down = _polarities(study, phases, histories)
    partners = defaultdict(list)
    for row in phases:
        partners[row["station"]].append(row)
    faults, checks = [], []
    for station in sorted(partners):
        own = histories.get(station, [])
        for row in own:
            row["sign"] *= -1 if station in upside_down else 1
        faults += _runs(own, "clock", [row["fault_s"] for row in own])
        faults += _runs(own, "polarity", [min(row["sign"], 0) for row in own])
        centres = [r["centre_s"] for r in partners[station] if np.isfinite(r["centre_s"])]
        checks.append(
            {
                "station": station,
                "partners": len(partners[station]),
                "symmetric_partners": len(centres),
                "asymmetry_s": float(np.median(centres)) if centres else None,
                "polarity_score": scores.get(station),
                "reason": None if own else "one partner only: a fault could be either's",
            }
        )
    errors = [row for own in histories.values() for row in own]
    return {"station_faults": faults, "station_checks": checks, "clock_errors": errors}


def _polarities(
    study: Study, phases: list[Row], histories: dict[str, list[Row]]
) -> tuple[dict[str, float], set[str]]:
    from sastrugi.analyses.check.work import FASTEST_KM_S
    from sastrugi.compute.monitoring import polarity

    # A station has undone only its own faults, so of a path's two ends the faultier one speaks.
    faulty = {
        station: np.mean([bool(row["fault_s"]) or row["sign"] < 0 for row in own])
        for station, own in histories.items()
    }
    paths = {
        tuple(sorted((row["station"], row["partner"]))): row
        for row in sorted(phases, key=lambda row: faulty.get(row["station"], -1))
    }
    if not paths:
        return {}, set()
    names, ends = np.unique(list(paths), return_inverse=True)
    is_reversed, scores = polarity.find_reversed(
        ends.reshape(-1, 2),
        np.array([row["distance_km"] for row in paths.values()]),
        np.array([row["lags_rad"] for row in paths.values()]),
        polarity.frequencies_hz(*study.settings[PrepareSettings].period_band_s),
        (study.settings[CorrelateSettings].min_velocity_km_s, FASTEST_KM_S),
    )
    known = {str(n): float(s) for n, s in zip(names, scores, strict=True) if np.isfinite(s)}
    return known, set(map(str, names[is_reversed]))


def _runs(history: list[Row], fault: str, sizes: list[float]) -> list[Row]:
    """One row for each stretch of substacks with the same size, other than 0."""
    rows: list[Row] = []
    for row, size, before in zip(history, sizes, [0, *sizes], strict=False):
        if size and size == before:
            rows[-1]["end_day"] = row["end_day"]
        elif size:
            rows.append(row | {"fault": fault, "size": size})
    return rows


def _describe(rows: list[Row]) -> str:
    low, high = min(row["size"] for row in rows), max(row["size"] for row in rows)
    size = f"{low:+.3g}" + f" to {high:+.3g}" * (high > low)
    what = "is reversed" if rows[0]["fault"] == "polarity" else f"has a clock error of {size} s"
    return f"{rows[0]['station']} {what}, {rows[0]['start_day']} to {rows[-1]['end_day']}"

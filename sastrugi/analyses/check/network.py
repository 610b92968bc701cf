"""Test the stations' polarities against the whole network, and list all faults."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from sastrugi.analyses.check.work import FASTEST_KM_S
from sastrugi.compute.monitoring import polarity
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.prepare.settings import PrepareSettings

Row = dict[str, Any]


class _Polarities(NamedTuple):
    """The scores, -1 to 1, of the stations that have one; and those that are usually reversed."""

    scores: dict[str, float]
    upside_down: set[str]


def judge(study: Study) -> Results:
    """The final tables, from each station's history and the phases of its paths."""
    rows, phases = study.read("station_histories"), study.read("station_phases")
    return judge_rows(rows.to_pylist(), phases.to_pylist(), study.settings)


def judge_rows(history_rows: list[Row], phases: list[Row], settings: Settings) -> Results:
    """As `judge`, from the rows of `station_histories` and `station_phases`."""
    histories = _by_station(history_rows)
    polarities = _polarities(settings, phases, histories)
    faults, checks = [], []
    for station, paths in sorted(_by_station(phases).items()):
        history = histories.get(station, [])
        if station in polarities.upside_down:
            for row in history:
                row["sign"] = -row["sign"]
        faults += _faults(history, "clock", [row["fault_s"] for row in history])
        faults += _faults(history, "polarity", [-1 if row["sign"] < 0 else 0 for row in history])
        centres_s = [path["centre_s"] for path in paths if np.isfinite(path["centre_s"])]
        checks.append(
            {
                "station": station,
                "partners": len(paths),
                "symmetric_partners": len(centres_s),
                "asymmetry_s": float(np.median(centres_s)) if centres_s else None,
                "polarity_score": polarities.scores.get(station),
                "reason": None if history else "one partner only: a fault could be either's",
            }
        )
    errors = [row for history in histories.values() for row in history]
    return {"station_faults": faults, "station_checks": checks, "clock_errors": errors}


def _by_station(rows: list[Row]) -> dict[str, list[Row]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row["station"]].append(row)
    return grouped


def _polarities(
    settings: Settings, phases: list[Row], histories: dict[str, list[Row]]
) -> _Polarities:
    paths = _one_row_per_path(phases, histories)
    if not paths:
        return _Polarities({}, set())
    names, ends = np.unique(list(paths), return_inverse=True)
    is_reversed, scores = polarity.find_reversed(
        ends.reshape(-1, 2),
        np.array([row["distance_km"] for row in paths.values()]),
        np.array([row["lags_rad"] for row in paths.values()]),
        polarity.frequencies_hz(*settings[PrepareSettings].period_band_s),
        (settings[CorrelateSettings].min_velocity_km_s, FASTEST_KM_S),
    )
    has_score = np.isfinite(scores)
    return _Polarities(
        scores=dict(zip(names[has_score].tolist(), scores[has_score].tolist(), strict=True)),
        upside_down=set(names[is_reversed].tolist()),
    )


def _one_row_per_path(
    phases: list[Row], histories: dict[str, list[Row]]
) -> dict[tuple[str, ...], Row]:
    """A station has undone only its own faults, so of a path's two ends the faultier one speaks."""
    faulty_shares = {
        station: np.mean([bool(row["fault_s"]) or row["sign"] < 0 for row in history])
        for station, history in histories.items()
    }
    # Later rows replace earlier ones, and a station that was not checked comes first.
    paths = {}
    for row in sorted(phases, key=lambda row: faulty_shares.get(row["station"], -1)):
        pair = tuple(sorted((row["station"], row["partner"])))
        paths[pair] = row
    return paths


def _faults(history: list[Row], fault: str, sizes: list[float]) -> list[Row]:
    """One row for each stretch of substacks with the same size, other than 0."""
    rows: list[Row] = []
    size_before = 0.0
    for row, size in zip(history, sizes, strict=True):
        if size and size == size_before:
            rows[-1]["end_day"] = row["end_day"]
        elif size:
            sigma_s = row["sigma_s"] if fault == "clock" else None
            rows.append(row | {"fault": fault, "size": size, "sigma_s": sigma_s})
        size_before = size
    return rows

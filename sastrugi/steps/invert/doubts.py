"""What to point out about the maps and their stations: the warnings of `invert`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from statistics import median
from typing import Any

import duckdb

from sastrugi.catalog.store.database import working
from sastrugi.constants import CLEAR_EVIDENCE
from sastrugi.engine.study import Study
from sastrugi.sql import script
from sastrugi.steps.invert.map_key import MapKey
from sastrugi.wording import counted, listed_periods

Row = dict[str, Any]
# Sigmas that are out by two or three times are common, since they leave out what theory misses.
_MANY_SIGMAS = 5
# A map that takes less than this share off the prior's misfit has found next to nothing. With a
# hundred paths, chance alone can move the misfit by as much.
_LEAST_GAIN = 0.02
# A delay within this share of a cycle of half a period is worth a look at the polarity.
_NEAR_HALF = 0.1
_CHECK = "check its clock, polarity, response and position"
# A path averages its cells, so cells reach further than paths; but not this many times further.
_WILD_FACTOR = 2
# Noise alone makes a 1-psi pattern outdo a clear 2-psi one in fewer cells than this.
_LOPSIDED_SHARE = 1 / 3
_MAPS = """
    SELECT *
    FROM models
    LEFT JOIN (
        SELECT
            wave, kind, period_s,
            count(*) FILTER (resolved) AS resolved_cells,
            avg((one_psi_percent > anisotropy_percent)::INT) FILTER (resolved) AS one_psi_share,
            min(velocity_km_s) AS slowest_cell,
            max(velocity_km_s) AS fastest_cell
        FROM maps
        WHERE hits > 0
        GROUP BY ALL
    ) USING (wave, kind, period_s)
    LEFT JOIN (
        SELECT
            wave, kind, period_s,
            min(predicted_km_s) AS slowest_path,
            max(predicted_km_s) AS fastest_path
        FROM residuals
        GROUP BY ALL
    ) USING (wave, kind, period_s)
    ORDER BY wave, kind, period_s
"""


def of_stations(study: Study) -> Iterator[tuple[str, str]]:
    """The stations that no earth explains."""
    suspects = defaultdict(list)
    with working(study, "station_terms", "rays", "epoch_rays") as database:
        if any(study.read("station_terms", ["suspect"])["suspect"].to_pylist()):
            for row in database.sql(script("suspects", __package__)).to_arrow_table().to_pylist():
                suspects[row["station"]].append(row)
    for station, rows in suspects.items():
        yield station, _about_suspect(rows)


def why(study: Study, database: duckdb.DuckDBPyConnection, stations: list[str]) -> Iterator[str]:
    """For `sastrugi why`: the warnings about these stations, and about their suspect neighbours."""
    suspects = database.sql(script("suspects", __package__)).to_arrow_table().to_pylist()
    subjects = {row["station"] for row in suspects if row["neighbour"] in stations} | set(stations)
    query = "SELECT subject, message FROM warnings WHERE step = 'invert' ORDER BY ALL"
    for subject, message in database.sql(query).fetchall():
        if subject in subjects:
            yield f"  Warning: {subject}: {message}."


def _about_suspect(rows: list[Row]) -> str:
    """In words, one station's rows of suspects.sql."""
    delayed = [row for row in rows if row["rejected"] <= row["paths"]]
    where = listed_periods([row["period_s"] for row in delayed or rows])
    if not delayed:
        return f"most of its paths at {where} fit no earth, and are left out; {_CHECK}"
    delay_s = median(row["delay_s"] for row in delayed)
    text = f"its paths are {abs(delay_s):.2g} s {'late' if delay_s > 0 else 'early'} at {where}"
    if neighbours := [row for row in delayed if row["neighbour"]]:
        text += ", unlike those of {neighbour}, {apart_km:.2g} km away".format(**neighbours[0])
    text += ". No earth explains that, and the maps allow for it"
    phases = [row for row in delayed if row["kind"] == "phase"]
    half_cycles = sum(
        abs(abs(row["delay_s"]) / row["period_s"] - 0.5) < _NEAR_HALF for row in phases
    )
    if 2 * half_cycles > len(phases):
        return f"{text}. It is half a period: check whether its polarity is reversed"
    return f"{text}; {_CHECK}"


def of_maps(study: Study) -> Iterator[tuple[str, str]]:
    """Maps with one doubt share one warning."""
    with working(study, "models", "maps", "residuals") as database:
        models = database.sql(_MAPS).to_arrow_table().to_pylist()
    doubted = defaultdict(list)
    for model in models:
        for doubt in _doubts(model):
            doubted[model["wave"], model["kind"], doubt].append(model)
    for (wave, kind, doubt), rows in doubted.items():
        periods_s = [row["period_s"] for row in rows]
        subject = f"{MapKey(wave, kind, periods_s[0]).quantity} at {listed_periods(periods_s)}"
        yield subject, _in_words(doubt, rows)


def _doubts(model: Row) -> Iterator[str]:
    if model["status"] == "failed":
        yield "failed"
    if model["status"] != "ok":
        return
    if not model["resolved_cells"]:
        yield "unresolved"
    elif model["holdout_misfit"] > (1 - _LEAST_GAIN) * model["prior_misfit"]:
        yield "featureless"
    beyond = (
        model["slowest_path"] / model["slowest_cell"],
        model["fastest_cell"] / model["fastest_path"],
    )
    if max(beyond) > _WILD_FACTOR:
        yield "wild"
    if (model["sigma_scale"] or 0) > _MANY_SIGMAS:
        yield "misfit"
    if model["unfitted_anisotropy_percent"] is not None:
        yield "anisotropic"
    if (evidence := model["anisotropy_evidence"]) is not None:
        if evidence < CLEAR_EVIDENCE:
            yield "isotropic"
        elif model["one_psi_share"] and model["one_psi_share"] > _LOPSIDED_SHARE:
            yield "lopsided"


def _in_words(doubt: str, models: list[Row]) -> str:
    if doubt == "failed":
        return f"no map could be made: {models[0]['reason']}"
    if doubt == "unresolved":
        paths = counted(max(model["paths"] for model in models), "path")
        return (
            f"the map resolves nothing: too few of its {paths} cross, or their errors are too large"
        )
    if doubt == "featureless":
        return (
            "the map resolves no structure: it predicts a path that is left out no better than "
            "the prior does"
        )
    if doubt == "wild":
        slowest = min(model["slowest_cell"] for model in models)
        fastest = max(model["fastest_cell"] for model in models)
        advice = "Raise any weights that you gave in [invert], or set them to auto"
        if models[0]["method"] == "eikonal":
            advice = 'The times are too rough for their gradients: try invert.method = "bayesian"'
        return (
            f"the map has cells from {slowest:.3g} to {fastest:.3g} km/s, far beyond its paths. "
            + advice
        )
    if doubt == "anisotropic":
        percent = median(model["unfitted_anisotropy_percent"] for model in models)
        return (
            f"the paths are faster in some directions than in others, by about {percent:.1g} %. "
            "Anisotropy or one-sided noise does that. The map leaves it out and may show false "
            "stripes; its sigma allows for them. Set invert.anisotropy = true to fit it"
        )
    if doubt == "isotropic":
        return "the data do not ask for anisotropy, so no fast axis is significant"
    if doubt == "lopsided":
        share = median(model["one_psi_share"] for model in models)
        return (
            f"in {share:.0%} of the cells, opposite directions differ by more than the anisotropy. "
            "No rock does that, but sharp structure and noisy times do. The fast axes of those "
            "cells are not significant"
        )
    misfit = median(model["holdout_misfit"] for model in models)
    times = median(model["sigma_scale"] for model in models)
    return (
        f"the paths miss the map by {misfit:.1%}, which is {times:.0f} times their sigmas (1 % "
        "where none is stated). The map's sigma allows for it"
    )

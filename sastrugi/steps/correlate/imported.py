"""Take imported dated correlations in as substacks, beside those of the project's own records."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from sastrugi.catalog.archive.sites import is_named
from sastrugi.catalog.imports.staging import as_rows, as_table, summed
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Unit
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.correlate.spans import span_of
from sastrugi.steps.correlate.tables import CORRELATIONS, PAIRS
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.wording import listed

Pair = tuple[str, str]
TABLE = "imported_substacks"
# The band is said to miss the correlations if it holds less than this share of their amplitude.
_LEAST_SHARE_IN_BAND = 0.05
_PAIRS = """
    SELECT
        station_a, station_b,
        max(days) AS common_days,
        max(max_lag_s) AS max_lag_s,
        arg_min(COLUMNS('distance_km|lat_.|lon_.'), components)
    FROM (
        SELECT
            station_a, station_b, components,
            sum(days) AS days,
            max(-lag_start_s) AS max_lag_s,
            arg_min(COLUMNS('distance_km|lat_.|lon_.'), start_day)
        FROM imported_substacks
        GROUP BY station_a, station_b, components
    )
    GROUP BY station_a, station_b
    ORDER BY station_a, station_b
"""


def units(study: Study, own_pairs: dict[str, np.ndarray]) -> tuple[list[Unit], list[Unit]]:
    """The units of `pairs` and of `correlations`, without pairs that the project correlates
    itself, or that its settings leave out."""
    fingerprints = study.fingerprints(TABLE)
    if not fingerprints:
        return [], []
    own = set(zip(own_pairs["station_a"].tolist(), own_pairs["station_b"].tolist(), strict=True))
    lengths_km = _imported_pairs(study)
    settings = study.settings[CorrelateSettings]
    unwanted = sorted(
        pair
        for pair, length_km in lengths_km.items()
        if pair in own or not _is_selected(pair, length_km, settings)
    )
    pairs = Unit("imported", digest(fingerprints, unwanted), list_pairs, (study, unwanted))
    return [pairs], [
        Unit(f"imported_{name}", digest(fingerprint, unwanted), take_in, (study, name, unwanted))
        for name, fingerprint in fingerprints.items()
    ]


def list_pairs(study: Study, unwanted: list[Pair]) -> Results:
    """The rows of `pairs`."""
    with working(study, TABLE) as database:
        rows = database.sql(_PAIRS).to_arrow_table().to_pylist()
    left_out = set(unwanted)
    pairs = parquet.conform(PAIRS, [row for row in rows if _pair_of(row) not in left_out])
    paths = geodesic(*(pairs[key].to_numpy() for key in ("lat_a", "lon_a", "lat_b", "lon_b")))
    pairs = pairs.drop_columns(["azimuth_deg", "back_azimuth_deg"])
    pairs = pairs.append_column("azimuth_deg", pa.array(paths.azimuth_deg))
    return {"pairs": pairs.append_column("back_azimuth_deg", pa.array(paths.back_azimuth_deg))}


def take_in(study: Study, name: str, unwanted: list[Pair]) -> Results:
    """One month's imported days, summed as ``correlate.substack_days`` says."""
    days, left_out = study.settings[CorrelateSettings].substack_days, set(unwanted)
    rows = [
        row
        for row in as_rows(parquet.read(study.path(TABLE, name)))
        if _pair_of(row) not in left_out
    ]
    substacks = groupby(
        rows, lambda row: (_pair_of(row), row["components"], span_of(row["start_day"], days))
    )
    return {"correlations": as_table(CORRELATIONS, [summed(list(alike)) for _, alike in substacks])}


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """Imports that the project's own records stand in for, and a band that misses the rest."""
    if not study.units(TABLE):
        return
    own = parquet.read(study.path("pairs"), ["station_a", "station_b"]).to_pylist()
    if shadowed := sorted(set(map(_pair_of, own)) & _imported_pairs(study).keys()):
        yield (
            listed(map("-".join, shadowed)),
            "correlated from the records, so the imported days are not used.",
        )
    shortest_s, longest_s = study.settings[PrepareSettings].period_band_s
    with parquet.opened(study.path(TABLE, study.units(TABLE)[0])) as file:
        row = as_rows(file.read_row_group(0))[0]
    amplitudes = np.abs(np.fft.rfft(row["samples"].astype(float)))[1:]
    periods_s = 1 / np.fft.rfftfreq(len(row["samples"]), row["delta_s"])[1:]
    # Each octave counts alike, though the high ones have more frequencies.
    weights = amplitudes * periods_s
    in_band = weights[(periods_s >= shortest_s) & (periods_s <= longest_s)].sum()
    if in_band < _LEAST_SHARE_IN_BAND * weights.sum() or shortest_s < periods_s[-1]:
        shares = np.cumsum(weights) / weights.sum()
        high_s, low_s = np.interp(
            [_LEAST_SHARE_IN_BAND, 1 - _LEAST_SHARE_IN_BAND], shares, periods_s
        )
        yield (
            "prepare.period_band_s",
            (
                f"it is {shortest_s:g} to {longest_s:g} s, but imported correlations hold "
                f"{low_s:.2g} to {high_s:.3g} s. Set it to that: the later steps work within it."
            ),
        )


def _imported_pairs(study: Study) -> dict[Pair, float]:
    """The length of each in km."""
    table = study.read(TABLE, ["station_a", "station_b", "distance_km"])
    rows = table.group_by(table.column_names).aggregate([]).to_pylist()
    return {_pair_of(row): row["distance_km"] for row in rows}


def _is_selected(pair: Pair, length_km: float, settings: CorrelateSettings) -> bool:
    networks = [f"{network}.*" for network in settings.networks]
    patterns = [one.split() for one in settings.pairs or ("* *",)]
    return (
        (
            not settings.networks
            or all(any(is_named(name, one) for one in networks) for name in pair)
        )
        and any(all(map(is_named, ends, one)) for one in patterns for ends in (pair, pair[::-1]))
        and (settings.min_distance_km <= length_km or pair[0] == pair[1])
        and length_km <= (settings.max_distance_km or np.inf)
    )


def _pair_of(row: dict[str, Any]) -> Pair:
    return row["station_a"], row["station_b"]

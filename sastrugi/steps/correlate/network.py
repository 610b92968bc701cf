"""The stations that have accepted days, and the pairs of them that the settings select."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.archive.sites import is_named
from sastrugi.catalog.store import parquet
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.steps.correlate.settings import MAX_LAG_SAMPLES, CorrelateSettings
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.wording import listed

# The noise window after the slowest arrival lasts this many longest periods, or this share of the
# arrival's time if that is more. Both are empirical: a longer window gives a steadier
# signal-to-noise ratio, and costs time and disk.
_NOISE_PERIODS = 9
_NOISE_SHARE = 0.35
# An auto lag is rounded up to this many binary digits, so that many pairs share one length and
# none grows by more than a quarter.
_LAG_DIGITS = 3

_CHUNK_KEY = ["day", "station", "component"]


class Chunks(NamedTuple):
    """The accepted days of the components Z and N, by day, station and component.

    East is accepted together with north, and lies in the same file.

    days: (chunks,), counted from 1970.
    stations: (chunks,), indices into the network's `names`.
    table: the columns `day`, `station`, `component`, `checksum`, `start_s` and `end_s`, and the
        `unit` that names each one's file of `prepared`.
    """

    days: np.ndarray
    stations: np.ndarray
    table: pa.Table

    def runs(self) -> dict[date, tuple[int, int]]:
        """By day, its first chunk and one past its last."""
        firsts = np.flatnonzero(np.diff(self.days, prepend=-np.inf))
        days = self.days[firsts].astype("datetime64[D]").tolist()
        return dict(zip(days, pairwise([*firsts.tolist(), len(self.days)]), strict=True))


class Selection(NamedTuple):
    """The `columns` of the table `pairs`, and how many pairs each rule `removed`."""

    columns: dict[str, np.ndarray]
    removed: dict[str, int]


class _Paths(NamedTuple):
    """Arrays (pairs,): the distance, the azimuth of b seen from a, and that of a seen from b."""

    distance_km: np.ndarray
    azimuth_deg: np.ndarray
    back_azimuth_deg: np.ndarray


class Network:
    """The accepted `chunks`, their stations' sorted `names`, and where those stand."""

    def __init__(self, study: Study) -> None:
        self.settings = study.settings
        accepted = _accepted_chunks(study)
        self.names: list[str] = sorted(accepted["station"].unique().to_pylist())
        numbers = pc.index_in(accepted["station"], pa.array(self.names, pa.string()))
        self.chunks = Chunks(
            accepted["day"].cast(pa.int32()).to_numpy(), numbers.to_numpy(), accepted
        )
        positions = study.read("stations").to_pylist()
        latitude_of = {row["station"]: row["latitude"] for row in positions}
        longitude_of = {row["station"]: row["longitude"] for row in positions}
        self._latitudes = np.array([latitude_of[name] for name in self.names], float)
        self._longitudes = np.array([longitude_of[name] for name in self.names], float)

    def select_pairs(self) -> Selection:
        """The pairs that pass every rule. A pair that fails counts against its first such rule."""
        settings = self.settings[CorrelateSettings]
        # The indices of each pair's two stations.
        a, b = np.triu_indices(len(self.names), 0 if settings.autocorrelations else 1)
        common_days = self._common_days()[a, b]
        in_networks = self._in_networks()
        rules = {
            "having no day in common": common_days > 0,
            "correlate.min_common_days": common_days >= settings.min_common_days,
            "correlate.networks": in_networks[a] & in_networks[b],
            "correlate.pairs": self._listed()[a, b],
        }
        paths = self._paths(a, b, needed=np.logical_and.reduce(list(rules.values())))
        distance_km = paths.distance_km
        rules["correlate.min_distance_km"] = (distance_km >= settings.min_distance_km) | (a == b)
        rules["correlate.max_distance_km"] = distance_km <= (settings.max_distance_km or np.inf)
        kept, removed = np.ones(len(a), bool), {}
        for rule, passed in rules.items():
            removed[rule] = int((kept & ~passed).sum())
            kept &= passed
        columns = self._columns(a, b, paths, common_days)
        return Selection({name: values[kept] for name, values in columns.items()}, removed)

    def _common_days(self) -> np.ndarray:
        """(stations, stations): the days on which both have a chunk."""
        days, columns = np.unique(self.chunks.days, return_inverse=True)
        present = np.zeros((len(self.names), len(days)), np.float32)  # floats multiply fastest
        present[self.chunks.stations, columns] = 1
        return np.asarray(present @ present.T, np.int64)

    def _in_networks(self) -> np.ndarray:
        """(stations,): whether ``correlate.networks`` admits each."""
        networks = self.settings[CorrelateSettings].networks
        if not networks:
            return np.ones(len(self.names), bool)
        return np.logical_or.reduce([self._matching(f"{network}.*") for network in networks])

    def _listed(self) -> np.ndarray:
        """(stations, stations): whether ``correlate.pairs`` admits the two, in either order."""
        pairs = self.settings[CorrelateSettings].pairs
        admitted = np.full((len(self.names), len(self.names)), not pairs)
        for pair in pairs:
            first_pattern, second_pattern = pair.split()
            admitted |= np.outer(self._matching(first_pattern), self._matching(second_pattern))
        return admitted | admitted.T

    def _matching(self, pattern: str) -> np.ndarray:
        return np.array([is_named(name, pattern) for name in self.names], bool)

    def unmatched(self) -> Iterator[tuple[str, str]]:
        """Each setting's name with those of its networks or stations that match no station."""
        settings = self.settings[CorrelateSettings]
        stations = [pattern for pair in settings.pairs for pattern in pair.split()]
        for name, patterns, ending in (
            ("networks", settings.networks, ".*"),
            ("pairs", stations, ""),
        ):
            if idle := [
                one for one in dict.fromkeys(patterns) if not self._matching(one + ending).any()
            ]:
                yield (
                    f"correlate.{name}",
                    f"no station with an accepted day matches {listed(idle)}.",
                )

    def _paths(self, a: np.ndarray, b: np.ndarray, needed: np.ndarray) -> _Paths:
        """Geodesics are slow, so the pairs that are not `needed` get a distance of zero."""
        distance_km, azimuth_deg, back_azimuth_deg = np.zeros((3, len(a)))
        a, b = a[needed], b[needed]
        distance_km[needed], azimuth_deg[needed], back_azimuth_deg[needed] = geodesic(
            self._latitudes[a], self._longitudes[a], self._latitudes[b], self._longitudes[b]
        )
        # A path without length has no direction. With these, R points north at both of its ends.
        azimuth_deg[distance_km == 0] = 0
        back_azimuth_deg[distance_km == 0] = 180
        return _Paths(distance_km, azimuth_deg, back_azimuth_deg)

    def _columns(
        self, a: np.ndarray, b: np.ndarray, paths: _Paths, common_days: np.ndarray
    ) -> dict[str, np.ndarray]:
        names = np.array(self.names, str)
        lags = _lag_samples(paths.distance_km, self.settings)
        return {
            "station_a": names[a],
            "station_b": names[b],
            "distance_km": paths.distance_km,
            "azimuth_deg": paths.azimuth_deg,
            "back_azimuth_deg": paths.back_azimuth_deg,
            "common_days": common_days,
            "max_lag_s": lags * self.settings[PrepareSettings].delta_s,
            "lat_a": self._latitudes[a],
            "lon_a": self._longitudes[a],
            "lat_b": self._latitudes[b],
            "lon_b": self._longitudes[b],
        }


def _accepted_chunks(study: Study) -> pa.Table:
    columns = [*_CHUNK_KEY, "unit", "checksum", "start_s", "end_s"]
    parts = [study.tables["chunks"].schema.empty_table().select(columns)]
    for year in study.units("chunks"):
        chunks = parquet.read(study.path("chunks", year), [*columns, "accepted"])
        chunks = chunks.filter(pc.and_(chunks["accepted"], pc.not_equal(chunks["component"], "E")))
        parts.append(chunks.select(columns).sort_by([(name, "ascending") for name in _CHUNK_KEY]))
    return pa.concat_tables(parts)


def _lag_samples(distance_km: np.ndarray, settings: Settings) -> np.ndarray:
    """Each pair's largest lag. If it is auto: the slowest arrival and a noise window, rounded up.

    It depends on the pair alone, so a new station changes no other pair's rows.
    """
    correlate, prepare = settings[CorrelateSettings], settings[PrepareSettings]
    if correlate.max_lag_s != "auto":
        return np.full(len(distance_km), round(correlate.max_lag_s / prepare.delta_s))
    slowest_s = distance_km / correlate.min_velocity_km_s
    noise_s = np.maximum(_NOISE_PERIODS * prepare.longest_period_s, _NOISE_SHARE * slowest_s)
    samples = (slowest_s + noise_s) / prepare.delta_s
    last_digit = 2.0 ** (np.floor(np.log2(samples)) - (_LAG_DIGITS - 1))
    rounded = np.ceil(samples / last_digit) * last_digit
    limit = min(MAX_LAG_SAMPLES, correlate.window_s / 2 / prepare.delta_s)
    return np.asarray(np.minimum(rounded, limit), np.int64)

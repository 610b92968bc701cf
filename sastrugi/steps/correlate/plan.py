"""Choose the pairs, and plan their correlation in substacks of days and tiles of stations."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from fnmatch import fnmatchcase
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.constants import DAY_S
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.steps.correlate.settings import MAX_LAG_SAMPLES, CorrelateSettings
from sastrugi.steps.correlate.spans import span_of
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.wording import counted

MAX_STATIONS = 5000
_TILE_BYTES = 1.2e9
# The noise window after the slowest arrival, in longest periods.
_NOISE_PERIODS = 9


def run(runner: Runner) -> None:
    study = runner.study
    network = _Network(study)
    pairs, _ = network.pairs()
    unit = Unit("all", digest(pairs), dict, ({"pairs": pairs},))
    runner.update(["pairs"], [unit])
    runner.update(["correlations"], list(_plan(study, network, pairs)))


def outcome(study: Study) -> str:
    if not study.count("chunks", at_most=1):
        return "no records"
    if not (pairs := study.count("pairs")):
        network = _Network(study)
        removed = "; ".join(f"{rule} removed {n:,}" for rule, n in network.pairs()[1].items() if n)
        if not removed:
            raise SastrugiError(
                f"only {', '.join(network.names)} has accepted days, and a pair needs two stations."
                "\nThe table `chunks` gives the reason for each rejected day."
            )
        raise SastrugiError(
            f"no pair of the {counted(len(network.names), 'station')} is left: {removed}.\n"
            "Relax that setting."
        )
    if not study.count("correlations", at_most=1):
        raise SastrugiError(
            f"none of the {counted(pairs, 'pair')} recorded the components in "
            "correlate.components at the "
            "same time.\nThe tables `availability` and `chunks` show what each station has."
        )
    return f"{counted(pairs, 'pair')} in {counted(len(study.units('correlations')), 'file')}"


def auto_lag_samples(distance_km: np.ndarray, settings: Settings) -> np.ndarray:
    """The slowest arrival and a noise window, rounded up to three binary digits.

    It depends on the pair alone, so a new station changes no other pair's rows.
    """
    own, prepare = settings[CorrelateSettings], settings[PrepareSettings]
    slowest = distance_km / own.min_velocity_km_s
    needed = slowest + np.maximum(_NOISE_PERIODS * prepare.period_band_s[1], 0.35 * slowest)
    samples = needed / prepare.delta_s
    step = 2.0 ** (np.floor(np.log2(samples)) - 2)
    limit = min(MAX_LAG_SAMPLES, own.window_s / 2 / prepare.delta_s)
    return np.asarray(np.minimum(np.ceil(samples / step) * step, limit), np.int64)


class _Network:
    """The stations that have accepted days, their positions, and where their chunks are."""

    def __init__(self, study: Study) -> None:
        self.settings = study.settings
        with working(study, "chunks", "stations") as database:
            self.chunks = database.sql(
                "SELECT day, station, component, unit, checksum FROM chunks "
                "WHERE accepted AND component != 'E' ORDER BY ALL"
            ).fetchall()
            places = {row[0]: row[1:3] for row in database.table("stations").fetchall()}
        self.names = sorted({station for _, station, *_ in self.chunks})
        self.positions = np.array([places[name] for name in self.names], float).reshape(-1, 2)
        if len(self.names) > MAX_STATIONS:
            raise UsageError(
                f"{len(self.names):,} stations are more than the limit of {MAX_STATIONS:,}.\n"
                "Split the archive over several projects."
            )

    def pairs(self) -> tuple[dict[str, np.ndarray], dict[str, int]]:
        """The columns of `pairs`, and how many pairs each setting removed."""
        own, names = self.settings[CorrelateSettings], np.array(self.names, str)
        a, b = np.triu_indices(len(names), 0 if own.autocorrelations else 1)
        common = self._common_days()[a, b]
        networks = np.array([name.split(".")[0] in own.networks for name in self.names], bool)
        rules = {
            "having no day in common": common > 0,
            "correlate.min_common_days": common >= own.min_common_days,
            "correlate.networks": (networks[a] & networks[b]) | (not own.networks),
            "correlate.pairs": _listed(self.names, own)[a, b],
        }
        distance, azimuth, back = np.zeros((3, len(a)))
        keep = np.logical_and.reduce(list(rules.values()))
        ends = (*self.positions[a[keep]].T, *self.positions[b[keep]].T)
        distance[keep], azimuth[keep], back[keep] = geodesic(*ends)
        azimuth[distance == 0], back[distance == 0] = 0, 180
        rules["correlate.min_distance_km"] = (distance >= own.min_distance_km) | (a == b)
        rules["correlate.max_distance_km"] = distance <= (own.max_distance_km or np.inf)
        keep, removed = np.ones(len(a), bool), {}
        for rule, passed in rules.items():
            removed[rule] = int((keep & ~passed).sum())
            keep &= passed
        columns = {
            "station_a": names[a],
            "station_b": names[b],
            "distance_km": distance,
            "azimuth_deg": azimuth,
            "back_azimuth_deg": back,
            "common_days": common,
            "max_lag_s": self._lag_samples(distance) * self.settings[PrepareSettings].delta_s,
            **dict(zip(("lat_a", "lon_a"), self.positions[a].T, strict=True)),
            **dict(zip(("lat_b", "lon_b"), self.positions[b].T, strict=True)),
        }
        return {name: values[keep] for name, values in columns.items()}, removed

    def _common_days(self) -> np.ndarray:
        stations = {name: index for index, name in enumerate(self.names)}
        days = {day: index for index, day in enumerate({day for day, *_ in self.chunks})}
        present = np.zeros((len(stations), len(days)), np.float32)
        for day, station, *_ in self.chunks:
            present[stations[station], days[day]] = 1
        return np.asarray(present @ present.T, np.int64)

    def _lag_samples(self, distance_km: np.ndarray) -> np.ndarray:
        lag_s = self.settings[CorrelateSettings].max_lag_s
        if lag_s == "auto":
            return auto_lag_samples(distance_km, self.settings)
        return np.full(len(distance_km), round(lag_s / self.settings[PrepareSettings].delta_s))


def _listed(names: list[str], settings: CorrelateSettings) -> np.ndarray:
    listed = np.full((len(names), len(names)), not settings.pairs)
    for pair in settings.pairs:
        one, other = ([fnmatchcase(name, word) for name in names] for word in pair.split())
        listed |= np.outer(one, other).astype(bool)
    return listed | listed.T


def _plan(study: Study, network: _Network, pairs: dict[str, np.ndarray]) -> Iterator[Unit]:
    settings, names = study.settings, np.array(network.names, str)
    row_of = np.full((len(names), len(names)), -1, np.int32)
    ends = [np.searchsorted(names, pairs[end]) for end in ("station_a", "station_b")]
    row_of[ends[0], ends[1]] = np.arange(len(ends[0]))
    lags = np.round(pairs["max_lag_s"] / settings[PrepareSettings].delta_s).astype(np.int64)
    # R points from a to b at both ends: at b, that is away from the back azimuth.
    azimuths = np.column_stack([pairs["azimuth_deg"], pairs["back_azimuth_deg"] + 180])
    substacks = defaultdict(list)
    for chunk in network.chunks:
        substacks[span_of(chunk[0], settings[CorrelateSettings].substack_days)[0]].append(chunk)
    for start, chunks in substacks.items():
        active = np.searchsorted(names, sorted({station for _, station, *_ in chunks}))
        paired = row_of[np.ix_(active, active)] >= 0
        if not paired.any():
            continue
        longest = lags[row_of[np.ix_(active, active)][paired]].max()
        active = active[paired.any(axis=0) | paired.any(axis=1)]
        side = _tile_stations(settings, longest)
        # One tile alone is a triangle, which holds more stations than a square.
        groups = np.array_split(active, 1 if len(active) <= 1.2 * side else -(-len(active) // side))
        for (i, left), (j, right) in combinations_with_replacement(enumerate(groups), 2):
            rows = row_of[np.ix_(left, right)]
            if (rows >= 0).any():
                chosen = rows[rows >= 0]
                tile = (names[left].tolist(), names[right].tolist(), np.argwhere(rows >= 0))
                yield _unit(
                    study, f"{start}_{i:03d}_{j:03d}", chunks, *tile, lags[chosen], azimuths[chosen]
                )


def _unit(
    study: Study,
    name: str,
    chunks: list[tuple[Any, ...]],
    left: list[str],
    right: list[str],
    pairs: np.ndarray,
    lags: np.ndarray,
    azimuths_deg: np.ndarray,
) -> Unit:
    stations = {*left, *right}
    own = [chunk for chunk in chunks if chunk[1] in stations]
    files: dict[date, dict[tuple[str, str], str]] = defaultdict(dict)
    for day, station, component, unit, _ in own:
        files[day][station, component] = unit
    content = "".join(
        f"{day}{station}{component}{checksum}" for day, station, component, _, checksum in own
    )
    fingerprint = digest(content, left, right, pairs, lags, azimuths_deg.round(4))
    size = int((2 * lags + 1).sum()) * 4 * len(study.settings[CorrelateSettings].components)
    arguments = (
        study,
        left,
        right,
        pairs.astype(np.int16),
        lags.astype(np.int32),
        azimuths_deg.astype(np.float32),
        dict(files),
    )
    return Unit(name, fingerprint, _correlate, arguments, size, keeps_workspace=True)


def _correlate(
    study: Study, left: list[str], right: list[str], pairs: np.ndarray, *rest: Any
) -> Results:
    from sastrugi.steps.correlate.work import Tile, correlate_tile

    return correlate_tile(study, Tile(left, right, pairs.astype(np.int64), *rest))


def _tile_stations(settings: Settings, lag: int) -> int:
    """The most stations on each side of a tile that fit the memory budget."""
    own = settings[CorrelateSettings]
    components = 2 if own.needs_horizontals else 1
    window = own.window_s / settings[PrepareSettings].delta_s
    samples = math.ceil(DAY_S / own.window_s / (1 - own.window_overlap)) * window
    block = min(window + 2 * lag, max(6 * lag, 512 + 2 * lag)) * 1.25
    # Both sides: the record, its phasor (twice for pcc1), and that phasor's block spectra.
    copies = 20 if own.method == "pcc1" else 12
    per_station = 2 * components * samples * (copies + 8 * block / (block - 2 * lag))
    # The summed cross-spectra, the correlations, and a copy on its way to the file.
    per_pair = components**2 * (4 * block + 8 * lag) + 8 * lag * len(own.components)
    root = math.sqrt(per_station**2 + 4 * per_pair * _TILE_BYTES)
    return max(1, int((root - per_station) / (2 * per_pair)))

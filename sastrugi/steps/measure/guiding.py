"""Make the guides of one file's pairs, from the first curves of the whole network."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.store import parquet
from sastrugi.compute import workspace
from sastrugi.compute.dispersion import energy
from sastrugi.compute.dispersion.ftan import filter_periods
from sastrugi.compute.dispersion.guides import Witnesses
from sastrugi.compute.dispersion.network import FirstCurves, network_median
from sastrugi.compute.earth.geodesy import path_ends
from sastrugi.engine.study import Study
from sastrugi.steps.measure.analysis import Guide
from sastrugi.steps.measure.first_curves import LEAST_SHARP_ALPHA
from sastrugi.steps.measure.settings import MeasureSettings, reported_periods_s
from sastrugi.steps.measure.stored import PAIR_COLUMNS, PairKey, reference_guide

# This bounds a worker's memory. It is every pair of 316 stations.
MOST_WITNESSES = 50_000
# An error in the network's shape biases all paths alike, so a path helps to make it only where it
# is this much further from an edge, and could afford filters this much narrower, than it must.
_SHARP_CLEARANCE = 1.5


def guides(
    study: Study, name: str, pairs: Iterable[PairKey], fingerprint: str
) -> dict[PairKey, Guide]:
    """The guide of each of `pairs`, which are in the file `name`. One that has no first curve gets
    the reference's. `fingerprint` stands for all first curves."""
    found: dict[PairKey, Guide] = {}
    pairs = list(pairs)
    for components in sorted({pair.components for pair in pairs}):
        reference = _single_precision(reference_guide(study, components))
        found |= {pair: reference for pair in pairs if pair.components == components}
        if not study.settings[MeasureSettings].guided:
            continue
        if len(table := _read(study, name, components)):
            # Each worker hears the network once, and keeps that for its further files.
            label = f"{study.directory('first_curves')} {fingerprint} {components}"
            network = workspace.kept(label, partial(_Network, study, components))
            arrays = _single_precision(network.guide(name, table))
            for index, row in enumerate(table.select(PAIR_COLUMNS).to_pylist()):
                if PairKey.of(row) in found:
                    found[PairKey.of(row)] = {key: rows[index] for key, rows in arrays.items()}
    return found


def choose_witnesses(distances_km: np.ndarray) -> np.ndarray:
    """Flags for at most `MOST_WITNESSES` paths, drawn with odds of one over their length.

    Short paths are the fewest, fix the cycles, and need the nearest neighbours.
    """
    ranks = np.random.default_rng(0).random(len(distances_km)) * distances_km
    is_witness = np.zeros(len(ranks), bool)
    is_witness[np.argsort(ranks)[:MOST_WITNESSES]] = True
    return is_witness


class _Network:
    """What the witnesses among the first curves of one component product say."""

    def __init__(self, study: Study, components: str) -> None:
        names = study.units("first_curves")
        lengths = [_read(study, name, components, "distance_km")["distance_km"] for name in names]
        is_witness = choose_witnesses(np.concatenate([column.to_numpy() for column in lengths]))
        numbers = np.where(is_witness, np.cumsum(is_witness, dtype=np.int32) - 1, -1)
        ends = np.cumsum([len(column) for column in lengths])
        self._numbers = dict(zip(names, np.split(numbers, ends[:-1]), strict=True))
        table = pa.concat_tables(
            _read(study, name, components).filter(pa.array(numbers >= 0))
            for name, numbers in self._numbers.items()
            if (numbers >= 0).any()
        )
        self._omegas = 2 * np.pi / filter_periods(reported_periods_s(study.settings))
        log_spectrum = network_median(_matrix(table, "log_spectrum"))
        self._level_alphas = energy.level_alphas(log_spectrum, self._omegas)
        self._edge_gaps = energy.edge_gaps(log_spectrum, self._omegas)
        distances_km = table["distance_km"].to_numpy()
        self._usual_km_s = energy.usual_velocities_km_s(
            distances_km, _matrix(table, "group_times_s")
        )
        curves = self._curves(table)
        # A surface wave fades as one over the root of the distance.
        self._usual_error = network_median(curves.phase_errors_rad / np.sqrt(distances_km)[:, None])
        reference = reference_guide(study, components)
        self._witnesses = Witnesses(curves, reference["phase_km_s"], reference["phase_spread"])

    def guide(self, name: str, table: pa.Table) -> dict[str, np.ndarray]:
        """The arrays of `guides`, for the first curves in the file `name`."""
        curves = self._curves(table)
        return self._witnesses.guide(curves, self._numbers[name])._asdict() | {
            "level_alphas": np.tile(self._level_alphas, (len(table), 1)),
            "edge_gaps": np.tile(self._edge_gaps, (len(table), 1)),
            "usual_error_rad": np.outer(np.sqrt(curves.distances_km), self._usual_error),
        }

    def _curves(self, table: pa.Table) -> FirstCurves:
        """Without the times that an edge of the spectrum spoils."""
        distances_km, gaps = table["distance_km"].to_numpy(), self._edge_gaps
        # By the path's own time, only those that err on the late side would count as long enough.
        usual_s = distances_km[:, None] / self._usual_km_s
        is_sound = energy.is_clear_of_edges(gaps, usual_s)
        is_sharp = energy.is_clear_of_edges(gaps, usual_s / _SHARP_CLEARANCE)
        narrowest = energy.narrowest_alphas(self._omegas, usual_s)
        is_sharp &= narrowest >= _SHARP_CLEARANCE * LEAST_SHARP_ALPHA
        return FirstCurves(
            omegas=self._omegas,
            distances_km=distances_km,
            ends=path_ends(table),
            group_times_s=np.where(is_sound, _matrix(table, "group_times_s"), np.nan),
            sharp_times_s=np.where(is_sharp, _matrix(table, "sharp_times_s"), np.nan),
            segments=_matrix(table, "segments"),
            phases_rad=_matrix(table, "phases_rad"),
            phase_errors_rad=_matrix(table, "phase_errors_rad"),
        )


def _read(study: Study, name: str, components: str, column: str = "") -> pa.Table:
    """One product's rows of a file of `first_curves`, with one `column` or with all."""
    table = parquet.read(
        study.path("first_curves", name), ["components", column] if column else None
    )
    return table.filter(pc.equal(table["components"], components))


def _matrix(table: pa.Table, column: str) -> np.ndarray:
    return parquet.matrix(table[column]).astype(float)


def _single_precision(arrays: Guide) -> Guide:
    """As the table `guides` holds them, so that a later analysis measures alike."""
    return {name: values.astype(np.float32) for name, values in arrays.items()}

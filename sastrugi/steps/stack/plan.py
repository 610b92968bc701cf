"""Stack each pair's substacks, and take in imported stacks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.columns import ENDS
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack import substacks
from sastrugi.steps.stack.epochs import is_family
from sastrugi.steps.stack.settings import StackSettings
from sastrugi.steps.stack.tables import STACKS
from sastrugi.wording import counted

if TYPE_CHECKING:
    from sastrugi.steps.stack.substacks import Key, Substacks

_BATCH_BYTES = 100e6
_BATCH_PAIRS = 400
_GEOMETRY = ("distance_km", *(name for name, _, _ in ENDS))


class Batch(NamedTuple):
    """Pairs that are stacked together, and the files of `correlations` that hold them."""

    keys: list[Key]
    units: list[str]


def inputs(study: Study) -> str:
    return digest(study.fingerprints("imported_correlations"))


def run(runner: Runner) -> None:
    study = runner.study
    sources = study.fingerprints("correlations")
    pairs = {(row["station_a"], row["station_b"]): row for row in study.read("pairs").to_pylist()}
    faults, units = substacks.faults_in_force(study), []
    for name, batch in batches(study).items():
        geometry = [{key: pairs[a, b][key] for key in _GEOMETRY} for a, b, _ in batch.keys]
        mended = [
            faults[own] for own in sorted({s for key in batch.keys for s in key[:2]} & {*faults})
        ]
        fingerprint = digest(batch.keys, geometry, [sources[unit] for unit in batch.units], *mended)
        units.append(Unit(name, fingerprint, stack_batch, (study, batch, geometry)))
    for name, fingerprint in study.fingerprints("imported_correlations").items():
        units.append(Unit(f"imported_{name}", fingerprint, take_imported, (study, name)))
    runner.update(["stacks"], units)


def outcome(study: Study) -> str:
    summary, settings = counted(study.count("stacks"), "stack"), study.settings[StackSettings]
    if not settings.epochs:
        return summary
    found = set(study.read("stacks", ["epoch"])[0].to_pylist())
    empty = [name for name in settings.epochs if name not in found and not is_family(name)]
    return f"{summary} in {counted(len(found), 'epoch')}" + f"; none in {', '.join(empty)}" * bool(
        empty
    )


def batches(study: Study) -> dict[str, Batch]:
    """Runs of pairs in sorted order, each small enough to hold all its substacks in memory."""
    with working(study, "correlations") as database:
        rows = database.sql(
            """
            SELECT station_a, station_b, components, sum(8 * -lag_start_s / delta_s)
            FROM correlations GROUP BY ALL ORDER BY ALL
            """
        ).fetchall()
    index = substacks.Index(study)
    return {f"{n:06d}": Batch(keys, index.units(keys)) for n, keys in enumerate(_split(rows))}


def stack_batch(study: Study, batch: Batch, geometry: list[dict[str, Any]]) -> Results:
    found = substacks.read(study, batch.units, batch.keys)
    rows, samples = [], []
    for key, place in zip(batch.keys, geometry, strict=True):
        if (own := found.pop(key, None)) is None:
            continue
        names = dict(zip(("station_a", "station_b", "components"), key, strict=True))
        lags = {"lag_start_s": own.lag_start_s, "delta_s": own.delta_s}
        for epoch, held in own.epochs(
            ("all", *study.settings[StackSettings].epochs), study.settings
        ).items():
            part = own.take(held)
            rows.append(names | place | lags | {"epoch": epoch, "days": int(part.days.sum())})
            samples.append(stack_pair(part, study.settings))
    return {"stacks": _with_greens_function(parquet.with_waveforms(STACKS, rows, samples=samples))}


def stack_pair(own: Substacks, settings: Settings) -> np.ndarray:
    from sastrugi.compute.correlation import stacking
    from sastrugi.compute.signal.band import Band

    method, traces, weights = settings[StackSettings].method, own.traces, own.weights
    weight = stacking.Weight(settings[StackSettings].power, settings[StackSettings].removes_bias)
    corners = Band(*settings[PrepareSettings].period_band_s, own.delta_s).corners_hz
    low, high = corners[0] * own.delta_s, corners[3] * own.delta_s
    if method == "linear" or len(traces) == 1:
        return stacking.linear(traces, weights)
    if method == "pws":
        return stacking.pws(traces, weights, weight)
    if method == "tf-pws":
        return stacking.tf_pws(traces, weights, weight, high)
    if method == "two-stage":
        traces, weights = stacking.prestack(traces, weights, settings[StackSettings].groups)
    return stacking.ts_pws(traces, weights, weight, stacking.Frame.covering(low, high))


def take_imported(study: Study, name: str) -> Results:
    return {
        "stacks": _with_greens_function(parquet.read(study.path("imported_correlations", name)))
    }


def _with_greens_function(stacks: pa.Table) -> pa.Table:
    from sastrugi.compute.correlation.stacking import negative_derivative, one_side

    columns = (stacks["lag_start_s"].to_pylist(), stacks["delta_s"].to_pylist())
    functions = [
        negative_derivative(one_side(samples, round(-start / delta)), delta)
        for samples, start, delta in zip(
            parquet.waveforms(stacks["samples"]), *columns, strict=True
        )
    ]
    return parquet.with_waveforms(STACKS, stacks, greens_function=functions)


def _split(rows: list[tuple[Any, ...]]) -> Iterator[list[Key]]:
    # Even a small network gets several batches, so that all cores have work.
    most = min(_BATCH_PAIRS, max(8, len(rows) // 16))
    keys: list[Key] = []
    size = 0.0
    for a, b, components, pair_bytes in rows:
        if keys and (len(keys) >= most or size + pair_bytes > _BATCH_BYTES):
            yield keys
            keys, size = [], 0.0
        keys.append((a, b, components))
        size += pair_bytes
    if keys:
        yield keys

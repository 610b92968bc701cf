"""Read the stacks and the guides from which a measurement starts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.columns import PAIR, STACK
from sastrugi.catalog.store.table import FLOATS
from sastrugi.compute.dispersion.ftan import filter_periods
from sastrugi.engine.study import Study
from sastrugi.inversion.earth.reference import reference_curve
from sastrugi.steps.measure.analysis import Guide, lone_guide
from sastrugi.steps.measure.settings import WAVES, MeasureSettings, reported_periods_s
from sastrugi.steps.measure.stacks import Stack
from sastrugi.steps.measure.tables import GUIDES
from sastrugi.steps.stack import substacks
from sastrugi.steps.stack.batching import Batch

PAIR_COLUMNS = tuple(name for name, _, _ in PAIR)
_STACK_SCHEMA = pa.schema([(name, kind) for name, kind, _ in STACK])


class PairKey(NamedTuple):
    """The columns that name a pair's component product."""

    station_a: str
    station_b: str
    components: str

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> PairKey:
        """The key of a row of any table that has those columns."""
        return cls(row["station_a"], row["station_b"], row["components"])


class StoredStack(NamedTuple):
    """A `row` of `stacks` without its waveforms, and the `stack` that is measured."""

    row: dict[str, Any]
    stack: Stack


def read_stacks(study: Study, name: str, batch: Batch | None) -> Iterator[StoredStack]:
    """The stacks of the file `name` that hold a surface wave between two places.

    `batch` says where their substacks are, and is None for imported stacks.
    """
    table = parquet.read_as(study.path("stacks", name), _STACK_SCHEMA)
    rows = table.drop_columns("samples").to_pylist()
    substacks_by_pair = {}
    if batch:
        keys = [(a, b, components) for a, b, components in batch.keys if components in WAVES]
        substacks_by_pair = substacks.read(study, batch.units, keys)
    for row, samples in zip(rows, parquet.waveforms(table["samples"]), strict=True):
        if row["components"] in WAVES and row["distance_km"] > 0:
            in_epoch, epoch = substacks_by_pair.get(PairKey.of(row)), row["epoch"]
            if in_epoch is not None and epoch != "all":
                in_epoch = in_epoch.take(in_epoch.epochs([epoch], study.settings)[epoch])
            stack = Stack(
                components=row["components"],
                distance_km=row["distance_km"],
                lag_start_s=row["lag_start_s"],
                delta_s=row["delta_s"],
                samples=samples,
                substacks=in_epoch,
            )
            yield StoredStack(row, stack)


def read_guides(study: Study, name: str) -> dict[PairKey, Guide]:
    """The guides of the pairs in the file `name` of `stacks`."""
    table = parquet.read(study.path("guides", name))
    names = [name for name, kind, _ in GUIDES.columns if kind == FLOATS]
    columns = {name: parquet.waveforms(table[name]) for name in names}
    guides: dict[PairKey, Guide] = {}
    for index, row in enumerate(table.select(PAIR_COLUMNS).to_pylist()):
        guides[PairKey.of(row)] = {name: arrays[index] for name, arrays in columns.items()}
    return guides


def reference_guide(study: Study, components: str) -> dict[str, np.ndarray]:
    """A guide that knows only the phase velocity of ``measure.reference``."""
    periods_s = filter_periods(reported_periods_s(study.settings))
    reference = study.settings[MeasureSettings].reference
    velocities, spread = reference_curve(study.folder, reference, periods_s, WAVES[components])
    return lone_guide(velocities, spread)

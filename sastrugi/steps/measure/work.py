"""What the units of `measure` compute."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.columns import ENDS
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.measure import guiding, stored
from sastrugi.steps.measure.analysis import analyse
from sastrugi.steps.measure.first_curves import first_curves
from sastrugi.steps.measure.picks import pick
from sastrugi.steps.measure.settings import WAVES
from sastrugi.steps.measure.stacks import batches_of
from sastrugi.steps.measure.stored import PAIR_COLUMNS, PairKey
from sastrugi.steps.measure.tables import FIRST_CURVES, GUIDES, PICKS
from sastrugi.steps.stack.batching import Batch

_PATH_COLUMNS = (*PAIR_COLUMNS, "distance_km", *(name for name, _, _ in ENDS))


def measure_alone(study: Study, name: str, batch: Batch | None) -> Results:
    """Measure each pair's stack of all days in the file `name`, with no guide."""
    of_all = [one for one in stored.read_stacks(study, name, batch) if one.row["epoch"] == "all"]
    stacks = [stack for _, stack in of_all]
    parts, numbers = [FIRST_CURVES.schema.empty_table()], [np.empty(0, int)]
    for together in batches_of(stacks):
        if analysis := analyse([stacks[number] for number in together], study.settings):
            numbers.append(together[analysis.numbers])
            rows = [of_all[number].row for number in numbers[-1]]
            parts.append(parquet.with_waveforms(FIRST_CURVES, rows, **first_curves(analysis)))
    return {"first_curves": pa.concat_tables(parts).take(np.argsort(np.concatenate(numbers)))}


def measure_guided(study: Study, name: str, batch: Batch | None, fingerprint: str) -> Results:
    """Measure every stack in the file `name` with its guide. `fingerprint` is the network's."""
    # An imported table of a pair's velocities stands in for measuring its imported stack.
    skipped = set() if batch else _pairs_with_imported_velocities(study)
    wanted = [
        one for one in stored.read_stacks(study, name, batch) if PairKey.of(one.row) not in skipped
    ]
    pairs = [PairKey.of(row) for row, _ in wanted]
    guides = guiding.guides(study, name, pairs, fingerprint)
    table = pick([stack for _, stack in wanted], [guides[pair] for pair in pairs], study.settings)
    paths = parquet.conform(PICKS, [row | {"wave": WAVES[row["components"]]} for row, _ in wanted])
    path_of_row = np.repeat(np.arange(len(paths)), len(table) // max(1, len(paths)))
    for column in (*_PATH_COLUMNS, "epoch", "source", "wave"):
        place = table.schema.get_field_index(column)
        table = table.set_column(place, column, paths[column].take(path_of_row))
    is_measured = table["velocity_km_s"].is_valid()
    names = [column for column in GUIDES.schema.names if column not in PAIR_COLUMNS]
    arrays = {column: [guide[column] for guide in guides.values()] for column in names}
    return {
        "guides": parquet.with_waveforms(GUIDES, [pair._asdict() for pair in guides], **arrays),
        "picks": table.filter(is_measured),
        "unmeasured": table.filter(pc.invert(is_measured)),
    }


def take_imported(study: Study, name: str) -> Results:
    """Copy an imported table of velocities, and fill in `wavelengths` and `sigma_from`."""
    table = parquet.read(study.path("imported_measurements", name))
    origin = pc.if_else(table["sigma_km_s"].is_valid(), "imported", pa.scalar(None, pa.string()))
    wavelength_km = pc.multiply(table["velocity_km_s"], table["period_s"])
    wavelengths = pc.coalesce(table["wavelengths"], pc.divide(table["distance_km"], wavelength_km))
    table = table.drop_columns("wavelengths").append_column("wavelengths", wavelengths)
    return {"measurements": table.append_column("sigma_from", origin)}


def _pairs_with_imported_velocities(study: Study) -> set[tuple[str, ...]]:
    table = study.read("imported_measurements", list(PAIR_COLUMNS))
    columns = [table[column].to_pylist() for column in PAIR_COLUMNS]
    return set(zip(*columns, strict=True))

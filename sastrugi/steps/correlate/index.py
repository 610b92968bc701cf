"""Index the correlations, which are stored by time, so that they can be read pair by pair.

The index is kept in parts that each cover files of one year, so a new day renews only one part.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import pyarrow as pa

from sastrugi.catalog.store import addresses, parquet
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest, row_hashes
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.steps.correlate.tables import CORRELATIONS

# A part is sorted in memory, where so many rows take about 0.3 GB.
_PART_ROWS = 1_000_000
_KEY = ("station_a", "station_b", "components")
_DESCRIPTION = pa.schema([field for field in CORRELATIONS.schema if field.name != "samples"])
_TOTALS = """
    SELECT totals.*, distance_km, lat_a, lon_a, lat_b, lon_b
    FROM (
        SELECT
            station_a, station_b, components,
            sum(length)::BIGINT AS length,
            bit_xor(content) AS content
        FROM correlation_index
        GROUP BY station_a, station_b, components
    ) AS totals
    JOIN pairs USING (station_a, station_b)
    ORDER BY station_a, station_b, components
"""


def update(runner: Runner, files: Sequence[Unit], rows: Mapping[str, int], pairs: str) -> None:
    """Index the `files` of `correlations`, which have at most so many `rows` where that is known.

    `pairs` is a hash of the table of that name.
    """
    study, parts = runner.study, []
    for name, members in _parts(files, rows):
        fingerprint = digest([(file.name, file.fingerprint) for file in members])
        parts.append(Unit(name, fingerprint, index_files, (study, [file.name for file in members])))
    runner.update(["correlation_index"], parts, is_bookkeeping=True)
    totals = Unit("all", digest([part.fingerprint for part in parts], pairs), add_up, (study,))
    runner.update(["correlation_totals"], [totals], is_bookkeeping=True)


def _parts(files: Sequence[Unit], rows: Mapping[str, int]) -> Iterator[tuple[str, list[Unit]]]:
    """The name and the files of each part. Both sort in the order of time."""
    in_order = sorted(files, key=lambda file: file.name)
    for year, of_year in groupby(in_order, lambda file: file.name.partition("-")[0]):
        parts: list[list[Unit]] = [[]]
        part_rows = 0
        for file in of_year:
            if parts[-1] and part_rows + rows.get(file.name, 0) > _PART_ROWS:
                parts.append([])
                part_rows = 0
            parts[-1].append(file)
            part_rows += rows.get(file.name, 0)
        for number, members in enumerate(parts):
            yield f"of_{year}_{number:05d}", members


def index_files(study: Study, names: list[str]) -> Results:
    """One part of `correlation_index`. It reads no samples."""
    index = pa.concat_tables(_entries(study, name) for name in names)
    content = row_hashes(index.drop_columns([*_KEY, "unit", "row", "first_byte"]))
    index = index.append_column("content", pa.array(content.view("i8")))
    # The sort is stable, so each pair's rows stay in the order of time.
    return {"correlation_index": index.sort_by([(column, "ascending") for column in _KEY])}


def _entries(study: Study, name: str) -> pa.Table:
    with parquet.opened(study.path("correlations", name)) as file:
        entries = parquet.columns_of(file, _DESCRIPTION)
        for column, values in addresses.of_rows(file)._asdict().items():
            entries = entries.append_column(column, pa.array(values, pa.int64()))
    return entries.append_column("unit", pa.repeat(name, len(entries)))


def add_up(study: Study) -> Results:
    """The table `correlation_totals`."""
    with working(study, "correlation_index", "pairs") as database:
        return {"correlation_totals": database.sql(_TOTALS).to_arrow_table()}

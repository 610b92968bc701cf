"""Index raw files, and derive the tables of files, channels and stations from that index."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import duckdb
import pyarrow as pa

from sastrugi.catalog.archive import identity, sites
from sastrugi.catalog.archive.listing import locate
from sastrugi.catalog.formats import detection
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import bound_memory, working
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.errors import DamagedFileError, UsageError
from sastrugi.sql import script
from sastrugi.steps.scan.settings import DataSettings
from sastrugi.steps.scan.shards import Shard
from sastrugi.steps.scan.tables import ARCHIVE_INDEX, FROM_INDEX, METADATA_DOUBTS, STATIONS

# A file is read again only if one of these differs between its `Entry` and its row in the index.
_IDENTITY = ("path", "size_bytes", "modified_ns", "records_wanted")
_DISTINCT_EPOCHS = """
    SELECT
        * EXCLUDE (response, path),
        min(path) AS path
    FROM (SELECT path, unnest(epochs, recursive := true) FROM archive_index)
    GROUP BY ALL
    ORDER BY path, seed_id, start_time, latitude, longitude
"""
_RECORDED_CHANNELS = """
    SELECT DISTINCT unnest(spans).seed_id
    FROM archive_index
    ORDER BY 1
"""
_QUANTITIES = """
    SELECT DISTINCT quantity
    FROM all_pieces
    WHERE quantity IS NOT NULL
    ORDER BY 1
"""
# These have a row or more for each raw file, and are written so many rows at a time.
_LONG_TABLES = ("files", "availability", "pieces")
_BATCH_ROWS = 1 << 17


def index_shard(study: Study, shard: Shard) -> Results:
    """One row of `archive_index` for each entry. Unchanged files keep the rows that they have."""
    stored = _stored_shard(study, shard.name)
    identities = zip(*(stored[column].to_pylist() for column in _IDENTITY), strict=True)
    position_of = {identity: position for position, identity in enumerate(identities)}
    kept_positions, new_rows = [], []
    for entry in shard.entries():
        identity = entry.path, entry.size_bytes, entry.modified_ns, entry.records_wanted
        if identity in position_of and not entry.problem:
            kept_positions.append(position_of[identity])
            continue
        row = dict(zip(_IDENTITY, identity, strict=True))
        if entry.problem:
            new_rows.append(row | {"status": "error", "reason": entry.problem})
        else:
            new_rows.append(row | _index_file(study, entry.path, entry.records_wanted))
    kept = stored.take(pa.array(kept_positions, pa.int64()))
    rows = pa.concat_tables([kept, parquet.conform(ARCHIVE_INDEX, new_rows)])
    return {"archive_index": rows.sort_by("path")}


def tabulate(study: Study) -> Results:
    """All the tables that derive from `archive_index`."""
    database = working(study, "archive_index")
    bound_memory(database, study)
    common_response = _common_response(study)
    _register_metadata(database, common_response, study.settings[DataSettings].same_site_m)
    database.execute(script("scan", __package__))
    short = (name for name in FROM_INDEX if name not in _LONG_TABLES)
    tables = {name: database.table(name).to_arrow_table() for name in short}
    documents = {row["response_id"]: row for row in tables["response_documents"].to_pylist()}
    if common_response:
        documents[common_response["response_id"]] = common_response
    for (quantity,) in database.sql(_QUANTITIES).fetchall():
        from sastrugi.catalog.formats.metadata import response_of_quantity  # it loads ObsPy

        documents[quantity] = response_of_quantity(quantity)
    streams = {name: _batches(database, name) for name in _LONG_TABLES}
    return tables | streams | {"response_documents": list(documents.values())}


def _batches(database: duckdb.DuckDBPyConnection, name: str) -> Iterator[pa.RecordBatch]:
    """The query starts only with the first batch, since a connection runs one at a time."""
    yield from database.table(name).to_arrow_reader(_BATCH_ROWS)


def _stored_shard(study: Study, name: str) -> pa.Table:
    try:
        return parquet.read(study.path("archive_index", name))
    except (FileNotFoundError, DamagedFileError):
        return parquet.conform(ARCHIVE_INDEX, [])


def _index_file(
    study: Study, path: str, records_wanted: bool, is_for_all: bool = False
) -> dict[str, Any]:
    data = study.settings[DataSettings]
    layout = detection.ListLayout(data.station_columns, data.origin)
    return detection.index(locate(study.folder, path), records_wanted, layout, is_for_all)


def _register_metadata(
    database: duckdb.DuckDBPyConnection, common_response: dict[str, Any], same_site_m: float
) -> None:
    """Resolve the metadata of all files into the `epochs` and `sites` that scan.sql reads."""
    distinct = database.sql(_DISTINCT_EPOCHS).to_arrow_table()
    recorded = [seed_id for (seed_id,) in database.sql(_RECORDED_CHANNELS).fetchall()]
    epochs, spelling, warnings = identity.match(distinct.to_pylist(), recorded)
    if common_response:
        # A channel without a response gets one more epoch, open at both ends, that holds only that.
        open_epoch = dict.fromkeys(distinct.column_names) | common_response
        lacking = set(spelling.values()) - {
            epoch["seed_id"] for epoch in epochs if epoch["response_id"]
        }
        epochs += [open_epoch | {"seed_id": seed_id} for seed_id in sorted(lacking)]
    channels, stations, doubts = sites.resolve(epochs, same_site_m)
    rows = [{"subject": subject, "message": message} for subject, message in warnings + doubts]
    database.register("metadata_doubts", parquet.conform(METADATA_DOUBTS, rows))
    written, meant = (pa.array(list(names), pa.string()) for names in (spelling, spelling.values()))
    database.register("spelling", pa.table({"written": written, "meant": meant}))
    schema = distinct.schema.append(pa.field("station", pa.string()))
    database.register("epochs", pa.Table.from_pylist(channels, schema))
    database.register("sites", parquet.conform(STATIONS, stations))


def _common_response(study: Study) -> dict[str, Any]:
    """The response columns of ``data.response``; none if it is not set."""
    path = study.settings[DataSettings].response
    if not path:
        return {}
    row = _index_file(study, path, records_wanted=False, is_for_all=True)
    by_id = {epoch["response_id"]: epoch for epoch in row["epochs"] if epoch.get("response_id")}
    if len(by_id) != 1:
        reason = f": {row['reason']}" if row.get("reason") else ""
        raise UsageError(
            f"{path} in data.response holds {len(by_id)} responses, and must hold one{reason}."
        )
    [epoch] = by_id.values()
    columns = {column: epoch[column] for column in ("response_id", "response", "sensitivity")}
    return columns | {"path": path}

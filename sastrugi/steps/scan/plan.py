"""Index the raw records and metadata, reading only the files that changed."""

from __future__ import annotations

import os
import zlib
from collections import Counter, defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from sastrugi.catalog.archive import sites
from sastrugi.catalog.archive.listing import (
    EMPTY_FOLDER,
    Entry,
    Patterns,
    file_digest,
    list_archive,
    locate,
)
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import DamagedFileError, SastrugiError, UsageError
from sastrugi.sql import script
from sastrugi.steps.scan.settings import DataSettings
from sastrugi.steps.scan.tables import ARCHIVE_INDEX, STATIONS
from sastrugi.wording import counted

if TYPE_CHECKING:
    from sastrugi.catalog.formats.detection import ListLayout

# A file's shard follows from its path alone, so a new file leaves the other shards as they are.
_SHARDS = 64
_TABLES = (
    "files",
    "availability",
    "pieces",
    "channels",
    "stations",
    "response_documents",
    "sac_events",
)


def inputs(study: Study) -> str:
    if not study.settings[DataSettings].waveforms and not study.has_imports():
        raise UsageError(
            "data.waveforms is empty and nothing is imported, so there is nothing to work on.\n"
            "Name your records with `sastrugi config set data.waveforms=PATH`."
        )
    return digest(_entries(study), _response_digest(study))


def run(runner: Runner) -> None:
    study = runner.study
    shards = defaultdict(list)
    for entry in _entries(study):
        shards[f"{zlib.crc32(entry.path.encode()) % _SHARDS:02d}"].append(entry)
    units = [
        Unit(name, digest(entries), index_shard, (study, name, entries))
        for name, entries in sorted(shards.items())
    ]
    runner.update(["archive_index"], units, reuses_old=True)
    everything = digest([unit.fingerprint for unit in units], _response_digest(study))
    runner.update(_TABLES, [Unit("all", everything, tabulate, (study,))])


def outcome(study: Study) -> str:
    if not study.settings[DataSettings].waveforms:
        return "no records; the project holds imports"
    files = study.read("files", ["status", "reason"]).to_pydict()
    if not study.count("availability", at_most=1):
        reasons = Counter(reason or "metadata only" for reason in files["reason"])
        found = "; ".join(f"{count} x {reason}" for reason, count in reasons.most_common(3))
        raise SastrugiError(
            "data.waveforms holds no miniSEED, SEED or SAC records: "
            f"{found or 'it has no files'}.\n"
            "Check the path with `sastrugi config show`; the table `files` lists what was seen."
        )
    counts = Counter(files["status"])
    others = "".join(f", {counts[s]:,} {s}" for s in ("partial", "skipped", "error") if counts[s])
    return (
        f"{counted(len(files['status']), 'file')}{others}; "
        f"{counted(study.count('stations'), 'station')}"
    )


def index_shard(study: Study, name: str, entries: list[Entry]) -> Results:
    from sastrugi.catalog.formats import detection as formats

    try:
        old = parquet.read(study.path("archive_index", name))
    except (FileNotFoundError, DamagedFileError):
        old = parquet.conform(ARCHIVE_INDEX, [])
    keys = ("path", "size_bytes", "modified_ns", "records_wanted")
    rows = zip(*(old[key].to_pylist() for key in keys), strict=True)
    known = {values: position for position, values in enumerate(rows)}
    kept, new = [], []
    for entry in entries:
        values = tuple(getattr(entry, key) for key in keys)
        row = dict(zip(keys, values, strict=True))
        if entry.problem:
            new.append(row | {"status": "error", "reason": entry.problem})
        elif values in known:
            kept.append(known[values])
        else:
            new.append(
                row
                | formats.index(
                    locate(study.folder, entry.path), entry.records_wanted, _list_layout(study)
                )
            )
    parts = [old.take(pa.array(kept, pa.int64())), parquet.conform(ARCHIVE_INDEX, new)]
    return {"archive_index": pa.concat_tables(parts).sort_by("path")}


def tabulate(study: Study) -> Results:
    with working(study, "archive_index") as database:
        found = database.sql(
            """
            SELECT * EXCLUDE (response, path, format), min(path) AS path,
                starts_with(format, 'sac') AND response_id IS NULL AS from_sac
            FROM (SELECT path, format, unnest(epochs, recursive := true) FROM archive_index)
            GROUP BY ALL
            """
        ).to_arrow_table()
        query = "SELECT DISTINCT unnest(spans).seed_id FROM archive_index ORDER BY 1"
        recorded = [name for (name,) in database.sql(query).fetchall()]
        known = sites.with_networks(found.to_pylist(), recorded)
        common = _common_response(study)
        if common:
            blank = dict.fromkeys(found.column_names) | common | {"from_sac": False}
            lacking = set(recorded) - {epoch["seed_id"] for epoch in known if epoch["response_id"]}
            known += [blank | {"seed_id": name} for name in sorted(lacking)]
        epochs, stations = sites.resolve(known, study.settings[DataSettings].same_site_m)
        schema = found.schema.append(pa.field("station", pa.string()))
        database.register("epochs", pa.Table.from_pylist(epochs, schema))
        database.register("sites", parquet.conform(STATIONS, stations))
        database.execute(script("scan", __package__))
        tables = {table: database.table(table).to_arrow_table() for table in _TABLES}
    documents = tables["response_documents"].to_pylist() + [common] * bool(common)
    return tables | {
        "response_documents": list({row["response_id"]: row for row in documents}.values())
    }


def _list_layout(study: Study) -> ListLayout:
    from sastrugi.catalog.formats.detection import ListLayout

    data = study.settings[DataSettings]
    return ListLayout(data.station_columns, data.origin)


def _response_digest(study: Study) -> str:
    path = study.settings[DataSettings].response
    return file_digest(study.folder, "data.response", path) if path else ""


def _common_response(study: Study) -> dict[str, Any]:
    """The response columns of ``data.response``; none if it is not set."""
    data = study.settings[DataSettings]
    if not data.response:
        return {}
    from sastrugi.catalog.formats import detection as formats

    row = formats.index(locate(study.folder, data.response), False, _list_layout(study))
    found = {epoch["response_id"]: epoch for epoch in row["epochs"] if epoch.get("response_id")}
    if len(found) != 1:
        raise UsageError(
            f"{data.response} in data.response holds {len(found)} responses, and must hold one"
            + (f": {row['reason']}." if row.get("reason") else ".")
        )
    [epoch] = found.values()
    return {key: epoch[key] for key in ("response_id", "response", "sensitivity")} | {
        "path": data.response
    }


def _entries(study: Study) -> list[Entry]:
    data = study.settings[DataSettings]
    listed = list_archive(study.folder, Patterns(data.waveforms, data.metadata))
    entries = [entry for own in listed.values() for entry in own]
    hollow = [
        root for root, own in listed.items() if not own and _is_empty(locate(study.folder, root))
    ]
    _refuse_if_unmounted(study, hollow + [entry.path for entry in entries if entry.problem])
    return [entry for entry in entries if entry.problem != EMPTY_FOLDER]


def _is_empty(folder: Path) -> bool:
    return folder.is_dir() and all(path.name.startswith(".") for path in folder.iterdir())


def _refuse_if_unmounted(study: Study, suspects: list[str]) -> None:
    """An empty mount point, a link to nothing or an unreadable folder must not look like an
    archive whose files were all deleted."""
    known = study.read("files", ["path"])["path"].to_pylist() if suspects else []
    for root in suspects:
        if count := sum(path.startswith(os.path.join(root, "")) for path in known):
            raise SastrugiError(
                f"{locate(study.folder, root)} is empty or cannot be read, but held "
                f"{counted(count, 'file')} at the "
                "last scan. Nothing was changed.\n"
                "Mount it; or, if the files are really gone, remove "
                "it and any mention of it in the data settings."
            )

"""Index the raw records and metadata, reading only the files that changed."""

from __future__ import annotations

import os
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from sastrugi.catalog.archive.listing import (
    EMPTY_FOLDER,
    Entry,
    Patterns,
    file_digest,
    list_archive,
    locate,
)
from sastrugi.catalog.imports.account import Account
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.steps.scan.settings import DataSettings
from sastrugi.steps.scan.tables import FROM_INDEX
from sastrugi.wording import counted, listed

# The index is kept in this many units. A file's shard follows from its path alone, so a new file
# leaves the other shards as they are. More shards are each quicker to rewrite, but slower to open.
_SHARDS = 64
# An error names this many of the commonest reasons, so that it stays short.
_REASONS_SHOWN = 3
_METADATA_FORMATS = ("stations", "stationxml", "seiscomp", "resp", "sacpz")


def inputs(study: Study) -> str:
    """A hash of the archive's listing, and of the file in ``data.response``."""
    if not study.settings[DataSettings].waveforms and not study.has_imports():
        raise UsageError(
            "data.waveforms is empty and nothing is imported, so there is nothing to work on.\n"
            "Name your records with `sastrugi config set data.waveforms=PATH`."
        )
    return digest(_entries(study), _response_digest(study))


def run(runner: Runner) -> None:
    """Bring each shard of the index up to date, and then the tables that derive from it."""
    from sastrugi.steps.scan import work

    study = runner.study
    shards = defaultdict(list)
    for entry in _entries(study):
        shard = zlib.crc32(entry.path.encode()) % _SHARDS
        shards[f"{shard:02d}"].append(entry)
    units = [
        Unit(name, digest(entries), work.index_shard, (study, name, entries))
        for name, entries in sorted(shards.items())
    ]
    runner.update(["archive_index"], units, reuses_old=True)
    fingerprint = digest([unit.fingerprint for unit in units], _response_digest(study))
    runner.update(FROM_INDEX, [Unit("all", fingerprint, work.tabulate, (study,))])
    if runner.tally.computed:
        for line in _account(study).lines():
            runner.say(line)


def _account(study: Study) -> Account:
    account, files = Account(), study.read("files", ["path", "reading"])
    for file in files.filter(files["reading"].is_valid()).to_pylist():
        account.add(file["path"], *file["reading"].splitlines())
    return account


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """Metadata that were refused or match nothing, and records that are not raw."""
    for row in study.read("metadata_doubts").to_pylist():
        yield row["subject"], row["message"]
    for path, reason in refused_metadata(study):
        yield path, f"it is not used: {reason.removeprefix(Path(path).name).lstrip(',: ')}"
    pieces = study.read("pieces", ["station", "quantity"]).drop_null()
    stations = defaultdict(set)
    for row in pieces.group_by(pieces.column_names).aggregate([]).to_pylist():
        stations[row["quantity"]].add(row["station"])
    for quantity, names in stations.items():
        yield (
            listed(sorted(names)),
            (
                f"SAC's idep says that the records are {quantity}, so no response is removed "
                "from them again. If only the gain was removed, clear idep."
            ),
        )


def refused_metadata(
    study: Study, formats: Sequence[str] = _METADATA_FORMATS
) -> list[tuple[str, str]]:
    """The path of each file of metadata in these formats that gave nothing, with the reason."""
    files = study.read("files", ["path", "status", "reason", "format"])
    common = study.settings[DataSettings].response
    return [
        (file["path"], file["reason"])
        for file in files.filter(files["reason"].is_valid()).to_pylist()
        if (file["format"] or "").partition(".")[0] in formats and file["path"] != common
    ]


def outcome(study: Study) -> str:
    """The number of files, of those that are not ok, and of stations."""
    if not study.settings[DataSettings].waveforms:
        return "no records; the project holds imports"
    files = study.read("files", ["status", "reason"]).to_pydict()
    if not study.count("availability", at_most=1):
        raise _no_records(files["reason"])
    statuses = Counter(files["status"])
    parts = [counted(len(files["status"]), "file")]
    for status in ("partial", "skipped", "error"):
        if statuses[status]:
            parts.append(f"{statuses[status]:,} {status}")
    return f"{', '.join(parts)}; {counted(study.count('stations'), 'station')}"


def _no_records(reasons: list[str | None]) -> SastrugiError:
    commonest = Counter(reason or "metadata only" for reason in reasons).most_common(_REASONS_SHOWN)
    seen = "; ".join(f"{count} x {reason}" for reason, count in commonest) or "it has no files"
    return SastrugiError(
        f"data.waveforms holds no miniSEED, SAC or other records: {seen}.\n"
        "Check the path with `sastrugi config show`; the table `files` lists what was seen."
    )


def _response_digest(study: Study) -> str:
    path = study.settings[DataSettings].response
    return file_digest(study.folder, "data.response", path) if path else ""


def _entries(study: Study) -> list[Entry]:
    """The files that the data settings name."""
    data = study.settings[DataSettings]
    by_root = list_archive(study.folder, Patterns(data.waveforms, data.metadata))
    entries = [entry for under_root in by_root.values() for entry in under_root]
    empty_roots = [
        root for root in by_root if not by_root[root] and _is_empty(locate(study.folder, root))
    ]
    unreadable = [entry.path for entry in entries if entry.problem]
    _refuse_if_unmounted(study, empty_roots + unreadable)
    return [entry for entry in entries if entry.problem != EMPTY_FOLDER]


def _is_empty(folder: Path) -> bool:
    return folder.is_dir() and all(path.name.startswith(".") for path in folder.iterdir())


def _refuse_if_unmounted(study: Study, suspects: list[str]) -> None:
    """Raise if the last scan saw files under any of these paths.

    An empty mount point, a link to nothing or an unreadable folder must not look like an archive
    whose files were all deleted.
    """
    if not suspects:
        return
    known = study.read("files", ["path"])["path"].to_pylist()
    for root in suspects:
        prefix = os.path.join(root, "")
        if count := sum(path.startswith(prefix) for path in known):
            raise SastrugiError(
                f"{locate(study.folder, root)} is empty or cannot be read, "
                f"but held {counted(count, 'file')} at the last scan. Nothing was changed.\n"
                "Mount it; or, if the files are really gone, "
                "remove it and any mention of it in the data settings."
            )

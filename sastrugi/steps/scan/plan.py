"""Index the raw records and metadata, reading only the files that changed."""

from __future__ import annotations

import os
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from sastrugi.catalog.archive.listing import (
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
from sastrugi.steps.scan.shards import Shard, deal
from sastrugi.steps.scan.tables import FROM_INDEX
from sastrugi.wording import counted, listed

# An error names this many of the commonest reasons, so that it stays short.
_REASONS_SHOWN = 3
_METADATA_FORMATS = ("stations", "stationxml", "seiscomp", "resp", "sacpz")


@dataclass(frozen=True)
class Listing:
    """The files that the data settings name, and a hash of the one in ``data.response``."""

    shards: list[Shard]
    response: str
    names_records: bool

    def __str__(self) -> str:
        return digest(
            [shard.fingerprint for shard in self.shards], self.response, self.names_records
        )


def inputs(study: Study) -> Listing:
    """The archive as it is now."""
    data = study.settings[DataSettings]
    if not data.waveforms and not study.has_imports():
        raise UsageError(
            "data.waveforms is empty and nothing is imported, so there is nothing to work on.\n"
            "Name your records with `sastrugi config set data.waveforms=PATH`."
        )
    shards, suspects = deal(list_archive(study.folder, Patterns(data.waveforms, data.metadata)))
    roots = (*data.waveforms, *data.metadata)
    empty_roots = [root for root in roots if _is_empty(locate(study.folder, root))]
    _refuse_if_unmounted(study, empty_roots + suspects)
    response = data.response and file_digest(study.folder, "data.response", data.response)
    return Listing(shards, response, bool(data.waveforms))


def run(runner: Runner) -> None:
    """Bring each shard of the index up to date, and then the tables that derive from it."""
    from sastrugi.steps.scan import work

    study, listing = runner.study, runner.inputs
    units = [
        Unit(shard.name, shard.fingerprint, work.index_shard, (study, shard))
        for shard in listing.shards
    ]
    runner.update(["archive_index"], units, reuses_old=True)
    runner.update(FROM_INDEX, [Unit("all", str(listing), work.tabulate, (study,))])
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
    if not study.count("availability", at_most=1):
        raise _no_records(study.read("files", ["reason"])["reason"].to_pylist())
    counts = study.read("files", ["status"])["status"].value_counts().to_pylist()
    statuses = Counter({row["values"]: row["counts"] for row in counts})
    parts = [counted(statuses.total(), "file")]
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


def _is_empty(folder: Path) -> bool:
    return folder.is_dir() and all(path.name.startswith(".") for path in folder.iterdir())


def _refuse_if_unmounted(study: Study, suspects: list[str]) -> None:
    """Raise if the last scan saw files under any of these paths.

    An empty mount point, a link to nothing or an unreadable folder must not look like an archive
    whose files were all deleted.
    """
    if not suspects:
        return
    known = study.read("files", ["path"])["path"].combine_chunks()
    for root in suspects:
        if count := _count_starting(known, os.path.join(root, "")):
            raise SastrugiError(
                f"{locate(study.folder, root)} is empty or cannot be read, "
                f"but held {counted(count, 'file')} at the last scan. Nothing was changed.\n"
                "Mount it; or, if the files are really gone, "
                "remove it and any mention of it in the data settings."
            )


def _count_starting(paths: pa.Array, prefix: str) -> int:
    """How many of the sorted `paths` start with the prefix."""

    def start_of(path: pa.Scalar) -> str:
        return str(path.as_py()[: len(prefix)])

    return bisect_right(paths, prefix, key=start_of) - bisect_left(paths, prefix, key=start_of)

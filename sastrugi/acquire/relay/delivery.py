"""Deliver the files that arrive in an outbox, however often the link breaks."""

from __future__ import annotations

import itertools
import os
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from sastrugi.acquire.relay.bandwidth import Limits
from sastrugi.acquire.relay.ledger import Entry, Ledger, Row, Version, as_text
from sastrugi.acquire.relay.outbox import Outbox, is_hidden
from sastrugi.acquire.relay.rsync import Destination, FileError, LinkError
from sastrugi.catalog.store.layout import Store
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.wording import counted

# Small files share a connection, since each login costs seconds on a satellite link.
_BATCH_FILES = 200
# Larger batches would save more logins, but a batch is recorded only when all of it has arrived.
_BATCH_BYTES = 4_000_000
# Pauses double up to this, so that a link which comes back is in use again within ten minutes.
_LONGEST_WAIT_S = 600
# More doublings than any pause needs to reach that. Without a limit, the power would overflow.
_MOST_DOUBLINGS = 30
# A file whose remote copy turns out to be missing is sent once more.
_SENDINGS = 2
# After rsync is stopped, the other end needs a moment to put away its partial file.
_RESTART_S = 1
# A run for cron gives up after this many failures in a row; cron will start another.
_TRIES_ONCE = 5


class _Transfer(NamedTuple):
    """A finished run of rsync: the bytes on the link, and the limit in kbit/s that it had."""

    link_bytes: int
    limit_kbit_s: float | None


@dataclass
class Relay:
    """Delivers the outbox to the destination, and keeps its accounts in `store`.

    With `once` it sends what is there and ends. With `delete` it removes a file once the remote
    copy is verified. `wait_s` is the first pause after a failure.
    """

    store: Store
    outbox: Outbox
    destination: Destination
    limits: Limits
    once: bool
    delete: bool
    wait_s: float
    say: Callable[[str], None]
    counts: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        folder = self.outbox.folder
        if not folder.is_dir():
            raise UsageError(f"the outbox {folder} is not a folder.")
        if self.destination.host is None:
            target = Path(self.destination.target).resolve()
            if target.is_relative_to(folder) or folder.is_relative_to(target):
                raise UsageError("the outbox and the destination must not lie inside one another.")
        project = self.store.folder
        if project.is_relative_to(folder) and not is_hidden(project.relative_to(folder)):
            raise UsageError("the project lies inside the outbox, and would be sent too. Move it.")
        self._ledger = Ledger(self.store, folder, self.destination.target)
        self._troubles: Counter[str] = Counter()

    def run(self) -> dict[str, int]:
        """With `once`, returns how many files met each fate. Else it runs until interrupted."""
        with self._locked() as self._lock:
            self._ledger.load()
            if self.once:
                self._run_once()
            else:
                with self.outbox.watched():
                    self.outbox.add_all()
                    self.say(f"watching {self.outbox.folder}")
                    while True:
                        self._deliver(self.outbox.wait())
        fates = ("delivered", "duplicate", "deleted", "unfinished", "failed", "link_bytes")
        return {fate: self.counts[fate] for fate in fates}

    def _run_once(self) -> None:
        self.outbox.add_all()
        names = self.outbox.take_all()
        self.outbox.let_settle(names)
        finished, waiting = self.outbox.sort_out(names)
        self.counts["unfinished"] += len(waiting)
        self._deliver(finished)

    def _deliver(self, names: list[str]) -> None:
        for batch in self._batches(names):
            for attempt in itertools.count():
                try:
                    self._settle(batch)
                    break
                except LinkError as error:
                    self._pause_after(error, batch[0], attempt)

    def _pause_after(self, error: LinkError, name: str, attempt: int) -> None:
        """Record the broken attempt, and wait for the next unless it was the last."""
        self._ledger.add([Entry(name, {"status": "interrupted", "reason": str(error)})])
        if self.once and attempt + 1 == _TRIES_ONCE:
            raise SastrugiError(
                f"{_TRIES_ONCE} attempts failed: {error}\n"
                "Nothing is lost; the next run goes on from here."
            ) from None
        pause_s = self._pause_s(attempt)
        self.say(f"{error}; trying again in {pause_s:g} s")
        time.sleep(pause_s)

    def _batches(self, names: list[str]) -> Iterator[list[str]]:
        batch: list[str] = []
        size = 0
        for name in names:
            with suppress(FileNotFoundError):
                size += os.lstat(self.outbox.folder / name).st_size
                batch.append(name)
            if len(batch) >= _BATCH_FILES or size >= _BATCH_BYTES:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def _settle(self, names: list[str]) -> None:
        """Deliver these files or record them as duplicates, and delete them if that is asked."""
        # Hours can have passed since they were found finished.
        finished, waiting = self.outbox.sort_out(names)
        self._put_back(waiting)
        versions = self._versions(finished)
        for _ in range(_SENDINGS):
            new = self._new_contents(versions)
            self._send([version for version in new if version.grew])
            self._send([version for version in new if not version.grew])
            holders = self._holders(versions)
            self._record_duplicates(holders)
            if not self.delete:
                return
            versions = self._remove(holders)
            if not versions:
                return
        for version in versions:
            self._give_up(version.name, "the remote copy's checksum does not match")

    def _new_contents(self, versions: list[Version]) -> list[Version]:
        """Of each content that the destination lacks, the oldest file. Every empty file counts."""
        oldest = {}
        for version in reversed(versions):
            if not self._ledger.holder(version):
                content = version.sha256 if version.size_bytes else version.name
                oldest[content] = version
        return list(reversed(oldest.values()))

    def _holders(self, versions: list[Version]) -> dict[Version, str]:
        """For each file whose content the destination has, its name there."""
        return {version: name for version in versions if (name := self._ledger.holder(version))}

    def _record_duplicates(self, holders: dict[Version, str]) -> None:
        entries = [
            Entry(version, {"status": "duplicate", "same_as": as_text(name)})
            for version, name in holders.items()
            if name != version.name and not self._ledger.knows(version)
        ]
        self._record(entries)

    def _versions(self, names: list[str]) -> list[Version]:
        versions = []
        for name in names:
            try:
                versions.append(self._ledger.version(name))
            except FileNotFoundError:
                continue
            except OSError as error:
                self._give_up(name, f"it cannot be read: {error.strerror}")
        return versions

    def _send(self, versions: list[Version]) -> None:
        """Send files that have all grown, or all not, and record what became of each."""
        if not versions:
            return
        started = time.monotonic()
        try:
            transfer = self._transfer(versions)
        except FileError as error:
            if len(versions) == 1:
                self._give_up(versions[0].name, str(error))
            else:  # one by one, to learn which of them it is
                for version in versions:
                    self._send([version])
            return
        if transfer is None:
            self.counts["unfinished"] += len(versions)
        else:
            self._record_sent(versions, transfer, time.monotonic() - started)

    def _transfer(self, versions: list[Version]) -> _Transfer | None:
        """Run rsync, anew whenever the limit changes. None if a single run meets a limit of 0."""
        # What a remote file loses to a new one of its name is kept beside it.
        suffix = None if versions[0].grew else f"~{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"
        names = [version.name for version in versions]
        while True:
            kbit_s, lasts_s = self.limits.at(datetime.now(UTC))
            if kbit_s == 0:
                self.say(f"--limit is 0 for the next {(lasts_s or 0) / 60:.0f} minutes")
                if self.once:
                    return None
                time.sleep(lasts_s or 0)
                continue
            try:
                link_bytes = self.destination.send(
                    self.outbox.folder, names, kbit_s, lasts_s, suffix, self._lock
                )
                return _Transfer(link_bytes, kbit_s)
            except subprocess.TimeoutExpired:
                time.sleep(_RESTART_S)

    def _record_sent(self, versions: list[Version], transfer: _Transfer, took_s: float) -> None:
        """The files share the bytes and the time by their sizes, plus one for the empty ones."""
        total = sum(version.size_bytes + 1 for version in versions)
        entries = []
        for version in versions:
            share = (version.size_bytes + 1) / total
            columns: Row = {
                "link_bytes": round(transfer.link_bytes * share),
                "duration_s": took_s * share,
                "limit_kbit_s": transfer.limit_kbit_s,
            }
            if self._is_unchanged(version):
                columns["status"] = "delivered"
            else:
                columns |= {"status": "interrupted", "reason": "it changed meanwhile"}
                self._put_back({version.name: 0})
            entries.append(Entry(version, columns))
        self._record(entries)

    def _remove(self, holders: dict[Version, str]) -> list[Version]:
        """Delete the files whose remote copies match. Returns those whose copies do not."""
        folder = self.outbox.folder
        copies = {folder / version.name: name for version, name in holders.items()}
        matched = self.destination.matching(copies)
        finished = set(self.outbox.sort_out([version.name for version in holders]).finished)
        missing, entries = [], []
        for version, name in holders.items():
            path = folder / version.name
            if version.name not in finished or not self._is_unchanged(version):
                self._put_back({version.name: 0})
            elif path not in matched:
                missing.append(version)
                columns = {"same_as": as_text(name), "reason": "no remote copy matches"}
                entries.append(Entry(version, {"status": "missing", **columns}))
            else:
                try:
                    path.unlink()
                    entries.append(Entry(version, {"status": "deleted"}))
                except OSError as error:
                    self._give_up(version.name, f"it cannot be deleted: {error.strerror}")
        self._record(entries)
        return missing

    def _is_unchanged(self, version: Version) -> bool:
        with suppress(OSError):
            info = os.lstat(self.outbox.folder / version.name)
            return (info.st_size, info.st_mtime_ns) == (version.size_bytes, version.modified_ns)
        return False

    def _put_back(self, delays_s: dict[str, float]) -> None:
        self.counts["unfinished"] += len(delays_s)
        for name, delay_s in delays_s.items():
            self.outbox.add(name, delay_s)

    def _give_up(self, name: str, reason: str) -> None:
        """Put a file off until later, so that its trouble does not hold up the others."""
        self._record([Entry(name, {"status": "failed", "reason": reason})])
        self.outbox.add(name, self._pause_s(self._troubles[name]))
        self._troubles[name] += 1

    def _pause_s(self, failures: int) -> float:
        return float(min(_LONGEST_WAIT_S, self.wait_s * 2 ** min(failures, _MOST_DOUBLINGS)))

    def _record(self, entries: list[Entry]) -> None:
        """Write the entries into the ledger, count them, and tell the user."""
        self._ledger.add(entries)
        for entry in entries:
            columns = entry.columns
            self.counts[columns["status"]] += 1
            self.counts["link_bytes"] += columns.get("link_bytes", 0)
            message = f"{columns['status']} {entry.path!r}"
            detail = columns.get("reason") or columns.get("same_as")
            self.say(f"{message}: {detail}" if detail else message)

    @contextmanager
    def _locked(self) -> Iterator[int]:
        """Allow one relay at a time. Yields the descriptor of a second lock, for rsync to inherit.

        An rsync that outlived a killed relay still holds that one, and so is waited for.
        """
        import fcntl

        folder = self.store.directory("transfers")
        folder.mkdir(parents=True, exist_ok=True)
        with (
            (folder / f".{self._ledger.key}.relay").open("w") as relay,
            (folder / f".{self._ledger.key}.rsync").open("w") as transfer,
        ):
            try:
                fcntl.flock(relay, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SastrugiError(
                    "another relay is at work between this outbox and destination."
                ) from None
            fcntl.flock(transfer, fcntl.LOCK_EX)
            yield transfer.fileno()


def summary(counts: dict[str, int]) -> str:
    """One line on the counts that `Relay.run` returns."""
    others = "".join(
        f", {counts[key]:,} {key}"
        for key in ("duplicate", "deleted", "unfinished", "failed")
        if counts[key]
    )
    size = f"{counts['link_bytes'] / 1e6:,.2f} MB"
    return f"{counted(counts['delivered'], 'file')} delivered in {size}{others}"

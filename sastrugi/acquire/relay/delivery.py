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

from sastrugi.acquire.relay.bandwidth import Limits
from sastrugi.acquire.relay.ledger import Entry, Ledger, Version, as_text
from sastrugi.acquire.relay.outbox import Outbox
from sastrugi.acquire.relay.rsync import Destination, FileError, LinkError
from sastrugi.catalog.store.layout import Store
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.wording import counted

# Small files share a connection, since each login costs seconds on a satellite link.
_BATCH_FILES, _BATCH_BYTES = 200, 4_000_000
_LONGEST_WAIT_S = 600
# A run for cron gives up after this many failures in a row; cron will start another.
_TRIES_ONCE = 5


@dataclass
class Relay:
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
        if self.store.folder.is_relative_to(folder) and not any(
            part[0] == "." for part in self.store.folder.relative_to(folder).parts
        ):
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
                    self._ledger.add([(batch[0], {"status": "interrupted", "reason": str(error)})])
                    if self.once and attempt + 1 == _TRIES_ONCE:
                        raise SastrugiError(
                            f"{_TRIES_ONCE} attempts failed: {error}\nNothing is lost; the next "
                            f"run goes on from here."
                        ) from None
                    self.say(f"{error}; trying again in {self._pause_s(attempt):g} s")
                    time.sleep(self._pause_s(attempt))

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
        """Bring these files to their end: delivered or found to be duplicates, and deleted if
        asked."""
        # Hours can have passed since they were found finished.
        names, waiting = self.outbox.sort_out(names)
        self._put_back(waiting)
        versions = self._versions(names)
        for _ in range(2):  # a copy that turns out to be missing is sent once more
            new = {
                own.sha256 if own.size_bytes else own.name: own
                for own in reversed(versions)
                if not self._ledger.holder(own)
            }
            for grew in (True, False):
                self._send([own for own in reversed(new.values()) if own.grew == grew])
            held = {own: name for own in versions if (name := self._ledger.holder(own))}
            duplicates = [
                own
                for own, name in held.items()
                if name != own.name and not self._ledger.knows(own)
            ]
            self._record(
                [
                    (own, {"status": "duplicate", "same_as": as_text(held[own])})
                    for own in duplicates
                ]
            )
            if not self.delete or not (versions := self._remove(held)):
                return
        for own in versions:
            self._give_up(own.name, "the remote copy's checksum does not match")

    def _versions(self, names: list[str]) -> list[Version]:
        found = []
        for name in names:
            try:
                found.append(self._ledger.version(name))
            except FileNotFoundError:
                continue
            except OSError as error:
                self._give_up(name, f"it cannot be read: {error.strerror}")
        return found

    def _send(self, versions: list[Version]) -> None:
        if not versions:
            return
        # What a remote file loses to a new one of its name is kept beside it.
        suffix = None if versions[0].grew else f"~{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"
        started, names = time.monotonic(), [own.name for own in versions]
        while True:
            kbit_s, seconds = self.limits.at(datetime.now(UTC))
            if kbit_s == 0:
                self.say(f"--limit is 0 for the next {(seconds or 0) / 60:.0f} minutes")
                if self.once:
                    self.counts["unfinished"] += len(versions)
                    return
                time.sleep(seconds or 0)
                continue
            try:
                sent = self.destination.send(
                    self.outbox.folder, names, kbit_s, seconds, suffix, self._lock
                )
                break
            except subprocess.TimeoutExpired:
                time.sleep(1)  # the other end puts away its partial file; then on at the new limit
            except FileError as error:
                if len(versions) == 1:
                    self._give_up(names[0], str(error))
                else:  # one by one, to learn which of them it is
                    for own in versions:
                        self._send([own])
                return
        total, took_s = sum(own.size_bytes + 1 for own in versions), time.monotonic() - started
        entries: list[Entry] = []
        for own in versions:
            share = (own.size_bytes + 1) / total
            row = {
                "link_bytes": round(sent * share),
                "duration_s": took_s * share,
                "limit_kbit_s": kbit_s,
            }
            if self._is_unchanged(own):
                entries.append((own, row | {"status": "delivered"}))
            else:
                entries.append(
                    (own, row | {"status": "interrupted", "reason": "it changed meanwhile"})
                )
                self._put_back({own.name: 0})
        self._record(entries)

    def _remove(self, held: dict[Version, str]) -> list[Version]:
        """Delete the files whose remote copies match. Returns the others."""
        folder = self.outbox.folder
        matched = self.destination.matching({folder / own.name: name for own, name in held.items()})
        finished, missing = set(self.outbox.sort_out([own.name for own in held])[0]), []
        entries: list[Entry] = []
        for own, name in held.items():
            if own.name not in finished or not self._is_unchanged(own):
                self._put_back({own.name: 0})
            elif folder / own.name not in matched:
                missing.append(own)
                entries.append(
                    (
                        own,
                        {
                            "status": "missing",
                            "same_as": as_text(name),
                            "reason": "no remote copy matches",
                        },
                    )
                )
            else:
                try:
                    (folder / own.name).unlink()
                    entries.append((own, {"status": "deleted"}))
                except OSError as error:
                    self._give_up(own.name, f"it cannot be deleted: {error.strerror}")
        self._record(entries)
        return missing

    def _is_unchanged(self, version: Version) -> bool:
        with suppress(OSError):
            found = os.lstat(self.outbox.folder / version.name)
            return (found.st_size, found.st_mtime_ns) == (version.size_bytes, version.modified_ns)
        return False

    def _put_back(self, delays_s: dict[str, float]) -> None:
        self.counts["unfinished"] += len(delays_s)
        for name, delay_s in delays_s.items():
            self.outbox.add(name, delay_s)

    def _give_up(self, name: str, reason: str) -> None:
        """For now: one file's trouble must not hold up the others."""
        self._record([(name, {"status": "failed", "reason": reason})])
        self.outbox.add(name, self._pause_s(self._troubles[name]))
        self._troubles[name] += 1

    def _pause_s(self, failures: int) -> float:
        return float(min(_LONGEST_WAIT_S, self.wait_s * 2 ** min(failures, 30)))

    def _record(self, entries: list[Entry]) -> None:
        self._ledger.add(entries)
        for file, row in entries:
            self.counts.update({row["status"]: 1, "link_bytes": row.get("link_bytes", 0)})
            detail = row.get("reason") or row.get("same_as")
            name = as_text(file if isinstance(file, str) else file.name)
            self.say(f"{row['status']} {name!r}" + f": {detail}" * bool(detail))

    @contextmanager
    def _locked(self) -> Iterator[int]:
        """One relay at a time. rsync inherits the second lock, so one that outlived a killed relay
        is waited for, and not raced."""
        import fcntl

        folder = self.store.directory("transfers")
        folder.mkdir(parents=True, exist_ok=True)
        paths = (folder / f".{self._ledger.key}.{name}" for name in ("relay", "rsync"))
        with next(paths).open("w") as relay, next(paths).open("w") as transfer:
            try:
                fcntl.flock(relay, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SastrugiError(
                    "another relay is at work between this outbox and destination."
                ) from None
            fcntl.flock(transfer, fcntl.LOCK_EX)
            yield transfer.fileno()


def summary(counts: dict[str, int]) -> str:
    others = "".join(
        f", {counts[key]:,} {key}"
        for key in ("duplicate", "deleted", "unfinished", "failed")
        if counts[key]
    )
    size = f"{counts['link_bytes'] / 1e6:,.2f} MB"
    return f"{counted(counts['delivered'], 'file')} delivered in {size}{others}"

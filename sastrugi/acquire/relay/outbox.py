"""A folder in which files arrive, and which of them have finished arriving."""

from __future__ import annotations

import math
import os
import stat
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from watchdog.events import FileSystemEvent, FileSystemEventHandler
from watchdog.observers import Observer

# A file that is held open is looked at again this late, where the system does not report closing.
_HELD_S = 60


class Outbox(FileSystemEventHandler):
    """Names are relative to the folder. Hidden ones and links are never offered."""

    def __init__(self, folder: Path, settle_s: float) -> None:
        self.folder, self._settle_s = folder, settle_s
        self._changed = threading.Condition()
        self._due: dict[str, float] = {}
        self._opened: set[str] = set()
        self._written: set[str] = set()

    @contextmanager
    def watched(self) -> Iterator[None]:
        observer = Observer()
        observer.schedule(self, str(self.folder), recursive=True)
        observer.start()
        try:
            yield
        finally:
            observer.stop()
            observer.join()

    def on_any_event(self, event: FileSystemEvent) -> None:
        path, kind = os.fsdecode(event.dest_path or event.src_path), event.event_type
        name = os.path.relpath(path, self.folder)
        if any(part[0] == "." for part in Path(name).parts or (".",)):
            return
        if event.is_directory:
            if kind in ("created", "moved"):
                self.add_all(name)
            return
        with self._changed:
            if kind == "opened":
                self._opened.add(name)
            elif kind == "modified" and name in self._opened:
                self._written.add(name)
            elif kind != "modified":
                self._opened.discard(name)
                self._written.discard(name)
        if kind in ("created", "modified", "moved", "closed"):
            self.add(name)

    def add(self, name: str, after_s: float = 0) -> None:
        with self._changed:
            self._due[name] = time.monotonic() + after_s
            self._changed.notify()

    def add_all(self, below: str = "") -> None:
        for root, folders, files in os.walk(self.folder / below):
            folders[:] = [name for name in folders if name[0] != "."]
            for name in files:
                if name[0] != ".":
                    self.add(os.path.relpath(os.path.join(root, name), self.folder))

    def wait(self) -> list[str]:
        """Sleep until an event or a delay makes names due, and hand over those that are
        finished."""
        with self._changed:
            while (left_s := min(self._due.values(), default=math.inf) - time.monotonic()) > 0:
                self._changed.wait(min(left_s, threading.TIMEOUT_MAX))
            names = [name for name, due in self._due.items() if due <= time.monotonic()]
            for name in names:
                del self._due[name]
        finished, delays = self.sort_out(names)
        with self._changed:
            for name, delay_s in delays.items():
                self._due.setdefault(name, time.monotonic() + delay_s)
        return finished

    def take_all(self) -> list[str]:
        with self._changed:
            names, self._due = list(self._due), {}
        return names

    def let_settle(self, names: list[str]) -> None:
        """Wait until the files that have only just arrived could count as finished."""
        delays_s = self.sort_out(names)[1].values()
        time.sleep(min(max(delays_s, default=0), self._settle_s) + 0.05)

    def sort_out(self, names: list[str]) -> tuple[list[str], dict[str, float]]:
        """The finished files, oldest first, and for the unfinished ones the time to wait.

        A file is finished when it has not changed for a while and no program has it open to write.
        """
        quiet, delays = {}, {}
        for name in names:
            with suppress(OSError):
                if stat.S_ISREG((found := os.lstat(self.folder / name)).st_mode):
                    # After the clock is set back, a change can lie in the future.
                    if -1 < (age_s := time.time() - found.st_ctime) < self._settle_s:
                        delays[name] = self._settle_s - age_s
                    else:
                        quiet[name] = found.st_mtime
        held = self._being_written() & quiet.keys() if quiet else set()
        return sorted(quiet.keys() - held, key=lambda n: (quiet[n], n)), delays | dict.fromkeys(
            held, _HELD_S
        )

    def _being_written(self) -> set[str]:
        """Events tell of any user's programs, and the process table of those from before the
        start."""
        with self._changed:
            names = set(self._written)
        prefix = os.path.join(self.folder, "")
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                files = (own for own in process.open_files() if getattr(own, "mode", "w") != "r")
                names |= {
                    own.path.removeprefix(prefix) for own in files if own.path.startswith(prefix)
                }
        return names

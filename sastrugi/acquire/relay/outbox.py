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
from typing import NamedTuple

import psutil
from watchdog.events import FileSystemEvent, FileSystemEventHandler
from watchdog.observers import Observer

# A file that is held open is looked at again this late, where the system does not report closing.
_HELD_S = 60
# After the clock is set back, a change can lie in the future. One that is further ahead than this
# is not waited for.
_FUTURE_S = 1
# Added to a wait, so that a file is just past its settling time, and not just short of it.
_MARGIN_S = 0.05


class Readiness(NamedTuple):
    """The finished files, oldest first, and for each unfinished one the seconds to wait."""

    finished: list[str]
    delays_s: dict[str, float]


class Outbox(FileSystemEventHandler):
    """Names are relative to the folder. Hidden ones and links are never offered."""

    def __init__(self, folder: Path, settle_s: float) -> None:
        self.folder, self._settle_s = folder, settle_s
        self._changed = threading.Condition()
        # By name, the monotonic time at which to look at the file.
        self._due: dict[str, float] = {}
        # The files that events show to be open, and those of them that have been written to.
        self._opened: set[str] = set()
        self._written: set[str] = set()

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Within the block, the file system's events make names due."""
        observer = Observer()
        observer.schedule(self, str(self.folder), recursive=True)
        observer.start()
        try:
            yield
        finally:
            observer.stop()
            observer.join()

    def on_any_event(self, event: FileSystemEvent) -> None:
        """Called by watchdog, in its thread."""
        kind = event.event_type
        name = os.path.relpath(os.fsdecode(event.dest_path or event.src_path), self.folder)
        if name == os.curdir or is_hidden(Path(name)):
            return
        if event.is_directory:
            if kind in ("created", "moved"):
                self.add_all(name)
            return
        self._track_writers(name, kind)
        if kind in ("created", "modified", "moved", "closed"):
            self.add(name)

    def _track_writers(self, name: str, kind: str) -> None:
        with self._changed:
            if kind == "opened":
                self._opened.add(name)
            elif kind == "modified" and name in self._opened:
                self._written.add(name)
            elif kind != "modified":
                self._opened.discard(name)
                self._written.discard(name)

    def add(self, name: str, after_s: float = 0) -> None:
        """Make a name due, at once or after a delay."""
        with self._changed:
            self._due[name] = time.monotonic() + after_s
            self._changed.notify()

    def add_all(self, below: str = "") -> None:
        """Make all files due, or those in the sub-folder `below`."""
        for root, folders, files in os.walk(self.folder / below):
            folders[:] = [name for name in folders if not name.startswith(".")]
            for name in files:
                if not name.startswith("."):
                    self.add(os.path.relpath(os.path.join(root, name), self.folder))

    def wait(self) -> list[str]:
        """Sleep until an event or a delay makes names due, and return the finished ones."""
        with self._changed:
            while (left_s := min(self._due.values(), default=math.inf) - time.monotonic()) > 0:
                self._changed.wait(min(left_s, threading.TIMEOUT_MAX))
            names = [name for name, due in self._due.items() if due <= time.monotonic()]
            for name in names:
                del self._due[name]
        finished, delays_s = self.sort_out(names)
        with self._changed:
            for name, delay_s in delays_s.items():
                self._due.setdefault(name, time.monotonic() + delay_s)
        return finished

    def take_all(self) -> list[str]:
        """Hand over all names, whether or not they are due yet."""
        with self._changed:
            names, self._due = list(self._due), {}
        return names

    def let_settle(self, names: list[str]) -> None:
        """Wait until the files that have only just arrived could count as finished."""
        longest_s = max(self.sort_out(names).delays_s.values(), default=0)
        time.sleep(min(longest_s, self._settle_s) + _MARGIN_S)

    def sort_out(self, names: list[str]) -> Readiness:
        """Tell finished from unfinished files, and drop the names that are no regular file.

        A file is finished when it has not changed for a while and no program has it open to write.
        """
        quiet_since, delays_s = {}, {}
        for name in names:
            try:
                info = os.lstat(self.folder / name)
            except OSError:
                continue
            if not stat.S_ISREG(info.st_mode):
                continue
            age_s = time.time() - info.st_ctime
            if -_FUTURE_S < age_s < self._settle_s:
                delays_s[name] = self._settle_s - age_s
            else:
                quiet_since[name] = info.st_mtime
        held = self._being_written() & quiet_since.keys() if quiet_since else set()
        finished = sorted(quiet_since.keys() - held, key=lambda name: (quiet_since[name], name))
        return Readiness(finished, delays_s | dict.fromkeys(held, _HELD_S))

    def _being_written(self) -> set[str]:
        """The files that a program has open to write, from two sources that each miss some.

        Events tell of any user's programs, but only since the watch began. The process table also
        tells of files that were opened before, but only for the programs that this user may see.
        """
        with self._changed:
            names = set(self._written)
        prefix = os.path.join(self.folder, "")
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                for file in process.open_files():
                    # Not every system gives the mode.
                    if file.path.startswith(prefix) and getattr(file, "mode", "w") != "r":
                        names.add(file.path.removeprefix(prefix))
        return names


def is_hidden(relative: Path) -> bool:
    """Whether the path has a part that starts with a dot, so that an outbox passes it over."""
    return any(part.startswith(".") for part in relative.parts)

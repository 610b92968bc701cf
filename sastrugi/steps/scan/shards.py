"""The archive's listing, dealt out to the shards of the index.

Millions of entries would take gigabytes as Python objects, so they are kept as packed text.
"""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Iterable
from typing import NamedTuple

from sastrugi.catalog.archive.listing import EMPTY_FOLDER, Entry

# The index is kept in this many units. A file's shard follows from its path alone, so a new file
# leaves the other shards as they are. More shards are each quicker to rewrite, but slower to open.
_SHARDS = 64
# It ends each field of an entry, and no path can hold it.
_END = "\0"


class Shard(NamedTuple):
    """The entries that one unit indexes, `packed`, and a hash of them."""

    name: str
    packed: bytearray
    fingerprint: str

    def entries(self) -> list[Entry]:
        """Each file once, as the first of the settings' patterns that names it lists it."""
        fields = iter(self.packed.decode().split(_END))
        by_path: dict[str, Entry] = {}
        for path, size, time, mode, problem, wanted in zip(
            *[fields] * len(Entry._fields), strict=False
        ):
            entry = Entry(path, int(size), int(time), int(mode), problem or None, wanted == "True")
            by_path.setdefault(path, entry)
        return list(by_path.values())


def deal(entries: Iterable[Entry]) -> tuple[list[Shard], list[str]]:
    """The shards that have any entry, and the paths that could not be listed or are empty."""
    packs, suspects = [bytearray() for _ in range(_SHARDS)], []
    for path, size, time, mode, problem, wanted in entries:
        if problem:
            suspects.append(path)
        if problem != EMPTY_FOLDER:
            fields = f"{path}\0{size}\0{time}\0{mode}\0{problem or ''}\0{wanted}\0"
            packs[zlib.crc32(path.encode()) % _SHARDS] += fields.encode()
    shards = [
        Shard(f"{number:02d}", packed, hashlib.sha256(packed).hexdigest()[:16])
        for number, packed in enumerate(packs)
        if packed
    ]
    return shards, suspects

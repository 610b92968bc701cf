"""Split the pairs into batches whose substacks fit in memory together.

A batch is a run of pairs in sorted order. A run that is too large is cut before the pair whose name
has the highest hash. So the batches follow from the data alone, whatever order those came in, and
yet new days or stations move only the cuts next to the pairs that they touch.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store.columns import ENDS
from sastrugi.catalog.store.hashing import digest, row_hashes
from sastrugi.engine.study import Study
from sastrugi.steps.stack.substacks import KEY_COLUMNS, Key, positions_among

# The columns of `pairs` that each stack repeats.
GEOMETRY = ("distance_km", *(name for name, _, _ in ENDS))
# The limits of one batch; the mean batch is half as large. Both are empirical: a larger batch opens
# each file of `correlations` fewer times, but needs more memory and loses more work when a run is
# interrupted.
_MAX_SAMPLES = 25_000_000
_MAX_PAIRS = 800
# Even in a small network no batch has more than one in so many pairs, so that all cores have work,
# unless they would be fewer than _FEW_PAIRS, which are not worth a unit's overhead.
_LEAST_BATCHES = 16
_FEW_PAIRS = 12
_FIRST_NAME = "000000"
# File systems allow names of 255 bytes.
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Batch:
    """Pairs that are stacked together. Their names are packed, since all batches are in memory.

    packed_keys: the rows of `KEY_COLUMNS` and `GEOMETRY`, as an Arrow stream.
    units: the parts of `correlation_index`, which say where their substacks are.
    fingerprint: a hash of the pairs, their positions and their substacks.
    """

    packed_keys: bytes
    units: list[str]
    fingerprint: str

    @property
    def pairs(self) -> pa.Table:
        """One row for each key, with its `GEOMETRY`."""
        return pa.ipc.open_stream(self.packed_keys).read_all()

    @property
    def keys(self) -> list[Key]:
        """In sorted order."""
        pairs = self.pairs
        return list(zip(*(pairs[column].to_pylist() for column in KEY_COLUMNS), strict=True))


def batches(study: Study) -> dict[str, Batch]:
    """By unit name, runs of pairs in sorted order. The names sort in that order too."""
    totals, units = study.read("correlation_totals"), study.units("correlation_index")
    contents, pairs = row_hashes(totals), totals.select([*KEY_COLUMNS, *GEOMETRY])
    by_name = {}
    for first, stop in _runs(row_hashes(totals.select(KEY_COLUMNS)), totals["length"].to_numpy()):
        key = [totals[column][first].as_py() for column in KEY_COLUMNS]
        by_name[_name(key) if first else _FIRST_NAME] = Batch(
            _packed(pairs.slice(first, stop - first)), units, digest(contents[first:stop])
        )
    return by_name


def contents_of(study: Study, keys: Iterable[Key]) -> dict[Key, int]:
    """A hash of the substacks of each key, all of which have some."""
    totals, wanted = study.read("correlation_totals", [*KEY_COLUMNS, "content"]), list(set(keys))
    positions = positions_among(totals, wanted)
    contents = totals["content"].filter(positions.is_valid()).to_pylist()
    return dict(
        zip((wanted[at] for at in positions.drop_null().to_pylist()), contents, strict=True)
    )


def _runs(ranks: np.ndarray, samples: np.ndarray) -> Iterator[tuple[int, int]]:
    """The first and one past the last key of each batch. Both arrays are (keys,)."""
    most_pairs = min(_MAX_PAIRS, max(_FEW_PAIRS, len(ranks) // _LEAST_BATCHES))
    samples_before = np.concatenate([[0], np.cumsum(samples)])
    waiting = [(0, len(ranks))] if len(ranks) else []
    while waiting:
        first, stop = waiting.pop()
        is_light = samples_before[stop] - samples_before[first] <= _MAX_SAMPLES
        if stop - first == 1 or (is_light and stop - first <= most_pairs):
            yield first, stop
        else:
            cut = first + 1 + int(ranks[first + 1 : stop].argmax())
            waiting += [(cut, stop), (first, cut)]


def _name(first_key: list[str]) -> str:
    """In hexadecimal, which any file system can hold and which sorts as the keys do."""
    name = "\0".join(first_key).encode().hex()
    return name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + digest(first_key)


def _packed(table: pa.Table) -> bytes:
    """Only the table's own rows: to pickle a slice would take along all that it is cut from."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return bytes(sink.getvalue().to_pybytes())

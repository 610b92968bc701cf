"""Split the pairs into batches whose substacks fit in memory together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from sastrugi.catalog.store.database import working
from sastrugi.engine.study import Study
from sastrugi.steps.stack.substacks import Index, Key

# The limits of one batch. Both are empirical: a larger batch reads each file of `correlations`
# fewer times, but needs more memory and loses more work when a run is interrupted.
_MAX_BYTES = 100e6
_MAX_PAIRS = 400
# Even a small network gets about this many batches, so that all cores have work ...
_AIMED_BATCHES = 16
# ... unless they would hold fewer pairs than this, which is not worth a unit's overhead.
_MIN_PAIRS = 8
# A substack has two sides of -lag_start_s / delta_s samples, and a sample has four bytes.
_BYTES_BY_KEY = """
    SELECT station_a, station_b, components, sum(8 * -lag_start_s / delta_s)
    FROM correlations
    GROUP BY ALL
    ORDER BY ALL
"""


class Batch(NamedTuple):
    """Pairs that are stacked together, and the files of `correlations` that hold them."""

    keys: list[Key]
    units: list[str]


def batches(study: Study) -> dict[str, Batch]:
    """By unit name, runs of pairs in sorted order, each small enough to hold in memory."""
    with working(study, "correlations") as database:
        sizes = database.sql(_BYTES_BY_KEY).fetchall()
    index = Index(study)
    return {
        f"{number:06d}": Batch(keys, index.units(keys)) for number, keys in enumerate(_split(sizes))
    }


def _split(sizes: list[tuple[str, str, str, float]]) -> Iterator[list[Key]]:
    most_pairs = min(_MAX_PAIRS, max(_MIN_PAIRS, len(sizes) // _AIMED_BATCHES))
    keys: list[Key] = []
    batch_bytes = 0.0
    for a, b, components, pair_bytes in sizes:
        if keys and (len(keys) >= most_pairs or batch_bytes + pair_bytes > _MAX_BYTES):
            yield keys
            keys, batch_bytes = [], 0.0
        keys.append((a, b, components))
        batch_bytes += pair_bytes
    if keys:
        yield keys

"""Condition one day of the stations on the left and on the right side of a set of pairs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sastrugi.compute.correlation.conditioning import Conditioning, condition, cut_windows
from sastrugi.compute.jit import kernel
from sastrugi.compute.workspace import borrow

# Per station its (components, samples), zero in gaps; None if it has no record that day.
Records = Sequence[np.ndarray | None]
# By the index of each station that has a record, its (components, windows, samples).
_Windows = dict[int, np.ndarray]

# Stations are conditioned in batches of about this many samples: the FFT library works on several
# lines at once, which makes it over twice as fast.
_BATCH_SAMPLES = 400_000


@dataclass(frozen=True)
class Side:
    """One day of the stations on one side. A station without a record is all zeros.

    series: float32 (stations, components, parts, windows, samples), as `condition` gives them.
    valid_bits: uint64 (stations, windows, words), with one bit set for each valid sample.
    """

    series: np.ndarray
    valid_bits: np.ndarray


def condition_day(
    left: Records, right: Records, how: Conditioning, phasor: bool
) -> tuple[Side, Side] | None:
    """The left and the right side, valid until the next call; None if they share no window.

    If `left` and `right` are one object, so are the two sides.
    """
    left_windows = _cut(left, how)
    right_windows = left_windows if left is right else _cut(right, how)
    if not left_windows or not right_windows:
        return None
    used = _used_windows(left_windows)
    if left is not right:
        used &= _used_windows(right_windows)
    if not used.any():
        return None
    left_side = _condition_side("left", len(left), left_windows, used, how, phasor)
    if left is right:
        return left_side, left_side
    return left_side, _condition_side("right", len(right), right_windows, used, how, phasor)


def count_shared(left: Side, right: Side, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each pair of `a` on the left and `b` on the right, the samples valid at both stations."""
    return np.asarray(_count_common_bits(left.valid_bits, right.valid_bits, a, b))


def _cut(records: Records, how: Conditioning) -> _Windows:
    return {
        station: cut_windows(day, how) for station, day in enumerate(records) if day is not None
    }


def _used_windows(by_station: _Windows) -> np.ndarray:
    """Which windows have samples at any station, since a part-day needs only those."""
    first_components = [windows[0] for windows in by_station.values()]
    if len(first_components[0]) == 1:
        return np.ones(1, bool)
    return np.any([windows.any(axis=1) for windows in first_components], axis=0)


def _condition_side(
    name: str,
    stations: int,
    by_station: _Windows,
    used: np.ndarray,
    how: Conditioning,
    phasor: bool,
) -> Side:
    present = list(by_station)
    components, _, size = by_station[present[0]].shape
    parts, count = 2 if phasor else 1, int(used.sum())
    series = borrow(f"series {name}", (stations, components, parts, count, size), np.float32)
    series[[station not in by_station for station in range(stations)]] = 0
    # Eight samples to a byte, in whole words of eight bytes.
    valid_bytes = np.zeros((stations, count, 8 * math.ceil(size / 64)), np.uint8)
    chosen = slice(None) if used.all() else used  # a slice makes no copy
    batch_size = max(1, _BATCH_SAMPLES // (components * count * size))
    for first in range(0, len(present), batch_size):
        batch = present[first : first + batch_size]
        windows = np.array([by_station[station][:, chosen] for station in batch], np.float32)
        series[batch], valid = condition(windows, how, phasor)
        valid_bytes[batch, :, : math.ceil(size / 8)] = np.packbits(valid, axis=-1)
    return Side(series, valid_bytes.view(np.uint64))


@kernel
def _count_common_bits(
    left: np.ndarray, right: np.ndarray, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    shared = np.zeros(len(a), np.int64)
    for pair in range(len(a)):
        words_a, words_b = left[a[pair]].ravel(), right[b[pair]].ravel()
        count = np.uint64(0)
        for word in range(len(words_a)):
            count += _count_bits(words_a[word] & words_b[word])
        shared[pair] = count
    return shared


@kernel
def _count_bits(word: np.uint64) -> np.uint64:
    """Sum the bits in twos, fours and bytes. The compiler knows this idiom as one instruction."""
    twos, fours = np.uint64(0x5555555555555555), np.uint64(0x3333333333333333)
    word -= (word >> np.uint64(1)) & twos
    word = (word & fours) + ((word >> np.uint64(2)) & fours)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)

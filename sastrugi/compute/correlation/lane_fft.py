"""Real FFTs of as many lines at once as a vector register has lanes, one line to each lane.

They are three times as quick as the library's on the blocks of `cross_spectra`, chiefly because
they cut the blocks, and read and write its groups of frequencies, with no pass of their own.

A line of 2M samples x is transformed as the M complex numbers z[n] = x[2n] + i x[2n + 1]. With
Z their FFT and w = exp(-i pi / M), its spectrum is

    X[k] = (Z[k] + conj Z[M - k]) / 2 - i w^k (Z[k] - conj Z[M - k]) / 2,    k = 0 ... M.

The flat array `work` holds one vector for each sample, and so two for each complex number. The FFT
decimates in frequency, in place, which leaves Z[k] at another place than k.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sastrugi.compute.correlation.vectors import LANES, load, store, transpose, zeros
from sastrugi.compute.jit import kernel
from sastrugi.compute.workspace import borrow

# The floats of one complex vector in `work`.
_PAIR = 2 * LANES
# A group of frequencies fills a vector.
_GROUP = LANES // 2
# A length is made of these factors. Passes of 4 are the quickest.
_RADICES = (5, 3, 4, 2)


class _Plan(NamedTuple):
    """For lines of 2M samples.

    radices : those of the passes
    roots : (2M, 2), the real and the imaginary part of w^k
    places : (M + 1,), where in `work` the FFT leaves Z[k]. The last is that of Z[0] again
    """

    radices: np.ndarray
    roots: np.ndarray
    places: np.ndarray


def forward(
    series: np.ndarray, size: int, count: int, step: int, margin: int, groups: np.ndarray
) -> None:
    """Write the spectra of `count` blocks of each of `series`, float32 (series, samples).

    Blocks start `step` apart, take `margin` more samples on both sides, and are padded to `size`,
    which is a multiple of `LANES`. `groups` is complex64, (groups, lines, LANES / 2): a line is a
    block, in the order of the series. Frequencies past Nyquist's are set to zero.
    """
    plan, work, scratch = _tools(size)
    starts = np.arange(count) * step - margin
    origins = np.arange(len(series))[:, None] * series.shape[1]
    # By line: its first sample in the flat series, and the part of it that holds samples.
    blocks = np.zeros((len(series), count, 3), np.int64)
    blocks[..., 0], blocks[..., 1] = origins + starts, np.maximum(0, -starts)
    blocks[..., 2] = np.minimum(step + 2 * margin, series.shape[1] - starts)
    flat, lines, targets = series.reshape(-1), blocks.reshape(-1, 3), groups.view(np.float32)
    for first in range(0, len(lines), LANES):
        batch = lines[first : first + LANES]
        _cut_blocks(flat, batch, size, work)
        _transform(work, plan.radices, plan.roots, scratch)
        _write_groups(work, plan.roots, plan.places, scratch, first, len(batch), targets)


def inverse(
    groups: np.ndarray,
    starts: np.ndarray,
    stride: int,
    size: int,
    rows: np.ndarray,
    result: np.ndarray,
) -> None:
    """Write the first samples of some lines of `size` samples into these `rows` of `result`.

    A line's first group of frequencies is at its one of `starts` in the flat complex64 `groups`,
    and its further ones follow `stride` apart.
    """
    plan, work, scratch = _tools(size)
    sources = groups.view(np.float32)
    for first in range(0, len(starts), LANES):
        batch = slice(first, first + LANES)
        _read_groups(sources, 2 * starts[batch], 2 * stride, plan.roots, work)
        _transform(work, plan.radices, plan.roots, scratch)
        _write_samples(work, plan.places, scratch, rows[batch], result)


def _tools(size: int) -> tuple[_Plan, np.ndarray, np.ndarray]:
    """The plan, `work` with room for the group of Nyquist's frequency, and a square of vectors."""
    work = borrow("lanes", ((size + LANES) * LANES,), np.float32)
    return _plan(size), work, borrow("square", (2 * LANES * LANES,), np.float32)


@lru_cache(maxsize=8)
def _plan(size: int) -> _Plan:
    radices, left = [], size // 2
    for radix in _RADICES:
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    if left != 1 or size % LANES:
        raise ValueError(f"{size} is no length for this FFT")
    # A pass sorts the frequencies by their remainder, and so reverses the digits of their numbers.
    digits, places, span = np.arange(size // 2 + 1), np.zeros(size // 2 + 1, np.int64), size // 2
    for radix in radices:
        span //= radix
        places += digits % radix * span * _PAIR
        digits //= radix
    roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    return _Plan(np.array(radices), roots.view(np.float32).reshape(-1, 2), places)


@kernel
def _cut_blocks(series: np.ndarray, lines: np.ndarray, size: int, work: np.ndarray) -> None:
    for sample in range(0, size, LANES):
        square = sample * LANES
        for lane in range(LANES):
            target = square + lane * LANES
            store(work, target, zeros())
            if lane < len(lines):
                origin, first, stop = lines[lane, 0], lines[lane, 1], lines[lane, 2]
                if first <= sample and sample + LANES <= stop:
                    store(work, target, load(series, origin + sample))
                else:
                    for n in range(max(first, sample), min(stop, sample + LANES)):
                        work[target + n - sample] = series[origin + n]
        transpose(work, square)


@kernel
def _transform(
    work: np.ndarray, radices: np.ndarray, roots: np.ndarray, scratch: np.ndarray
) -> None:
    """The complex FFT. Each pass splits every stretch of `length` into `radix` shorter ones."""
    length = len(roots) // 2
    for radix in radices:
        span, root_step = length // radix, len(roots) // length
        for start in range(0, len(roots) // 2, length):
            if radix == 4:
                _split_in_four(work, start, span, roots, root_step)
            else:
                _split(work, start, span, radix, roots, root_step, scratch)
        length = span


@kernel
def _split_in_four(
    work: np.ndarray, start: int, span: int, roots: np.ndarray, root_step: int
) -> None:
    apart = span * _PAIR
    for n in range(span):
        a = (start + n) * _PAIR
        b, c, d = a + apart, a + 2 * apart, a + 3 * apart
        a_re, a_im = load(work, a), load(work, a + LANES)
        b_re, b_im = load(work, b), load(work, b + LANES)
        c_re, c_im = load(work, c), load(work, c + LANES)
        d_re, d_im = load(work, d), load(work, d + LANES)
        even_re, even_im, odd_re, odd_im = a_re + c_re, a_im + c_im, b_re + d_re, b_im + d_im
        near_re, near_im, far_re, far_im = a_re - c_re, a_im - c_im, b_re - d_re, b_im - d_im
        store(work, a, even_re + odd_re)
        store(work, a + LANES, even_im + odd_im)
        root = np.uint64(n * root_step)  # unsigned, which spares numba its test for negative ones
        re, im, cos, sin = near_re + far_im, near_im - far_re, roots[root, 0], roots[root, 1]
        store(work, b, re * cos - im * sin)
        store(work, b + LANES, re * sin + im * cos)
        twice, thrice = root + root, root + root + root
        re, im, cos, sin = even_re - odd_re, even_im - odd_im, roots[twice, 0], roots[twice, 1]
        store(work, c, re * cos - im * sin)
        store(work, c + LANES, re * sin + im * cos)
        re, im, cos, sin = near_re - far_im, near_im + far_re, roots[thrice, 0], roots[thrice, 1]
        store(work, d, re * cos - im * sin)
        store(work, d + LANES, re * sin + im * cos)


@kernel
def _split(
    work: np.ndarray,
    start: int,
    span: int,
    radix: int,
    roots: np.ndarray,
    root_step: int,
    scratch: np.ndarray,
) -> None:
    """For any small radix, by the defining sum."""
    for n in range(span):
        for part in range(radix):
            place = (start + n + part * span) * _PAIR
            store(scratch, part * _PAIR, load(work, place))
            store(scratch, part * _PAIR + LANES, load(work, place + LANES))
        for remainder in range(radix):
            sum_re, sum_im, root = zeros(), zeros(), remainder * n * root_step
            for part in range(radix):
                re, im = load(scratch, part * _PAIR), load(scratch, part * _PAIR + LANES)
                cos, sin = roots[np.uint64(root), 0], roots[np.uint64(root), 1]
                sum_re, sum_im = sum_re + (re * cos - im * sin), sum_im + (re * sin + im * cos)
                root += remainder * span * root_step
                root -= len(roots) if root >= len(roots) else 0
            place = (start + n + remainder * span) * _PAIR
            store(work, place, sum_re)
            store(work, place + LANES, sum_im)


@kernel
def _write_groups(
    work: np.ndarray,
    roots: np.ndarray,
    places: np.ndarray,
    scratch: np.ndarray,
    first_line: int,
    lines: int,
    groups: np.ndarray,
) -> None:
    """X from Z. `groups` is float32, (groups, lines, LANES)."""
    last, half = len(places) - 1, np.float32(0.5)
    for group in range(len(groups)):
        for member in range(_GROUP):
            k, re, im = group * _GROUP + member, zeros(), zeros()
            if k <= last:
                z_re, z_im = load(work, places[k]), load(work, places[k] + LANES)
                m_re, m_im = load(work, places[last - k]), load(work, places[last - k] + LANES)
                odd_re, odd_im, cos, sin = z_im + m_im, m_re - z_re, roots[k, 0], roots[k, 1]
                re = (z_re + m_re + (odd_re * cos - odd_im * sin)) * half
                im = (z_im - m_im + (odd_re * sin + odd_im * cos)) * half
            store(scratch, member * _PAIR, re)
            store(scratch, member * _PAIR + LANES, im)
        transpose(scratch, 0)
        target = (group * groups.shape[1] + first_line) * LANES
        for line in range(lines):
            store(groups, target + line * LANES, load(scratch, line * LANES))


@kernel
def _read_groups(
    groups: np.ndarray, starts: np.ndarray, stride: int, roots: np.ndarray, work: np.ndarray
) -> None:
    """conj Z from X, divided by M. The FFT of that is conj z."""
    last, scale = len(roots) // 2, np.float32(1 / len(roots))
    for group in range(last // _GROUP + 1):
        square = group * LANES * LANES
        for lane in range(LANES):
            values = load(groups, starts[lane] + group * stride) if lane < len(starts) else zeros()
            store(work, square + lane * LANES, values)
        transpose(work, square)
    for k in range(last // 2 + 1):
        here, mirror = k * _PAIR, (last - k) * _PAIR
        x_re, x_im = load(work, here), load(work, here + LANES)
        m_re, m_im = load(work, mirror), load(work, mirror + LANES)
        even_re, even_im = (x_re + m_re) * scale, (x_im - m_im) * scale
        re, im, cos, sin = x_re - m_re, x_im + m_im, roots[k, 0] * scale, roots[k, 1] * scale
        odd_re, odd_im = re * cos + im * sin, im * cos - re * sin
        store(work, mirror, even_re + odd_im)
        store(work, mirror + LANES, even_im - odd_re)
        store(work, here, even_re - odd_im)
        store(work, here + LANES, zeros() - even_im - odd_re)


@kernel
def _write_samples(
    work: np.ndarray, places: np.ndarray, scratch: np.ndarray, rows: np.ndarray, result: np.ndarray
) -> None:
    """x from conj z."""
    samples = result.shape[1]
    for first in range(0, samples, LANES):
        for member in range(_GROUP):
            place = places[first // 2 + member]
            store(scratch, member * _PAIR, load(work, place))
            store(scratch, member * _PAIR + LANES, zeros() - load(work, place + LANES))
        transpose(scratch, 0)
        for lane in range(len(rows)):
            if first + LANES <= samples:
                store(result, rows[lane] * samples + first, load(scratch, lane * LANES))
            else:
                for n in range(first, samples):
                    result[rows[lane], n] = scratch[lane * LANES + n - first]

"""AFTAN's dispersion files, one for each pair.

A line has the filter's number and period, the instantaneous period, the group and perhaps the
phase velocity, and figures in dB. The velocities belong to the instantaneous period, which differs
from pair to pair, so they are interpolated to periods that all pairs share.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from sastrugi.catalog.formats import pair_names, sac
from sastrugi.catalog.formats.paths.layout import Options, Source, are_numbers, as_table
from sastrugi.catalog.formats.tables.columns import FASTEST_KM_S
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.errors import BadDataError, ForeignFileError

# After the correlation's name: the first or the phase-matched pass, and raw or with jumps repaired.
_ENDING = re.compile(r"_([12])_DISP\.([01])$")
_BEST_FIRST = ("_2_DISP.1", "_1_DISP.1", "_2_DISP.0", "_1_DISP.0")
_WIDTHS = (6, 7, 8, 9)
# Neighbouring picks whose velocities differ by more than this lie on different arrivals ...
_LARGEST_STEP = 0.05
# ... and those whose periods differ by more than this factor have a hole between them.
_WIDEST_GAP = 1.25


def recognises(source: Source) -> bool:
    """Whether lines of one width count up from 0 or 1, with rising periods."""
    head = source.head
    if len(head) < 2 or not all(
        len(words) == len(head[0]) and are_numbers(words) for words in head
    ):
        return False
    counts_up = [words[0] for words in head] in (
        [str(number + first) for number in range(len(head))] for first in (0, 1)
    )
    rises = all(float(one[1]) < float(next_one[1]) for one, next_one in pairwise(head))
    return len(head[0]) in _WIDTHS and counts_up and rises


def better_version(path: Path) -> Path | None:
    """The file beside it that holds the same pair after more of AFTAN's passes, if there is one."""
    if ending := _ENDING.search(path.name):
        for better in _BEST_FIRST[: _BEST_FIRST.index(ending[0])]:
            if (other := path.with_name(path.name[: ending.start()] + better)).is_file():
                return other
    return None


def read(source: Source, options: Options) -> TextTable:
    """The stations are those of ``--pair``, or those of the correlation that it is named after."""
    lines = list(source.rows)
    picks = np.array([source.numbers(line, len(source.head[0])) for line in lines])
    periods_s = options.periods_s or options.project_periods_s
    ends = _ends(source.path, options)
    curves = {"group": picks[:, 3]}
    # Without a predicted curve the phase velocities are zero, or their column is left out.
    if ((picks[:, 4] > 0) & (picks[:, 4] < FASTEST_KM_S)).all():
        curves["phase"] = picks[:, 4]
    rows = [
        (lines[index], [*ends.values(), kind, period_s, velocity])
        for kind, velocities in curves.items()
        for index, period_s, velocity in _interpolated(picks[:, 2], velocities, periods_s)
    ]
    origin = "--periods" if options.periods_s else "measure.periods_s"
    if not rows:
        raise ForeignFileError(
            f"{source.path.name} has no unbroken curve at the periods of {origin}; see --periods."
        )
    remark = f"AFTAN's format, interpolated from the instantaneous periods to those of {origin}"
    return as_table(source, [*ends, "kind", "period_s", "velocity_km_s"], rows, remark)


def _interpolated(
    picked_s: np.ndarray, velocities: np.ndarray, periods_s: Sequence[float]
) -> list[tuple[int, float, float]]:
    """The index of a pick, the period and the velocity, where one stretch of the curve spans it."""
    with np.errstate(all="ignore"):
        is_smooth = np.abs(velocities[1:] / velocities[:-1] - 1) <= _LARGEST_STEP
        is_smooth &= (picked_s[1:] > picked_s[:-1]) & (picked_s[1:] <= _WIDEST_GAP * picked_s[:-1])
    found = []
    for period_s in periods_s:
        spanning = np.flatnonzero(
            is_smooth & (picked_s[:-1] <= period_s) & (picked_s[1:] >= period_s)
        )
        values = [
            np.interp(period_s, picked_s[index : index + 2], velocities[index : index + 2])
            for index in spanning
        ]
        if values and np.ptp(values) <= _LARGEST_STEP * min(values):
            found.append((int(spanning[0]), period_s, round(float(np.mean(values)), 6)))
    return found


def _ends(path: Path, options: Options) -> dict[str, object]:
    """The cells that name the pair, and that place it and give its components if a file does."""
    correlation = path.with_name(_ENDING.sub("", path.name) or path.name)
    trace = None
    if correlation != path and correlation.is_file():
        trace = sac.read(correlation.read_bytes())
    names = options.pair or pair_names.stations(correlation.name, trace.header if trace else {})
    if not names:
        raise BadDataError(f"{path.name} does not name its stations. Give --pair and --stations.")
    cells: dict[str, object] = {"station_a": names[0], "station_b": names[1]}
    headers = {"lat1": "evla", "lon1": "evlo", "lat2": "stla", "lon2": "stlo"}
    if trace and all(key in trace.header for key in headers.values()):
        cells |= {column: trace.decimal(key) for column, key in headers.items()}
    if product := pair_names.components(correlation.name, trace.header if trace else {}):
        cells["components"] = product
    return cells

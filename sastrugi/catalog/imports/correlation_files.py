"""Read other programs' files of correlations into rows, with the windows of each day summed."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats.correlations import (
    correlation,
    msnoise1,
    msnoise2,
    noisepy,
    sac_stacks,
    seisgo,
    seismic,
    tables,
    yam,
    yao,
)
from sastrugi.catalog.formats.correlations.correlation import Correlation, File, When
from sastrugi.catalog.imports.account import Account
from sastrugi.catalog.imports.oriented import Orienter, Stated, looks_two_sided
from sastrugi.catalog.imports.staging import summed
from sastrugi.constants import DAY_S
from sastrugi.errors import BadDataError

Row = dict[str, Any]
# A format comes before any that it could pass for.
PROGRAMS = (msnoise1, sac_stacks, msnoise2, seisgo, noisepy, seismic, yam, tables, yao)
_KNOWN = f"the formats are {', '.join(sorted(program.NAME for program in PROGRAMS))}"
_GREENS_FUNCTION = re.compile(r"(?<![A-Za-z])(GFcn|EGFs?)(?![A-Za-z])")
# A name that says a trace has one side.
_ONE_SIDED = re.compile(
    r"(?<![a-z])(sym|symmetric|fold|folded|pos|neg|a?causal)(?![a-z0-9])", re.IGNORECASE
)
# A window may end this long after midnight, and still belong to the day before.
_SPILL = timedelta(hours=12)


class Reader:
    """Rows have the columns of `imported_substacks`, and `series`, `rank`, `start_time` and
    `may_be_label`. Those without a date have None for their days."""

    def __init__(self, stated: Stated, account: Account) -> None:
        self._stated, self._account = stated, account
        self._orienter = Orienter(stated)
        # For each SAC trace that starts at lag 0: its file, and whether it looks two-sided.
        self._from_zero: list[tuple[Path, bool]] = []

    def rows(self, paths: Sequence[Path]) -> Iterator[Row]:
        """Within a folder, files of no known format are passed over."""
        passed_over = read = 0
        for path in expand(paths):
            try:
                with correlation.opened(path, self._stated.stations or ()) as file:
                    if program := next((one for one in PROGRAMS if one.recognises(file)), None):
                        read += 1
                        yield from self._of_file(file, program)
                    elif path in paths:
                        raise BadDataError(f"it holds no correlations that are known: {_KNOWN}")
                    else:
                        passed_over += 1
                        self._account.add(path.name, "passed over: no known format of correlations")
            except BadDataError as error:
                raise BadDataError(f"{path}: {error}. Nothing was imported.") from None
        if not read:
            raise BadDataError(f"none of the {passed_over} files holds correlations: {_KNOWN}.")
        self._refuse_two_sided()

    def _refuse_two_sided(self) -> None:
        """One trace may be noise, so most of them decide."""
        doubtful = [path for path, is_doubtful in self._from_zero if is_doubtful]
        if 2 * len(doubtful) > len(self._from_zero):
            raise BadDataError(
                f"{doubtful[0]} starts at b = 0, but looks like both sides of a correlation. "
                "Give --zero-lag middle if it is, or --zero-lag first. Nothing was imported."
            )

    def _of_file(self, file: File, program: ModuleType) -> Iterator[Row]:
        remarks = {self._content_remark(file, program)}
        only = (self._stated.only or "").upper()
        wanted = (
            one for one in program.read(file) if only in one.series.upper() and not _is_blank(one)
        )
        windows = (self._row(file, program, one, remarks) for one in wanted)
        seen = set()
        for _, alike in groupby(windows, _day_of_series):
            row = summed(list(alike))
            seen.add(row.pop("as_written"))
            yield row
        if self._stated.components and len(seen) > 1:
            raise BadDataError("it holds several components, so leave out --components")
        self._account.add(file.path.name, program.NAME, *sorted(filter(None, remarks)))

    def _content_remark(self, file: File, program: ModuleType) -> str:
        if self._stated.is_greens_function:
            return "turned from a Green's function into a correlation"
        is_named_so = _GREENS_FUNCTION.search(file.path.name)
        if self._stated.is_greens_function is False or not (is_named_so or program is yao):
            return ""
        if is_named_so and program is yao:
            raise BadDataError(
                "its name says Green's function; give --greens-function, or --no-greens-function"
            )
        return "taken for a correlation; if it is a Green's function, give --greens-function"

    def _row(self, file: File, program: ModuleType, given: Correlation, remarks: set[str]) -> Row:
        one = self._orienter.orient(given, self._components(program, given, remarks), remarks)
        remarks.add(given.remark)
        if self._stated.zero_lag is None and given.has_late_zero:
            remarks.add("lag 0 is the sample after the middle one; if not, give --zero-lag middle")
        if self._stated.zero_lag is None and one.zero == 0 and program is sac_stacks:
            remarks.add("one-sided, from lag 0")
            if not _ONE_SIDED.search(file.path.name):
                self._from_zero.append((file.path, looks_two_sided(one, given.delta_s)))
        return {
            "station_a": one.station_a,
            "station_b": one.station_b,
            "components": one.components,
            "as_written": given.components,
            "lat_a": one.place_a.latitude,
            "lon_a": one.place_a.longitude,
            "lat_b": one.place_b.latitude,
            "lon_b": one.place_b.longitude,
            "distance_km": one.distance_km,
            "source": file.path.name,
            "lag_start_s": -one.zero * given.delta_s,
            "delta_s": given.delta_s,
            "samples": np.ascontiguousarray(one.samples),
            "series": given.series,
            "rank": given.rank,
            **_time_columns(given.when, given.days),
        }

    def _components(self, program: ModuleType, given: Correlation, remarks: set[str]) -> str:
        if stated := self._stated.components:
            if given.components not in (None, stated):
                remarks.add(f"taken as {stated}, though it says {given.components}")
            return stated
        if given.components is None and program is sac_stacks:
            remarks.add("nothing names its components, so it is taken as ZZ; see --components")
            return "ZZ"
        if given.components is None:
            raise BadDataError("nothing names its components; give --components")
        return given.components


def _is_blank(given: Correlation) -> bool:
    """Programs fill the windows that had no records with NaN or zeros."""
    with np.errstate(invalid="ignore"):
        is_blank = given.samples.size and not np.nan_to_num(given.samples).any()
    return bool(is_blank and given.when and not given.when.may_be_label)


def _time_columns(when: When | None, days: int | None) -> Row:
    days = days if days and 0 < days < date.max.toordinal() else None
    if when is None:
        return dict.fromkeys(
            ("start_day", "end_day", "start_time", "overlap_s", "may_be_label")
        ) | {"days": days}
    length = when.end - when.start
    if length < timedelta(0) or not (when.overlap_s is None or when.overlap_s > 0):
        raise BadDataError("it has a substack that covers no time")
    first = when.start.date()
    last = (when.end - _SPILL).date() if length > timedelta(days=1) else first
    return {
        "start_day": first,
        "end_day": last,
        "start_time": when.start,
        "days": days,
        "overlap_s": when.overlap_s
        or min(length.total_seconds(), (days or np.inf) * DAY_S)
        or DAY_S,
        "may_be_label": when.may_be_label,
    }


def _day_of_series(row: Row) -> tuple[Any, ...]:
    """Rows that have no sure date are never summed."""
    is_window = row["start_day"] and row["start_day"] == row["end_day"] and not row["may_be_label"]
    columns = ("station_a", "station_b", "components", "series", "start_day")
    return (*(row[column] for column in columns), None if is_window else id(row["samples"]))

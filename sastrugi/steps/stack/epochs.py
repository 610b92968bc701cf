"""Named sets of days, as the settings spell them.

An epoch is ``all``, a season's name, or one stretch of time such as ``2010-03``. A family, such as
``months``, stands for a whole series of epochs.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta

from sastrugi.catalog.formats.times import parse_day

# The months, from 1 to 12, of each named season.
Seasons = Mapping[str, Sequence[int]]

_FAMILY = re.compile(r"years|months|seasons|moving|[1-9]\d{0,3}d")
_YEAR = re.compile(r"\d{4}")
_MONTHS = re.compile(r"(?P<year>\d{4})-(?P<month>\d\d)(?:\+(?P<count>[1-9]\d*)m)?")
_DAYS = re.compile(r"(?P<first>\d{4}-\d\d-\d\d)\.\.(?P<last>\d{4}-\d\d-\d\d)")
_FORMS = (
    "years, months, seasons, moving, 10d, a name in stack.seasons, "
    "2010, 2010-03, 2010-03+3m or 2010-03-01..2010-06-15"
)
# The epochs of `moving` start every month and last this many: the length of a season.
_MOVING_MONTHS = 3
# Windows such as `10d` are counted from one fixed day, so that all pairs share them.
_WINDOWS_START = date(2000, 1, 1)


def standard_name(name: str) -> str:
    """An epoch in its usual spelling, from any case and any form of date.

    >>> [standard_name(name) for name in ("Months", "2010/3", "2010.060..2010/6/15", "Wet")]
    ['months', '2010-03', '2010-03-01..2010-06-15', 'Wet']
    """
    if name.lower() == "all" or is_family(name.lower()):
        return name.lower()
    if month := re.fullmatch(r"(\d{4})[-/.](\d\d?)(\+\d+m)?", name.lower()):
        return f"{month[1]}-{int(month[2]):02}{month[3] or ''}"
    first, _, last = name.partition("..")
    days = parse_day(first), parse_day(last or first)
    return f"{days[0]}..{days[1]}" if all(days) else name


def is_family(name: str) -> bool:
    """Whether the name stands for a whole series of epochs."""
    return bool(_FAMILY.fullmatch(name))


def check(setting: str, names: Iterable[str], seasons: Seasons) -> None:
    """Raise ValueError, naming the `setting`, for a name that is neither an epoch nor a family."""
    for name in names:
        if _is_stretch(name, seasons):
            try:
                span(name)
            except (ValueError, OverflowError):
                raise ValueError(f"{name!r} in {setting} is no epoch. Write {_FORMS}") from None


def span(name: str) -> tuple[date, date]:
    """The first and last day of an epoch that is one stretch of time."""
    if _YEAR.fullmatch(name):
        return date(int(name), 1, 1), date(int(name), 12, 31)
    if months := _MONTHS.fullmatch(name):
        first = date(int(months["year"]), int(months["month"]), 1)
        return first, _month_start(first, later=int(months["count"] or 1)) - timedelta(days=1)
    if (days := _DAYS.fullmatch(name)) and days["first"] <= days["last"]:
        return date.fromisoformat(days["first"]), date.fromisoformat(days["last"])
    raise ValueError(name)


def members(names: Iterable[str], seasons: Seasons, days: Sequence[date]) -> dict[str, list[int]]:
    """For each epoch that holds any of `days`, their indices."""
    # The inner dictionaries are sets that keep their order: two names may give the same epoch.
    by_epoch: dict[str, dict[int, None]] = {}
    for name in names:
        first, last = span(name) if _is_stretch(name, seasons) else (date.min, date.max)
        for index, day in enumerate(days):
            if first <= day <= last:
                for epoch in _holding(name, seasons, day):
                    by_epoch.setdefault(epoch, {})[index] = None
    return {epoch: list(indices) for epoch, indices in by_epoch.items()}


def season_of(day: date, seasons: Seasons) -> str | None:
    """The first season that holds the day; None if none does."""
    return next((name for name, months in seasons.items() if day.month in months), None)


def _is_stretch(name: str, seasons: Seasons) -> bool:
    return name != "all" and name not in seasons and not is_family(name)


def _holding(name: str, seasons: Seasons, day: date) -> list[str]:
    """The epochs of `name` that hold `day`. For a stretch, the caller has checked that it does."""
    if name == "seasons":
        return [season for season, months in seasons.items() if day.month in months]
    if name in seasons:
        return [name] if day.month in seasons[name] else []
    if name == "years":
        return [f"{day:%Y}"]
    if name == "months":
        return [f"{day:%Y-%m}"]
    if name == "moving":
        starts = [_month_start(day, later=-back) for back in reversed(range(_MOVING_MONTHS))]
        return [f"{start:%Y-%m}+{_MOVING_MONTHS}m" for start in starts]
    if is_family(name):
        length = int(name.removesuffix("d"))
        first = day - timedelta(days=(day - _WINDOWS_START).days % length)
        return [f"{first}..{first + timedelta(days=length - 1)}"]
    return [name]


def _month_start(day: date, later: int) -> date:
    """The first day of the month that is `later` months after that of `day`."""
    year, month = divmod(day.year * 12 + day.month - 1 + later, 12)
    return date(year, month + 1, 1)

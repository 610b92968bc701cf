"""Named sets of days, as the settings spell them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta

Seasons = Mapping[str, Sequence[int]]
_FAMILY = re.compile(r"years|months|seasons|moving|[1-9]\d{0,3}d")
_MONTHS = re.compile(r"(\d{4})-(\d\d)(?:\+([1-9]\d*)m)?")
_DAYS = re.compile(r"(\d{4}-\d\d-\d\d)\.\.(\d{4}-\d\d-\d\d)")
_FORMS = (
    "years, months, seasons, moving, 10d, a name in stack.seasons, 2010, 2010-03, 2010-03+3m "
    "or 2010-03-01..2010-06-15"
)


def is_family(name: str) -> bool:
    """Whether the name stands for a whole series of epochs."""
    return bool(_FAMILY.fullmatch(name))


def check(setting: str, names: Iterable[str], seasons: Seasons) -> None:
    for name in names:
        if name != "all" and name not in seasons and not is_family(name):
            try:
                span(name)
            except (ValueError, OverflowError):
                raise ValueError(f"{name!r} in {setting} is no epoch. Write {_FORMS}") from None


def span(name: str) -> tuple[date, date]:
    """The first and last day of an epoch that is one stretch of time."""
    if re.fullmatch(r"\d{4}", name):
        return date(int(name), 1, 1), date(int(name), 12, 31)
    if found := _MONTHS.fullmatch(name):
        first = date(int(found[1]), int(found[2]), 1)
        return first, _month(first, int(found[3] or 1)) - timedelta(1)
    if (found := _DAYS.fullmatch(name)) and found[1] <= found[2]:
        return date.fromisoformat(found[1]), date.fromisoformat(found[2])
    raise ValueError(name)


def members(names: Iterable[str], seasons: Seasons, days: Sequence[date]) -> dict[str, list[int]]:
    """For each epoch that holds any of `days`, their indices."""
    found: dict[str, dict[int, None]] = {}
    for name in names:
        limits = None if name == "all" or name in seasons or is_family(name) else span(name)
        for index, day in enumerate(days):
            if limits is None or limits[0] <= day <= limits[1]:
                for epoch in _holding(name, seasons, day):
                    found.setdefault(epoch, {})[index] = None
    return {epoch: list(indices) for epoch, indices in found.items()}


def season_of(day: date, seasons: Seasons) -> str | None:
    return next((name for name, months in seasons.items() if day.month in months), None)


def _holding(name: str, seasons: Seasons, day: date) -> list[str]:
    if name == "seasons" or name in seasons:
        return [own for own in seasons if day.month in seasons[own] and name in (own, "seasons")]
    if name in ("years", "months"):
        return [f"{day:%Y}" if name == "years" else f"{day:%Y-%m}"]
    if name == "moving":
        return [f"{_month(day, -back):%Y-%m}+3m" for back in (2, 1, 0)]
    if is_family(name):
        # Counted from one fixed day, so that all pairs share the windows.
        length = int(name[:-1])
        first = day - timedelta((day - date(2000, 1, 1)).days % length)
        return [f"{first}..{first + timedelta(length - 1)}"]
    return [name]


def _month(day: date, later: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + later, 12)
    return date(year, month + 1, 1)

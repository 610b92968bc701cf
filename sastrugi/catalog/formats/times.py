"""Dates and times as people write them. Tables, settings and commands all take these forms."""

from __future__ import annotations

import calendar
import re
from datetime import date, datetime, timedelta
from typing import NamedTuple

FORMS = "2010-03-31, 2010/3/31, 20100331, 2010.090 or 31 Mar 2010"
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september",
           "october", "november", "december")  # fmt: skip
# Each starts with the year, or names the month. 01/02/2010 could be either of two days.
_DAYS = [
    re.compile(pattern + r"(?!\d)", re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[-/.,_ ](?P<ordinal>\d{3})",
        r"(?P<year>\d{4})(?P<mark>[-/._ ])(?P<month>\d\d?|[a-z]{3,9})(?P=mark)(?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})(?P<ordinal>\d{3})",
        r"(?P<day>\d\d?)\.?[- ]?(?P<month>[a-z]{3,9})\.?,?[- ]?(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_CLOCK = re.compile(
    r"""(?:t|,?\s+|[.,_])
    (?P<hour>\d\d?)
    (?:[:._ ]?(?P<minute>\d\d?)(?:[:._ ]?(?P<second>\d\d?(?:[.,]\d*)?))?)?
    \s*(?P<half>am|pm)?
    \s*(?:z|utc|ut|gmt)?
    (?:(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?""",
    re.VERBOSE | re.ASCII,
)
_UTC_MARKS = ("", "z", "utc")


class Moment(NamedTuple):
    """A `time` in UTC, and the finest `part` that was written: day, hour, minute or second."""

    time: datetime
    part: str


def parse_moment(text: str) -> Moment | None:
    """None if the text is no date, or an ambiguous one.

    >>> parse_moment("2010/3/5 9:47:06+01:00")
    Moment(time=datetime.datetime(2010, 3, 5, 8, 47, 6), part='second')
    >>> parse_moment("5 Mar 2010") == parse_moment("2010.064"), parse_moment("05/03/2010")
    (True, None)
    """
    text = text.strip().lower()
    for pattern in _DAYS:
        if written := pattern.match(text):
            try:
                return _on_day(_day(written.groupdict()), text[written.end() :])
            except (ValueError, OverflowError):
                return None
    return None


def parse_time(text: str) -> datetime | None:
    """The time in UTC; a day alone stands for its start."""
    moment = parse_moment(text)
    return moment.time if moment else None


def parse_end(text: str) -> datetime | None:
    """The end of a stretch of time. A day alone belongs to the stretch, so this is its end."""
    moment = parse_moment(text)
    if moment and moment.part == "day" and moment.time.date() < date.max:
        return moment.time + timedelta(days=1)
    return moment.time if moment else None


def parse_day(text: str) -> date | None:
    """The UTC day."""
    moment = parse_moment(text)
    return moment.time.date() if moment else None


def _day(parts: dict[str, str]) -> datetime:
    year = int(parts["year"])
    if "ordinal" in parts:
        if not 1 <= int(parts["ordinal"]) <= 365 + calendar.isleap(year):
            raise ValueError("no day of that year")
        return datetime(year, 1, 1) + timedelta(days=int(parts["ordinal"]) - 1)
    month = parts["month"]
    if not month.isdigit():
        [month] = [str(number) for number, name in enumerate(_MONTHS, 1) if name.startswith(month)]
    return datetime(year, int(month), int(parts["day"]))


def _on_day(midnight: datetime, rest: str) -> Moment | None:
    if rest.strip() in _UTC_MARKS:
        return Moment(midnight, "day")
    clock = _CLOCK.fullmatch(rest)
    if clock is None:
        return None
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    # Digits that run together, as in 94706, can be cut in several ways unless all are there.
    digits = re.match(r"\D+(\d*)", rest)
    if (digits and len(digits[1]) in (3, 5)) or (clock["half"] and not 1 <= hour <= 12):
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    # A leap second is 60, and so is a catalogue's rounded 59.96.
    if minute >= 60 or second >= 61 or (hour, minute, second) > (24, 0, 0):
        return None
    zone = timedelta(hours=int(clock["zone_hours"] or 0), minutes=int(clock["zone_minutes"] or 0))
    time = midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    part = "second" if clock["second"] else "minute" if clock["minute"] else "hour"
    return Moment(time + zone if clock["sign"] == "-" else time - zone, part)

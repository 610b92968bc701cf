"""A bandwidth limit by time of day."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from sastrugi.errors import UsageError

_TIME = r"\d\d?:[0-5]\d"
_LIMIT = re.compile(rf"(?:(?P<start>{_TIME})-(?P<end>{_TIME})=)?(?P<kbit_s>\d+(?:\.\d+)?)")
_DAY_MINUTES = 24 * 60
# rsync is given the limit in whole KiB/s, and 1 KiB/s is 8.2 kbit/s.
_LOWEST_KBIT_S = 9


class Limit(NamedTuple):
    """The rate in force, None for no limit, and the time until it changes, None for never."""

    kbit_s: float | None
    lasts_s: float | None


class Limits:
    """Each limit is ``400`` or ``06:00-22:00=128``, in kbit/s and UTC. 0 sends nothing.

    A limit with hours overrules a plain number, and one given later overrules one given earlier.
    """

    def __init__(self, limits: Iterable[str | float]) -> None:
        self._by_minute: list[float | None] = [None] * _DAY_MINUTES
        plain_first = sorted(map(str, limits), key=lambda text: "=" in text)
        for text in plain_first:
            minutes, kbit_s = _parse(text)
            for minute in minutes:
                self._by_minute[minute % _DAY_MINUTES] = kbit_s
        if set(self._by_minute) == {0}:
            raise UsageError("--limit is 0 at all hours, so nothing would ever be sent.")

    def at(self, now: datetime) -> Limit:
        """The limit at a time in UTC."""
        minute = 60 * now.hour + now.minute
        kbit_s = self._by_minute[minute]
        for ahead in range(1, _DAY_MINUTES):
            if self._by_minute[(minute + ahead) % _DAY_MINUTES] != kbit_s:
                return Limit(kbit_s, 60 * ahead - now.second - now.microsecond / 1e6)
        return Limit(kbit_s, None)


def _parse(text: str) -> tuple[range, float]:
    """The minutes from midnight that a limit covers, which may run into the next day; its rate."""
    if match := _LIMIT.fullmatch(text.replace(" ", "")):
        start, end = _minute_of(match["start"] or "0:00"), _minute_of(match["end"] or "0:00")
        kbit_s = float(match["kbit_s"])
        if max(start, end) <= _DAY_MINUTES and (kbit_s == 0 or kbit_s >= _LOWEST_KBIT_S):
            length = (end - start) % _DAY_MINUTES or _DAY_MINUTES  # equal times: the whole day
            return range(start, start + length), kbit_s
    raise UsageError(
        f"--limit {text} is not kbit/s, 0 or from {_LOWEST_KBIT_S} up, "
        "such as 400 or 06:00-22:00=128."
    )


def _minute_of(time: str) -> int:
    hour, minute = time.split(":")
    return 60 * int(hour) + int(minute)

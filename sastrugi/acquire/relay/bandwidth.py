"""A bandwidth limit by time of day."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import datetime

from sastrugi.errors import UsageError

_LIMIT = re.compile(r"(?:(\d\d?):([0-5]\d)-(\d\d?):([0-5]\d)=)?(\d+(?:\.\d+)?)")
_MINUTES = 1440


class Limits:
    """Each limit is ``400`` or ``06:00-22:00=128``, in kbit/s and UTC. 0 sends nothing. Hours beat
    a plain number, and later hours earlier ones."""

    def __init__(self, limits: Iterable[str | float]) -> None:
        self._by_minute: list[float | None] = [None] * _MINUTES
        for text in sorted(map(str, limits), key=lambda own: "=" in own):
            found = _LIMIT.fullmatch(text.replace(" ", ""))
            first, last = (
                60 * int(found[n] or 0) + int(found[n + 1] or 0) if found else 0 for n in (1, 3)
            )
            if not found or max(first, last) > _MINUTES or 0 < float(found[5]) < 9:
                raise UsageError(
                    f"--limit {text} is not kbit/s, 0 or from 9 up, such as 400 or 06:00-22:00=128."
                )
            for minute in range(first, first + ((last - first) % _MINUTES or _MINUTES)):
                self._by_minute[minute % _MINUTES] = float(found[5])
        if set(self._by_minute) == {0}:
            raise UsageError("--limit is 0 at all hours, so nothing would ever be sent.")

    def at(self, now: datetime) -> tuple[float | None, float | None]:
        """The limit, and the seconds until it changes; None for no limit and for never."""
        minute = 60 * now.hour + now.minute
        limit = self._by_minute[minute]
        later = (n for n in range(1, _MINUTES) if self._by_minute[(minute + n) % _MINUTES] != limit)
        minutes = next(later, None)
        return limit, None if minutes is None else 60 * minutes - now.second - now.microsecond / 1e6

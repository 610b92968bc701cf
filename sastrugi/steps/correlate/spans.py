"""Which days share a substack."""

from __future__ import annotations

import calendar
from datetime import date


def span_of(day: date, substack_days: int) -> tuple[date, date]:
    """The first and last day that the substack with `day` can hold."""
    first = (day.day - 1) // substack_days * substack_days + 1
    last = min(first + substack_days - 1, calendar.monthrange(day.year, day.month)[1])
    return day.replace(day=first), day.replace(day=last)

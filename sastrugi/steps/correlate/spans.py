"""Which days share a substack."""

from __future__ import annotations

import calendar
from datetime import date
from typing import NamedTuple


class DaySpan(NamedTuple):
    """The days from `first` to `last`, both included."""

    first: date
    last: date


def span_of(day: date, substack_days: int) -> DaySpan:
    """The days that the substack with `day` can hold. Substacks start anew with each month."""
    _, days_in_month = calendar.monthrange(day.year, day.month)
    first = (day.day - 1) // substack_days * substack_days + 1
    last = min(first + substack_days - 1, days_in_month)
    return DaySpan(day.replace(day=first), day.replace(day=last))

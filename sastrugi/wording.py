"""Wording that messages share."""

from collections.abc import Iterable

# More periods than this would not fit on a line.
_MOST_PERIODS_LISTED = 8


def counted(number: int, noun: str) -> str:
    """``1 day``, ``1,200 days``, ``2 velocities``."""
    plural = noun[:-1] + "ies" if noun.endswith("ty") else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def listed_periods(periods_s: Iterable[float]) -> str:
    """A few periods by name, and many as a range.

    >>> listed_periods([20, 5.5, 20]), listed_periods(range(1, 21))
    ('5.5, 20 s', '20 periods from 1 to 20 s')
    """
    names = [f"{period_s:g}" for period_s in sorted(set(periods_s))]
    if len(names) > _MOST_PERIODS_LISTED:
        return f"{len(names)} periods from {names[0]} to {names[-1]} s"
    return f"{', '.join(names)} s"

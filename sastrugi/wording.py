"""Wording that messages share."""

from collections.abc import Iterable

# More periods than this would not fit on a line.
_MOST_PERIODS_LISTED = 8
_MOST_NAMES_LISTED = 5


def counted(number: int, noun: str) -> str:
    """``1 day``, ``1,200 days``, ``2 velocities``."""
    plural = noun[:-1] + "ies" if noun.endswith("ty") else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def listed(names: Iterable[str]) -> str:
    """The first few, and how many more there are.

    >>> listed("ab"), listed("abcdefg")
    ('a, b', 'a, b, c, d, e and 2 more')
    """
    all_names = list(names)
    more = len(all_names) - _MOST_NAMES_LISTED
    return ", ".join(all_names[:_MOST_NAMES_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def listed_periods(periods_s: Iterable[float]) -> str:
    """A few periods by name, and many as a range.

    >>> listed_periods([20, 5.5, 20]), listed_periods(range(1, 21))
    ('5.5, 20 s', '20 periods from 1 to 20 s')
    """
    names = [f"{period_s:g}" for period_s in sorted(set(periods_s))]
    if len(names) > _MOST_PERIODS_LISTED:
        return f"{len(names)} periods from {names[0]} to {names[-1]} s"
    return f"{', '.join(names)} s"

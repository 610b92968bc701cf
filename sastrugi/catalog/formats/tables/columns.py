"""The columns that several kinds of users' tables share: their spellings, and their sense."""

from __future__ import annotations

import re

import numpy as np

from sastrugi.catalog.formats.tables import units
from sastrugi.catalog.formats.tables.headers import Column
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.catalog.formats.tables.units import spellings
from sastrugi.errors import UsageError

LATITUDE = Column(spellings("latitude lat stla"), ("latitude",))
LONGITUDE = Column(spellings("longitude lon long lng stlo"), ("longitude",))
STATION_A = spellings("station sta stn", "a 1")
STATION_B = spellings("station sta stn", "b 2")
PERIOD = Column(spellings("period per t"), ("time",), is_ranked=True)
FREQUENCY = Column(spellings("frequency freq f"), ("frequency",), is_ranked=True)
# No earthquake is deeper, so a larger depth is wrong or in metres.
DEEPEST_EVENT_KM = 800
# No seismic wave is faster in km/s, and no surface wave that is imaged is slower in m/s.
FASTEST_KM_S = 15
# A column without a unit is in m/s if all values exceed this. The factor leaves a gap in which a
# value is refused, rather than guessed at.
_METRES_FROM = 2 * FASTEST_KM_S
# 10 m/s. This and the periods' limits are generous: they only catch a wrong column or unit.
SLOWEST_KM_S = 0.01
SHORTEST_PERIOD_S = 1e-4
LONGEST_PERIOD_S = 1e4
# Computed values are rounded, so that they equal the same value as another table would write it.
_PERIOD_DECIMALS = 9
_MOST_PERIODS = 10_000


def parse_periods(text: str) -> list[float]:
    """The seconds of ``--periods``, in their order.

    >>> parse_periods("5, 7;10"), parse_periods("0.5:0.8:0.1")
    ([5.0, 7.0, 10.0], [0.5, 0.6, 0.7, 0.8])
    """
    try:
        periods_s = [float(word) for word in re.split(r"[,;:\s]+", text.strip("[], "))]
        if ":" in text:
            first, last, step = periods_s
            count = min(_MOST_PERIODS, round((last - first) / step))
            periods_s = [
                round(first + number * step, _PERIOD_DECIMALS) for number in range(count + 1)
            ]
    except (ValueError, ZeroDivisionError, OverflowError):
        periods_s = []
    if not 0 < len(periods_s) <= _MOST_PERIODS or not all(0 < one < np.inf for one in periods_s):
        raise UsageError("--periods takes seconds above 0, such as 5,7,10 or 5:40:2.5.")
    return periods_s


def read_velocities(
    table: TextTable, column: str, slowest: float = SLOWEST_KM_S, optional: bool = False
) -> np.ndarray:
    """The column in km/s. One with no unit is taken to be in m/s only if every value must be."""
    unit = table.unit(column)
    if unit is None:
        written = table.as_written(column, optional)
        positive = written[written > 0]
        in_metres = positive.size and positive.min() > _METRES_FROM
        unit = units.find("ms" if in_metres else "kms", ["velocity"])
        table.set_unit(column, unit)
    values = table.numbers(column, optional=optional)
    impossible = (values < slowest) | (values > FASTEST_KM_S)
    if unit and impossible.any():
        row = int(impossible.argmax())
        raise table.error(
            row,
            f"{column} is {table.cells[column][row]} {unit.label}, which is no seismic velocity. "
            "Correct it, or name the unit in the header, as velocity_km_s or velocity_m_s.",
        )
    return values


def read_periods(
    table: TextTable,
    period: str = "period_s",
    frequency: str = "frequency_hz",
    optional: bool = False,
) -> np.ndarray | None:
    """Seconds, from the column of periods or else that of frequencies; None without either."""
    if period in table:
        periods_s = table.numbers(period, SHORTEST_PERIOD_S, LONGEST_PERIOD_S, optional, unit="s")
        unit = table.unit(period)
        return np.round(periods_s, _PERIOD_DECIMALS) if unit and unit.per_base != 1 else periods_s
    if frequency in table:
        limits = 1 / LONGEST_PERIOD_S, 1 / SHORTEST_PERIOD_S
        return np.round(1 / table.numbers(frequency, *limits, optional, "Hz"), _PERIOD_DECIMALS)
    return None

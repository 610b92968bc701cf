"""What the parts of `ice` hand to each other."""

from __future__ import annotations

from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np

from sastrugi.catalog.archive.instruments import ChannelDay, Part

# A row of a table, by column.
Row = dict[str, Any]
# One station's channels on each day.
Days = dict[date, list[ChannelDay]]


class Window(NamedTuple):
    """When to cut one earthquake's P wave at one station, and how that wave arrives.

    `came_cut` says that a short SAC file is the window, so the time of P within it is unknown.
    `slowness_s_km` is P's ray parameter in ak135. `pp_delay_s` is how long after P comes pP; it is
    infinite if there is no pP, or if the earthquake's depth is unknown.
    """

    start_time: datetime
    length_s: float
    came_cut: bool
    back_azimuth_deg: float
    slowness_s_km: float
    pp_delay_s: float


class Record(NamedTuple):
    """One channel's samples in a window, at ``ice.sampling_rate_hz``.

    They are in counts, or in m/s once a response is removed. `part` holds the channel's metadata,
    and `rate_hz` is the rate at which it recorded. `flaw` is what is wrong with it, though it
    could be cut.
    """

    samples: np.ndarray
    part: Part
    rate_hz: float
    flaw: str | None

"""What the formats of exploration share: geophones that have no codes, and their positions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sastrugi.catalog.formats import metadata
from sastrugi.catalog.formats.records import Trace
from sastrugi.catalog.formats.station_lists import LARGEST_LOCAL_M
from sastrugi.compute.earth.geodesy import from_local_metres, wrap_longitude

# SEED's band codes for a sensor of short periods, each with its least sampling rate.
_BANDS = ((1000, "G"), (250, "D"), (80, "E"), (0, "S"))


class Receiver(NamedTuple):
    """Metres east and north, or longitude and latitude."""

    x: float
    y: float
    in_degrees: bool = False


def geophone_channel(rate_hz: float, orientation: str) -> str:
    """The SEED code of a geophone, such as DPZ."""
    band = next((code for least_hz, code in _BANDS if rate_hz >= least_hz), "S")
    return f"{band}P{orientation}"


def receiver_epochs(
    traces: Sequence[Trace], receivers: Sequence[Receiver | None], origin: tuple[float, float]
) -> list[dict[str, Any]]:
    """The position in each trace's header. Local metres are laid on the ellipsoid at `origin`.

    Zeros throughout are a filler. Map coordinates name no projection, and are left to a list.
    """
    if not any(receiver and (receiver.x or receiver.y) for receiver in receivers):
        return []
    epochs = []
    for trace, receiver in zip(traces, receivers, strict=True):
        if (
            receiver is None
            or math.hypot(receiver.x, receiver.y) > LARGEST_LOCAL_M
            or not trace.rate_hz > 0
        ):
            continue
        longitude, latitude, _ = receiver
        if not receiver.in_degrees:
            [latitude], [longitude] = from_local_metres(origin, [receiver.x], [receiver.y])
        start_us = trace.start_ns // 1000
        end_us = start_us + round(1e6 * len(trace.samples) / trace.rate_hz)
        place = {"latitude": float(latitude), "longitude": wrap_longitude(float(longitude))}
        epochs.append(metadata.header_epoch(trace.seed_id, start_us, end_us) | place)
    return epochs

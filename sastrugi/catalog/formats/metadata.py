"""Channel epochs from StationXML, SEED, RESP and SAC headers."""

from __future__ import annotations

import hashlib
import io
import warnings
import zlib
from typing import Any

from obspy import Inventory, UTCDateTime, read_inventory
from obspy.core.inventory import Channel, Network, Response, Station

from sastrugi.catalog.formats.records import seed_id
from sastrugi.catalog.formats.sac import Sac
from sastrugi.compute.earth.geodesy import wrap_longitude
from sastrugi.errors import BadDataError

Epoch = dict[str, Any]
_OBSPY_FORMATS = {"stationxml": "STATIONXML", "seed": "SEED", "resp": "RESP"}


def from_inventory(content: bytes, format: str) -> list[Epoch]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            inventory = read_inventory(io.BytesIO(content), _OBSPY_FORMATS[format])
    except Exception as error:  # ObsPy's parsers raise bare Exception among others
        raise BadDataError(f"the metadata cannot be parsed: {error}") from error
    epochs = []
    for network in inventory:
        for station in network:
            for channel in station.channels:
                name = seed_id(network.code, station.code, channel.location_code, channel.code)
                epoch = _times(name, channel) | response_columns(channel.response)
                if format != "resp":  # for which ObsPy makes up a position
                    epoch |= _position(channel, station)
                    epoch |= {
                        "azimuth_deg": _number(channel.azimuth),
                        "dip_deg": _number(channel.dip),
                    }
                epochs.append(epoch)
            if not station.channels:
                name = seed_id(network.code, station.code, "", "")
                epochs.append(_times(name, station) | _position(station, station))
    return epochs


def from_sac(sac: Sac, start_us: int, end_us: int) -> Epoch:
    epoch: Epoch = {"seed_id": sac.seed_id, "start_time": start_us, "end_time": end_us}
    epoch |= position(sac.decimal("stla"), sac.decimal("stlo"), sac.decimal("stel"))
    incidence = sac.decimal("cmpinc")
    # Some writers fill both angles with zero, which would call every component vertical.
    if incidence != 0 or sac.seed_id[-1] in "Z3":
        epoch["azimuth_deg"] = sac.decimal("cmpaz")
        epoch["dip_deg"] = None if incidence is None else incidence - 90
    return epoch


def sac_events(sac: Sac, start_us: int, end_us: int) -> list[dict[str, Any]]:
    """The header's earthquake, if it has one. Old files give its depth in metres."""
    if not (place := position(sac.decimal("evla"), sac.decimal("evlo"), None)):
        return []
    depth, origin_s = sac.decimal("evdp"), sac.header.get("o")
    row = {
        "seed_id": sac.seed_id,
        "start_time": start_us,
        "end_time": end_us,
        "magnitude": sac.decimal("mag"),
    }
    if origin_s is not None and abs(since_s := origin_s - sac.header.get("b", 0)) < 1e6:
        row["time"] = start_us + round(1e6 * since_s)
    return [row | place | {"depth_km": depth / 1000 if depth and depth > 800 else depth}]


def position(latitude: float | None, longitude: float | None, elevation: float | None) -> Epoch:
    """The columns of a position; none if it is absent, impossible or the placeholder (0, 0)."""
    if latitude is None or longitude is None or (latitude == 0 and longitude == 0):
        return {}
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        return {}
    return {"latitude": latitude, "longitude": wrap_longitude(longitude), "elevation_m": elevation}


def response_columns(response: Response | None) -> Epoch:
    if response is None:
        return {}
    overall = response.instrument_sensitivity
    columns: Epoch = {"sensitivity": _number(overall.value) if overall else None}
    if response.response_stages:
        channel = Channel("", "", 0, 0, 0, 0, response=response)
        network = Network("", [Station("", 0, 0, 0, [channel])])
        buffer = io.BytesIO()
        # Nothing but the response varies, so equal responses get equal names.
        holder = Inventory([network], "", created=UTCDateTime(0), module="", module_uri="")
        try:
            holder.write(buffer, "STATIONXML")
        except (TypeError, ValueError, AttributeError):
            return columns
        columns["response_id"] = hashlib.sha256(buffer.getvalue()).hexdigest()[:16]
        columns["response"] = zlib.compress(buffer.getvalue())
    return columns


def load_response(document: bytes) -> Response:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return read_inventory(io.BytesIO(zlib.decompress(document)), "STATIONXML")[0][0][0].response


def _times(name: str, node: Channel | Station) -> Epoch:
    start, end = (None if t is None else t.ns // 1000 for t in (node.start_date, node.end_date))
    return {"seed_id": name, "start_time": start, "end_time": end}


def _position(node: Channel | Station, station: Station) -> Epoch:
    own, fallback = (
        position(_number(place.latitude), _number(place.longitude), _number(place.elevation))
        for place in (node, station)
    )
    return own or fallback


def _number(value: Any) -> float | None:
    return None if value is None else float(value)

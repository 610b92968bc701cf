"""Channel epochs from StationXML, SeisComP XML, SEED, RESP and the headers of records."""

from __future__ import annotations

import hashlib
import io
import warnings
import zlib
from typing import Any

import numpy as np
from obspy import Inventory, UTCDateTime, read_inventory
from obspy.core.inventory import Channel, Network, Response, Station
from obspy.core.inventory.response import InstrumentSensitivity, PolesZerosResponseStage
from obspy.core.util.base import ENTRY_POINTS

from sastrugi.catalog.formats.records import orientation, seed_id
from sastrugi.catalog.formats.sac import Sac
from sastrugi.catalog.formats.tables.columns import DEEPEST_EVENT_KM
from sastrugi.compute.earth.geodesy import wrap_longitude
from sastrugi.errors import BadDataError

Epoch = dict[str, Any]
# ObsPy's name for SeisComP XML changed with version 1.5.
_SEISCOMP = "SCML" if "SCML" in ENTRY_POINTS["inventory"] else "SC3ML"
_OBSPY_FORMATS = {"stationxml": "STATIONXML", "seiscomp": _SEISCOMP, "seed": "SEED", "resp": "RESP"}
_PER_TIME = {"displacement": "", "velocity": "/S", "acceleration": "/S**2"}
# An origin that lies further than this, 12 days, from the record's start is taken for a filler.
_FARTHEST_ORIGIN_S = 1e6
# StationXML splits a constant into a gain and a normalisation at one frequency. Their product, and
# so the response, is the same at any choice of it.
_NORMALISATION_HZ = 0.1
# Hexadecimal digits of a response's name: 64 bits, like the other hashes of a project.
_ID_DIGITS = 16


def from_inventory(content: bytes, format: str) -> list[Epoch]:
    """One epoch per channel of an inventory, and one per station that has none."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            inventory = read_inventory(io.BytesIO(content), _OBSPY_FORMATS[format])
    except Exception as error:  # ObsPy's parsers raise bare Exception among others
        raise BadDataError(f"the metadata cannot be parsed: {error}") from error
    epochs = []
    for network in inventory:
        for station in network:
            epochs += [_channel_epoch(network, station, channel, format) for channel in station]
            if not station.channels:
                name = seed_id(network.code, station.code, "", "")
                epochs.append(_times(name, station) | _position(station))
    return epochs


def _channel_epoch(network: Network, station: Station, channel: Channel, format: str) -> Epoch:
    name = seed_id(network.code, station.code, channel.location_code, channel.code)
    epoch = _times(name, channel) | response_columns(channel.response)
    if format != "resp":  # for which ObsPy makes up a position
        epoch |= _position(channel) or _position(station)
        epoch |= {"azimuth_deg": _number(channel.azimuth), "dip_deg": _number(channel.dip)}
    return epoch


def from_sac(sac: Sac, start_us: int, end_us: int) -> Epoch:
    """The position and orientation in a SAC header, as an epoch over the time of its samples."""
    epoch = header_epoch(sac.seed_id, start_us, end_us)
    epoch |= position(sac.decimal("stla"), sac.decimal("stlo"), sac.decimal("stel"))
    azimuth, incidence = sac.decimal("cmpaz"), sac.decimal("cmpinc")
    if incidence is not None and incidence < 0:  # no incidence is, so this is SEED's dip
        return epoch | {"azimuth_deg": azimuth, "dip_deg": incidence}
    if incidence == 0 and orientation(sac.seed_id) not in ("Z", "3"):
        # That is SEED's dip too, or some writers' filler for both angles.
        return epoch | {"azimuth_deg": azimuth or None}
    return epoch | {
        "azimuth_deg": azimuth,
        "dip_deg": None if incidence is None else incidence - 90,
    }


def header_epoch(name: str, start_us: int, end_us: int) -> Epoch:
    """An epoch of a record's own header, which other metadata overrule."""
    return {"seed_id": name, "start_time": start_us, "end_time": end_us, "origin": "header"}


def sac_events(sac: Sac, start_us: int, end_us: int) -> list[dict[str, Any]]:
    """The header's earthquake, if it has one. Old files give its depth in metres."""
    place = position(sac.decimal("evla"), sac.decimal("evlo"), None)
    if not place:
        return []
    row = {
        "seed_id": sac.seed_id,
        "start_time": start_us,
        "end_time": end_us,
        "magnitude": sac.decimal("mag"),
    }
    if "o" in sac.header:
        origin_after_start_s = sac.header["o"] - sac.header.get("b", 0)
        if abs(origin_after_start_s) < _FARTHEST_ORIGIN_S:
            row["time"] = start_us + round(1e6 * origin_after_start_s)
    depth = sac.decimal("evdp")
    depth_km = depth / 1000 if depth and depth > DEEPEST_EVENT_KM else depth
    return [row | place | {"depth_km": depth_km}]


def position(latitude: float | None, longitude: float | None, elevation: float | None) -> Epoch:
    """The columns of a position; none if it is absent, impossible or the placeholder (0, 0)."""
    if latitude is None or longitude is None or (latitude == 0 and longitude == 0):
        return {}
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        return {}
    return {"latitude": latitude, "longitude": wrap_longitude(longitude), "elevation_m": elevation}


def response_columns(response: Response | None) -> Epoch:
    """The sensitivity, and if the response has stages its compressed StationXML and a name."""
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
        columns["response_id"] = hashlib.sha256(buffer.getvalue()).hexdigest()[:_ID_DIGITS]
        columns["response"] = zlib.compress(buffer.getvalue())
    return columns


def pole_zero_response(
    zeros: list[complex], poles: list[complex], constant: float, units: str, output: str = "COUNTS"
) -> Response:
    """H(s) = constant * prod(s - zeros) / prod(s - poles) counts per `units`, with s in rad/s."""
    s = 2j * np.pi * _NORMALISATION_HZ
    with np.errstate(all="ignore"):
        shape = abs(np.prod(s - np.array(zeros)) / np.prod(s - np.array(poles)))
        gain = constant * shape
    if not (np.isfinite(gain) and gain and np.isfinite(1 / shape)):
        raise BadDataError("the poles, zeros and constant give no response")
    stage = PolesZerosResponseStage(
        stage_sequence_number=1,
        stage_gain=gain,
        stage_gain_frequency=_NORMALISATION_HZ,
        input_units=units,
        output_units=output,
        pz_transfer_function_type="LAPLACE (RADIANS/SECOND)",
        normalization_frequency=_NORMALISATION_HZ,
        zeros=zeros,
        poles=poles,
        normalization_factor=1 / shape,
    )
    sensitivity = InstrumentSensitivity(gain, _NORMALISATION_HZ, units, output)
    return Response(instrument_sensitivity=sensitivity, response_stages=[stage])


def response_of_quantity(quantity: str) -> Epoch:
    """The row of `response_documents` for samples that are ground motion already."""
    motion, _, length = quantity.partition(" in ")
    flat = pole_zero_response([], [], 1, length.upper() + _PER_TIME[motion])
    return response_columns(flat) | {"response_id": quantity}


def load_response(document: bytes) -> Response:
    """The response in a document that `response_columns` made."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inventory = read_inventory(io.BytesIO(zlib.decompress(document)), "STATIONXML")
    return inventory.networks[0].stations[0].channels[0].response


def _times(name: str, node: Channel | Station) -> Epoch:
    return {
        "seed_id": name,
        "start_time": _microseconds(node.start_date),
        "end_time": _microseconds(node.end_date),
    }


def _microseconds(time: UTCDateTime | None) -> int | None:
    return None if time is None else time.ns // 1000


def _position(node: Channel | Station) -> Epoch:
    return position(_number(node.latitude), _number(node.longitude), _number(node.elevation))


def _number(value: Any) -> float | None:
    return None if value is None else float(value)

"""Stacks as SAC and miniSEED, and the SEED codes that stand for a pair."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta
from string import ascii_uppercase
from typing import Any, NamedTuple
from urllib.parse import quote

import duckdb
import numpy as np
import pymseed
from obspy.io.sac import SACTrace

from sastrugi.catalog.formats.sac import TEXT_BYTES
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import connect
from sastrugi.catalog.store.tables import TRACES
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.engine.study import Study

# A stack has no time, but the formats need one for its lag 0.
ZERO_LAG = datetime(2000, 1, 1)
# The first letter of a stack's channel for a station's first site. Later sites take the next ones.
_FIRST_SITE_LETTER = "X"
# Digits and capitals, so that a location code of two characters can number 1,296 virtual sources.
_LOCATION_BASE = 36
# The longest codes that miniSEED 2 holds.
_NETWORK_LETTERS = 2
_STATION_LETTERS = 5
_LOCATION_LETTERS = 2
# A length that all readers take.
_RECORD_BYTES = 4096
# Stacks are read this many at a time, so that memory does not grow with the number of pairs.
_BATCH_STACKS = 256
_WHOLE_STACKS = """
    SELECT
        station_a, station_b, components, epoch, lag_start_s, delta_s,
        len(samples) AS count,
        dense_rank() OVER (ORDER BY station_a) - 1 AS source_number
    FROM stored.stack_of_pair
    WHERE epoch = 'all'
    ORDER BY ALL
"""


class SeedName(NamedTuple):
    """A station's network and station code, and the number of its site, from 1."""

    network: str
    code: str
    site: int


def split_name(station: str) -> SeedName:
    """The parts of ``NET.STA`` or ``NET.STA~2``. A name without a network is given XX."""
    name, _, suffix = station.rpartition("~")
    if name and suffix.isdigit():
        site = int(suffix)
    else:
        name, site = station, 1
    network, dot, code = name.partition(".")
    if not dot or (network and not network.isalnum()):
        network, code = "", name
    return SeedName(network or "XX", code.replace(".", "-"), site)


def write_traces(release: Study) -> None:
    """Write the table `traces`, which gives each stack a seed id and times."""
    with connect(release) as database:
        rows = database.sql(_WHOLE_STACKS).to_arrow_table().to_pylist()
    for row in rows:
        row["seed_id"] = _seed_id(row["station_b"], row["source_number"], row["components"])
        row["start_time"] = ZERO_LAG + timedelta(seconds=row["lag_start_s"])
        row["end_time"] = row["start_time"] + timedelta(seconds=(row["count"] - 1) * row["delta_s"])
        row["sampling_rate_hz"] = 1 / row["delta_s"]
    parquet.write_import(release.path("traces"), parquet.conform(TRACES, rows))


def _seed_id(receiver: str, source_number: int, components: str) -> str:
    """The receiver gives network and station, the virtual source's number the location."""
    network, code, site = split_name(receiver)
    location = np.base_repr(source_number, _LOCATION_BASE).rjust(_LOCATION_LETTERS, "0")
    place_in_alphabet = ascii_uppercase.index(_FIRST_SITE_LETTER) + site - 1
    letter = ascii_uppercase[place_in_alphabet % len(ascii_uppercase)]
    return f"{network}.{code}.{location}.{letter}{components}"


def pack(seed_id: str, start: datetime, rate_hz: float, samples: np.ndarray) -> bytes:
    """miniSEED 2 of 32-bit floats; miniSEED 3 where the codes are too long for that."""
    # An underscore separates the codes of a source id, so none may hold one.
    network, station, location, channel = _ascii(seed_id).replace("_", "-").split(".")
    fits_version_2 = (
        len(network) <= _NETWORK_LETTERS
        and len(station) <= _STATION_LETTERS
        and len(location) <= _LOCATION_LETTERS
    )
    record = pymseed.MS3Record()
    record.sourceid = f"FDSN:{network}_{station}_{location}_{'_'.join(channel)}"
    record.formatversion = 2 if fits_version_2 else 3
    record.reclen = _RECORD_BYTES
    record.encoding = pymseed.DataEncoding.FLOAT32
    record.samprate = rate_hz
    record.starttime = (start - datetime(1970, 1, 1)) // timedelta(microseconds=1) * 1000
    return b"".join(record.generate(np.array(samples, np.float32), "f"))


def read_traces(
    database: duckdb.DuckDBPyConnection, traces: str = "traces"
) -> Iterator[dict[str, Any]]:
    """The rows of the table `traces`, or of a selection from it, each with its stack."""
    query = f"""
        FROM stored.stack_of_pair
        JOIN {traces} USING (station_a, station_b, components, epoch)
        ORDER BY station_a, seed_id, start_time
    """
    for batch in database.sql(query).to_arrow_reader(_BATCH_STACKS):
        rows = batch.drop_columns(["samples", "greens_function"]).to_pylist()
        for row, samples in zip(rows, batch["samples"], strict=True):
            yield row | {"samples": samples.values.to_numpy()}


def write_waveforms(release: Study, database: duckdb.DuckDBPyConnection) -> None:
    """Write each stack as a SAC file, and into the miniSEED file of its virtual source."""
    for row in read_traces(database):
        source, receiver = _file_name(row["station_a"]), _file_name(row["station_b"])
        sac_folder, miniseed_folder = release.folder / "COR" / source, release.folder / "miniseed"
        sac_folder.mkdir(parents=True, exist_ok=True)
        miniseed_folder.mkdir(exist_ok=True)
        ending = "" if row["components"] == "ZZ" else f"_{row['components']}"
        _sac(row).write(str(sac_folder / f"COR_{source}_{receiver}{ending}.SAC"))
        records = pack(row["seed_id"], row["start_time"], row["sampling_rate_hz"], row["samples"])
        with (miniseed_folder / f"{source}.mseed").open("ab") as file:
            file.write(records)


def _ascii(text: str) -> str:
    return text.encode("ascii", "replace").decode()


def _file_name(station: str) -> str:
    """The name quoted, so that it neither leads to another folder nor hides the file."""
    name = quote(station, safe="")
    return "%2E" + name[1:] if name.startswith(".") else name


def _sac(row: dict[str, Any]) -> SACTrace:
    """The virtual source is the header's event, and the receiver its station."""
    trace = SACTrace(
        data=np.array(row["samples"], np.float32),
        delta=row["delta_s"],
        b=row["lag_start_s"],
        nzyear=ZERO_LAG.year,
        lcalda=False,
        evla=row["lat_a"],
        evlo=row["lon_a"],
        stla=row["lat_b"],
        stlo=row["lon_b"],
    )
    for key, value in _further_headers(row).items():
        if value not in (None, ""):
            setattr(trace, key, value)
    return trace


def _further_headers(row: dict[str, Any]) -> dict[str, Any]:
    _, _, source = _ascii(row["station_a"]).rpartition(".")
    network, _, receiver = _ascii(row["station_b"]).rpartition(".")
    _, azimuths, back_azimuths = geodesic(row["lat_a"], row["lon_a"], row["lat_b"], row["lon_b"])
    return {
        "kevnm": source[: 2 * TEXT_BYTES],
        "kstnm": receiver[:TEXT_BYTES],
        "kcmpnm": row["components"],
        "knetwk": network[:TEXT_BYTES],
        "user0": row["days"],
        "dist": row["distance_km"],
        "az": azimuths[0],
        "baz": back_azimuths[0],
        "o": 0.0,
    }

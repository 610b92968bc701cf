"""Stacks as SAC and miniSEED, and the SEED codes that stand for a pair."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta
from string import ascii_uppercase
from typing import Any
from urllib.parse import quote

import duckdb
import numpy as np
import pymseed
from obspy.io.sac import SACTrace

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.tables import TRACES
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.engine.study import Study

ZERO_LAG = datetime(2000, 1, 1)


def split_name(station: str) -> tuple[str, str, int]:
    """Network code, XX if there is none, station code, and the number of the site."""
    name, _, site = station.rpartition("~")
    name, number = (name, int(site)) if name and site.isdigit() else (station, 1)
    network, dot, code = name.partition(".")
    if not dot or (not network.isalnum() and network):
        network, code = "", name
    return network or "XX", code.replace(".", "-"), number


def write_traces(release: Study) -> None:
    """The receiver gives network and station, the virtual source's number the location."""
    with working(release, "stacks") as database:
        rows = (
            database.sql(
                """
            SELECT station_a, station_b, components, epoch, lag_start_s, delta_s, len(samples) AS
            count, dense_rank() OVER (ORDER BY station_a) - 1 AS source
            FROM stacks WHERE epoch = 'all' ORDER BY ALL
            """
            )
            .to_arrow_table()
            .to_pylist()
        )
    for row in rows:
        network, code, site = split_name(row["station_b"])
        channel = ascii_uppercase[(22 + site) % 26] + row["components"]
        row["seed_id"] = f"{network}.{code}.{np.base_repr(row['source'], 36):0>2}.{channel}"
        row["start_time"] = ZERO_LAG + timedelta(seconds=row["lag_start_s"])
        row["end_time"] = row["start_time"] + timedelta(seconds=(row["count"] - 1) * row["delta_s"])
        row["sampling_rate_hz"] = 1 / row["delta_s"]
    parquet.write_import(release.path("traces"), parquet.conform(TRACES, rows))


def pack(seed_id: str, start: datetime, rate_hz: float, samples: np.ndarray) -> bytes:
    """miniSEED 2 of 32-bit floats; miniSEED 3 where the codes are too long for that."""
    network, station, location, channel = (
        code.encode("ascii", "replace").decode().replace("_", "-") for code in seed_id.split(".")
    )
    record = pymseed.MS3Record()
    record.sourceid = f"FDSN:{network}_{station}_{location}_{'_'.join(channel)}"
    record.formatversion = (
        2 if len(network) <= 2 and len(station) <= 5 and len(location) <= 2 else 3
    )
    record.reclen, record.encoding, record.samprate = 4096, pymseed.DataEncoding.FLOAT32, rate_hz
    record.starttime = (start - datetime(1970, 1, 1)) // timedelta(microseconds=1) * 1000
    return b"".join(record.generate(np.array(samples, np.float32), "f"))


def read_traces(
    database: duckdb.DuckDBPyConnection, traces: str = "traces"
) -> Iterator[dict[str, Any]]:
    """The rows of the table `traces`, or of a selection from it, each with its stack."""
    query = (
        f"FROM stacks JOIN {traces} USING (station_a, station_b, components, epoch) ORDER BY "
        "station_a, seed_id, start_time"
    )
    for batch in database.sql(query).to_arrow_reader(256):
        rows = batch.drop_columns(["samples", "greens_function"]).to_pylist()
        for row, samples in zip(rows, batch["samples"], strict=True):
            yield row | {"samples": samples.values.to_numpy()}


def write_waveforms(release: Study, database: duckdb.DuckDBPyConnection) -> None:
    for row in read_traces(database):
        a, b = (_file_name(row[end]) for end in ("station_a", "station_b"))
        for folder in (release.folder / "COR" / a, release.folder / "miniseed"):
            folder.mkdir(parents=True, exist_ok=True)
        ending = "" if row["components"] == "ZZ" else f"_{row['components']}"
        _sac(row).write(str(release.folder / "COR" / a / f"COR_{a}_{b}{ending}.SAC"))
        with (release.folder / "miniseed" / f"{a}.mseed").open("ab") as file:
            file.write(
                pack(row["seed_id"], row["start_time"], row["sampling_rate_hz"], row["samples"])
            )


def _file_name(station: str) -> str:
    name = quote(station, safe="")
    return "%2E" + name[1:] if name.startswith(".") else name


def _sac(row: dict[str, Any]) -> SACTrace:
    (_, _, a), (network, _, b) = (
        row[end].encode("ascii", "replace").decode().rpartition(".")
        for end in ("station_a", "station_b")
    )
    ends = {
        key: row[own]
        for key, own in (("evla", "lat_a"), ("evlo", "lon_a"), ("stla", "lat_b"), ("stlo", "lon_b"))
    }
    _, azimuth, back = geodesic(*ends.values())
    header = {
        "kevnm": a[:16],
        "kstnm": b[:8],
        "kcmpnm": row["components"],
        "knetwk": network[:8],
        "user0": row["days"],
    }
    trace = SACTrace(
        data=np.array(row["samples"], np.float32),
        delta=row["delta_s"],
        b=row["lag_start_s"],
        nzyear=2000,
        lcalda=False,
        **ends,
    )
    for key, value in (
        header | {"dist": row["distance_km"], "az": azimuth[0], "baz": back[0], "o": 0.0}
    ).items():
        if value not in (None, ""):
            setattr(trace, key, value)
    return trace

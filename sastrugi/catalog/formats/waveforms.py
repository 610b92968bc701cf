"""The one list of the formats of records. Each is told from its start, and read into `Contents`.

All but miniSEED are loaded on use: they need ObsPy, which is slower to load than a new day to scan.
"""

from __future__ import annotations

from dataclasses import replace

from sastrugi.catalog.formats import miniseed
from sastrugi.catalog.formats.records import Contents, Records, Trace
from sastrugi.errors import BadDataError

SEED_FORMATS = ("miniseed", "seed")


def recognise(head: bytes) -> str | None:
    """The formats that have a clear mark."""
    if format := miniseed.recognise(head):
        return format
    from sastrugi.catalog.formats import asdf, sac, seg2

    return asdf.recognise(head) or seg2.recognise(head) or sac.recognise(head)


def recognise_rest(head: bytes) -> str | None:
    """The formats that are tried only on a file which is no metadata either."""
    from sastrugi.catalog.formats import obspy_records, segy

    # A recorder's file can start with a damaged or foreign block.
    if miniseed.RECORD_START.search(head) and miniseed.read(head).channels:
        return "miniseed"
    return obspy_records.recognise(head) or segy.recognise(head)


def read(content: bytes, format: str, name: str, origin: tuple[float, float] = (0, 0)) -> Contents:
    """Of the file `name`. miniSEED is left packed. Metres in headers count from `origin`."""
    if format in SEED_FORMATS:
        return _read_seed(content, format)
    from sastrugi.catalog.formats import asdf, obspy_records, seg2, segy

    if format in ("sac", "sacxy"):
        return _read_sac(content, format)
    if format in ("segy", "su"):
        return segy.read(content, format, name, origin)
    if format == "seg2":
        return seg2.read(content, format, origin)
    return asdf.read(content) if format == "asdf" else obspy_records.read(content, format)


def _read_seed(content: bytes, format: str) -> Contents:
    contents = miniseed.read(content)
    if format == "seed":
        from sastrugi.catalog.formats import metadata

        try:
            headers = content[: miniseed.control_header_bytes(content) or None]
            contents.epochs = metadata.from_inventory(headers, "seed")
        except BadDataError as error:
            contents.problems.append(str(error))
    return contents


def _read_sac(content: bytes, format: str) -> Contents:
    from sastrugi.catalog.formats import metadata, sac

    trace = sac.read(content)
    records = trace.records()
    if format == "sacxy":
        whole = Trace(trace.seed_id, trace.start_ns(), 1 / trace.delta_s, trace.samples)
        records = replace(Records.of_traces([whole]), quantity=trace.quantity)
    contents = Contents({trace.seed_id: records}, is_decoded=format == "sacxy")
    if records.has_sound_times:
        start_us, end_us = int(records.starts_ns[0]) // 1000, int(records.ends_ns[0]) // 1000
        contents.epochs = [metadata.from_sac(trace, start_us, end_us)]
        contents.events = metadata.sac_events(trace, start_us, end_us)
    if len(trace.samples) < trace.header["npts"]:
        contents.problems.append(
            f"cut short: {len(trace.samples)} of {trace.header['npts']} samples"
        )
    return contents

"""Read the records and the StationXML in an ASDF file (Krischer et al. 2016)."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from sastrugi.catalog.formats import hdf5, metadata
from sastrugi.catalog.formats.packing import MAX_BYTES, MAX_GIB
from sastrugi.catalog.formats.records import Contents, Trace, seed_id
from sastrugi.errors import BadDataError

# The tag that the format keeps for records as they came from the instrument.
_RAW = "raw_recording"


def recognise(head: bytes) -> str | None:
    """``asdf`` for any HDF5 file that names the format near its start."""
    return "asdf" if head.startswith(hdf5.START) and b"ASDF" in head else None


def read(content: bytes) -> Contents:
    """Of a channel with several tags, only the raw records are taken."""
    traces, epochs, problems, remarks = [], [], [], set()
    with hdf5.opened(content) as file:
        datasets = {
            name: one for name, one in hdf5.datasets(file).items() if name.startswith("Waveforms/")
        }
        if sum(one.size or 0 for one in datasets.values()) * 8 > MAX_BYTES:
            raise BadDataError(f"unpacks to over {MAX_GIB} GiB; split it into days")
        for name, dataset in datasets.items():
            if name.endswith("/StationXML"):
                try:
                    document = hdf5.values(dataset).tobytes().rstrip(b"\0")
                    epochs += metadata.from_inventory(document, "stationxml")
                except BadDataError as error:
                    problems.append(f"{name}: {error}")
        for channel, by_tag in _by_channel_and_tag(datasets).items():
            if _RAW not in by_tag and len(by_tag) > 1:
                problems.append(f"{channel} has the tags {', '.join(by_tag)}, and none is {_RAW}")
                continue
            tag = _RAW if _RAW in by_tag else next(iter(by_tag))
            traces += [_trace(channel, dataset) for dataset in by_tag[tag]]
            if tag != _RAW:
                remarks.add("records that are not tagged as raw are taken as raw, having no others")
    contents = Contents.of_traces(traces)
    contents.epochs, contents.remarks = epochs, sorted(remarks)
    contents.problems += problems
    return contents


def _by_channel_and_tag(datasets: dict[str, Any]) -> dict[str, dict[str, list[Any]]]:
    """A record's name is NET.STA.LOC.CHA__START__END__TAG."""
    sorted_out: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for name, dataset in datasets.items():
        parts = name.rpartition("/")[2].split("__", 3)
        if len(parts) == 4 and parts[0].count(".") == 3:
            sorted_out[seed_id(*parts[0].split("."))][parts[3]].append(dataset)
    return sorted_out


def _trace(channel: str, dataset: Any) -> Trace:
    stated = hdf5.attributes(dataset)
    return Trace(
        channel, int(stated["starttime"]), float(stated["sampling_rate"]), hdf5.values(dataset)
    )

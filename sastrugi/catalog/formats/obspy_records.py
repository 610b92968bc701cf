"""The further formats of records that ObsPy reads, each asked for by name.

ObsPy is never left to guess. Its formats include pickle, which runs code, and some that open other
files than the one that is named.
"""

from __future__ import annotations

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from sastrugi.catalog.formats.records import Contents, Trace, numbered_channel, seed_id
from sastrugi.errors import BadDataError

# By ObsPy's name, how the formats that are text start.
_TEXT_FORMATS = {
    "GSE2": re.compile(rb"^WID2 ", re.MULTILINE),
    "GSE1": re.compile(rb"^WID1 ", re.MULTILINE),
    "SLIST": re.compile(rb"\ATIMESERIES .*SLIST"),
    "TSPAIR": re.compile(rb"\ATIMESERIES .*TSPAIR"),
    "SH_ASC": re.compile(rb"\ADELTA:"),
    "KNET": re.compile(rb"\AOrigin Time"),
    "PDAS": re.compile(rb"\ADATASET"),
}
# ObsPy tells these from their start. Those with the weakest marks come last.
_BINARY_FORMATS = ("RG16", "REFTEK130", "SEISAN", "Y", "KINEMETRICS_EVT", "DMX", "AH", "GCF", "WIN")
_EARLY_BYTES = 1024
# Without this a node's vertical is called 2, and one of its horizontals 3.
_OPTIONS = {"RG16": {"contacts_north": True}}
_REMARKS = {
    "RG16": "its horizontals are taken to point north and east, unless metadata say otherwise",
    "WIN": "each WIN channel is a station, named by its number; a list gives its place and its dip",
}
# These count their channels from 0, unless the recorder was given codes.
_NUMBERED = ("REFTEK130", "KINEMETRICS_EVT")
# A binary file has these early on, unless it is SEISAN of a PC, which starts with KP.
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x1a]|\AKP")


def recognise(head: bytes) -> str | None:
    """ObsPy's name of the format in lower case, from the start of a file."""
    for name, start in _TEXT_FORMATS.items():
        if start.search(head):
            return name.lower()
    if not _CONTROL_BYTES.search(head[:_EARLY_BYTES]):
        return None
    with _as_file(head) as path:
        return next((name.lower() for name in _BINARY_FORMATS if _is_format(name, path)), None)


def read(content: bytes, format: str) -> Contents:
    """All channels, with their samples."""
    name = format.upper()
    traces = [_trace(one, name) for one in read_stream(content, name, **_OPTIONS.get(name, {}))]
    contents = Contents.of_traces(traces)
    contents.remarks += [_REMARKS[name]] if name in _REMARKS else []
    return contents


def read_stream(content: bytes, name: str, **options: Any) -> Any:
    """ObsPy's Stream of the content, in the format of that name."""
    with _as_file(content) as path, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return _plugin(name, "readFormat")(path, **options)
        except Exception as error:  # ObsPy's readers raise bare Exception among others
            detail = " ".join(str(error).replace(path, "it").split()) or type(error).__name__
            raise BadDataError(f"cannot be read as {name}: {detail}") from error


def has_format(head: bytes, name: str) -> bool:
    """Whether ObsPy takes this start of a file for the format of that name."""
    with _as_file(head) as path:
        return _is_format(name, path)


def _trace(trace: Any, name: str) -> Trace:
    stats = trace.stats
    codes = [stats.network, stats.station, stats.location, stats.channel]
    if name == "WIN":
        codes = ["", stats.channel, "", numbered_channel(1)]
    if name == "REFTEK130":
        codes[1] = stats.station or str(stats.reftek130.get("unit_id", ""))
    if name in _NUMBERED and not re.fullmatch("[A-Z]{2}[ZNE123]", stats.channel):
        codes[3] = numbered_channel(int(re.sub(r"\D", "", stats.channel)[-1:] or 0) + 1)
    if not codes[1].strip():
        raise BadDataError(f"the {name} file names no station")
    return Trace(seed_id(*codes), stats.starttime.ns, stats.sampling_rate, np.asarray(trace.data))


def _is_format(name: str, path: str) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return bool(_plugin(name, "isFormat")(path))
        except Exception:  # noqa: BLE001, since some of the tests raise on a foreign file
            return False


@cache
def _plugin(name: str, function: str) -> Any:
    [point] = entry_points(group=f"obspy.plugin.waveform.{name}", name=function)
    return point.load()


@contextmanager
def _as_file(content: bytes) -> Iterator[str]:
    """Several of ObsPy's readers take nothing but a path."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "records"
        path.write_bytes(content)
        yield str(path)

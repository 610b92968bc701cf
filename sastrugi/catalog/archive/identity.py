"""Match the codes in metadata to those of the records, and say what matches nothing."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from sastrugi.catalog.archive.sites import Epoch, code_of
from sastrugi.catalog.formats.records import ANY_CODE, orientation
from sastrugi.wording import counted, listed

# A row of `warnings`: its subject and its message.
Doubt = tuple[str, str]
# The dips of a vertical, in either convention.
_UPRIGHT_DEG = (-90, 0, 90, 180)


class Matched(NamedTuple):
    """The `epochs` under the records' codes, and the seed id meant by each `recorded` one."""

    epochs: list[Epoch]
    recorded: dict[str, str]
    warnings: list[Doubt]


def match(epochs: Iterable[Epoch], recorded: Iterable[str]) -> Matched:
    """Codes match in any case, without their network, and as numbers without leading zeros."""
    warnings: list[Doubt] = []
    names = _one_spelling(list(recorded), warnings)
    channels = defaultdict(list)
    for name in sorted(set(names.values())):
        channels[code_of(name)].append(name)
    headers, others = [], []
    for epoch in epochs:
        if epoch["origin"] == "header":
            headers.append(epoch | {"seed_id": names.get(epoch["seed_id"], epoch["seed_id"])})
        else:
            others.append(epoch)
    others = _by_channel(_with_recorded_codes(others, list(channels), warnings), channels)
    warnings += _unmatched(others, channels)
    return Matched(_with_seed_dips(others, warnings) + headers, names, warnings)


def _one_spelling(recorded: list[str], warnings: list[Doubt]) -> dict[str, str]:
    """Records whose codes differ only in case are one station's."""
    spellings = defaultdict(set)
    for name in recorded:
        spellings[code_of(name).upper()].add(code_of(name))
    for codes in spellings.values():
        if len(codes) > 1:
            warnings.append(
                (min(codes), f"the records of {' and '.join(sorted(codes))} are merged.")
            )
    return {
        name: min(spellings[code_of(name).upper()]) + name.removeprefix(code_of(name))
        for name in recorded
    }


def _loosely(station: str) -> str:
    """A spreadsheet drops the zeros of 007."""
    return station.lstrip("0") if station.isdigit() else station.upper()


def _with_recorded_codes(
    epochs: list[Epoch], codes: list[str], warnings: list[Doubt]
) -> list[Epoch]:
    """Metadata without a network apply to all recorded stations of that name."""
    alike = defaultdict(list)
    for code in codes:
        alike[_loosely(code.split(".")[1])].append(code)
    written = {(epoch["path"], code_of(epoch["seed_id"]).split(".")[1]) for epoch in epochs}
    renamed = []
    respelt: dict[str, dict[str, None]] = defaultdict(dict)
    for epoch in epochs:
        code = code_of(epoch["seed_id"])
        network, station = code.split(".")
        meant = _meant(network, station, alike)
        # A file that has both 7 and 007 means two stations.
        meant = [
            one
            for one in meant
            if one.endswith(f".{station}") or (epoch["path"], one.split(".")[1]) not in written
        ]
        for one in meant or [code]:
            renamed.append(epoch | {"seed_id": one + epoch["seed_id"].removeprefix(code)})
            if not one.endswith((code, f".{network}_{station}")):
                respelt[epoch["path"]][f"{code.lstrip('.')} as {one.lstrip('.')}"] = None
    for path, changes in respelt.items():
        warnings.append((path, f"its codes are spelt otherwise in the records: {listed(changes)}."))
    return renamed


def _meant(network: str, station: str, alike: dict[str, list[str]]) -> list[str]:
    """The recorded codes that a code of the metadata stands for."""
    candidates = [tuple(code.split(".")) for code in alike.get(_loosely(station), ())]
    fitting = [
        (recorded_network or network, recorded_station)
        for recorded_network, recorded_station in candidates
        if not (network and recorded_network) or recorded_network.upper() == network.upper()
    ]
    exact = [one for one in fitting if one[1] == station]
    if fitting:
        return sorted({".".join(one) for one in exact or fitting})
    # What was read as NET_STA may be one code, such as A_01.
    return alike.get(_loosely(f"{network}_{station}"), []) if network else []


def _channels_of(code: str, channels: dict[str, list[str]]) -> list[str]:
    """The station's recorded seed ids, with its network where the records have none."""
    network, station = code.split(".")
    without_network = channels.get(f".{station}", []) if network else []
    return channels.get(code, []) + [network + name for name in without_network]


def _by_channel(epochs: list[Epoch], channels: dict[str, list[str]]) -> list[Epoch]:
    """Give each recorded channel the epochs that hold for it without naming it in full."""
    epochs = [_with_recorded_location(epoch, channels) for epoch in epochs]
    own = defaultdict(list)
    for epoch in epochs:
        own[epoch["seed_id"]].append(epoch)
    listed_locations = {
        epoch["seed_id"].rpartition(".")[0] for epoch in epochs if epoch["origin"] == "list"
    }
    result = []
    for epoch in epochs:
        _, _, location, channel = epoch["seed_id"].split(".")
        recorded = _channels_of(code_of(epoch["seed_id"]), channels)
        if epoch["origin"] == "list" and not channel:
            result.append(epoch)
            result += _of_station(epoch, recorded, own, listed_locations)
        elif epoch["seed_id"] in recorded or not _is_pattern(epoch):
            result.append(epoch)
        else:
            matching = [name for name in recorded if _fits(name, location, channel)]
            key = "response_id" if epoch["response_id"] else "latitude"
            copies = [name for name in matching if all(other[key] is None for other in own[name])]
            plain = epoch["seed_id"].replace(ANY_CODE, "")
            result += [epoch | {"seed_id": name} for name in (copies if matching else [plain])]
    return result


def _with_recorded_location(epoch: Epoch, channels: dict[str, list[str]]) -> Epoch:
    """A spreadsheet turns the location 00 into 0."""
    network, station, location, channel = epoch["seed_id"].split(".")
    if epoch["origin"] == "list" and location:
        recorded = {name.split(".")[2] for name in _channels_of(f"{network}.{station}", channels)}
        alike = [one for one in sorted(recorded) if one and _loosely(one) == _loosely(location)]
        if alike and location not in recorded:
            return epoch | {"seed_id": f"{network}.{station}.{alike[0]}.{channel}"}
    return epoch


def _is_pattern(epoch: Epoch) -> bool:
    return ANY_CODE in epoch["seed_id"] or epoch["origin"] == "list"


def _fits(name: str, location: str, channel: str) -> bool:
    """A list may give a sensor as HH, HH? or "HHZ,HHN,HHE"."""
    _, _, recorded_location, recorded_channel = name.split(".")
    patterns = channel.replace(",", " ").split()
    is_named = any(
        fnmatchcase(recorded_channel, one) or recorded_channel[:-1] == one for one in patterns
    )
    return is_named and location in (ANY_CODE, recorded_location)


def _of_station(
    epoch: Epoch, recorded: list[str], own: dict[str, list[Epoch]], listed_locations: set[str]
) -> Iterator[Epoch]:
    """A list's row that names no channel, for each channel at its location that has no position.

    Its dip is that of the vertical, or of a station's only channel.
    """
    sensor = epoch["seed_id"].rpartition(".")[0]
    is_whole_station = sensor.endswith(".")
    has_details = any(
        epoch[key] is not None for key in ("start_time", "end_time", "dip_deg", "sensitivity")
    )
    has_rivals = len({name.rpartition(".")[0] for name in recorded} & listed_locations) > 1
    for name in recorded:
        at = name.rpartition(".")[0]
        is_meant = at == sensor or (is_whole_station and at not in listed_locations)
        is_placed = any(other["latitude"] is not None for other in own[name])
        if is_meant and (has_details or has_rivals or not is_whole_station) and not is_placed:
            # Any other angle is that of the rocks, or of the hillside.
            takes_dip = epoch["dip_deg"] in _UPRIGHT_DEG and (
                orientation(name) == "Z" or len(recorded) == 1
            )
            yield epoch | {"seed_id": name, "dip_deg": epoch["dip_deg"] if takes_dip else None}


def _with_seed_dips(epochs: list[Epoch], warnings: list[Doubt]) -> list[Epoch]:
    """SAC counts from up where SEED counts from the horizontal, and metadata mix the two up.

    A vertical at 0 or 180 degrees can only be SAC's, and then its sensor's other dips are too.
    """

    def sensor(epoch: Epoch) -> tuple[Any, ...]:
        return epoch["path"], epoch["seed_id"][:-1], epoch["start_time"]

    from_up = {
        sensor(one)
        for one in epochs
        if orientation(one["seed_id"]) == "Z" and one["dip_deg"] in (0, 180)
    }
    mended = []
    changed: dict[str, dict[str, None]] = defaultdict(dict)
    for epoch in epochs:
        letter, dip = orientation(epoch["seed_id"]), epoch["dip_deg"]
        is_from_up = (
            dip in (0, 180)
            if letter == "Z"
            else dip == 90 and (letter in ("N", "E") or sensor(epoch) in from_up)
        )
        mended.append(epoch | {"dip_deg": dip - 90} if is_from_up else epoch)
        if is_from_up:
            changed[epoch["path"]][epoch["seed_id"]] = None
    for path, names in changed.items():
        warnings.append(
            (path, f"the dips of {listed(names)} are taken to count from up, as SAC's do.")
        )
    return mended


def _unmatched(epochs: list[Epoch], channels: dict[str, list[str]]) -> Iterator[Doubt]:
    """Listed stations and whole files that have no records, and responses of other channels."""
    by_path, responses = defaultdict(list), defaultdict(set)
    for epoch in epochs:
        by_path[epoch["path"]].append(epoch)
        if epoch["response_id"]:
            responses[code_of(epoch["seed_id"])].add(epoch["seed_id"])
    idle_files = []
    for path, alike in sorted(by_path.items()):
        codes = {code_of(epoch["seed_id"]) for epoch in alike}
        idle = sorted(code.lstrip(".") for code in codes if not _channels_of(code, channels))
        if idle and alike[0]["origin"] == "list":
            yield path, f"no records match {counted(len(idle), 'station')} in it: {listed(idle)}."
        elif len(idle) == len(codes):
            idle_files.append(path)
    if idle_files and channels:
        yield "data.metadata", f"no records match the stations of {listed(idle_files)}."
    for code, described in responses.items():
        recorded = _channels_of(code, channels)
        if recorded and not described & set(recorded):
            yield (
                code,
                f"it has responses of {listed(sorted(described))}, "
                f"but records of {listed(recorded)}.",
            )

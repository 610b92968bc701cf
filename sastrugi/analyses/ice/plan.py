"""Plan one unit for each station that has records on the day of an earthquake."""

from __future__ import annotations

from collections import Counter, defaultdict
from datetime import date, timedelta

from sastrugi.analyses.ice.records import Days, Row
from sastrugi.analyses.ice.settings import IceSettings
from sastrugi.catalog.archive import instruments, raw
from sastrugi.catalog.imports.events import distinct
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.wording import counted

# No P wave takes longer.
_LATEST = timedelta(minutes=25)
# A SAC file of up to this many windows is taken whole. Empirical: a longer one would dilute the
# coda with noise, so it is cut.
_LONGEST_WHOLE_WINDOWS = 2
# Two catalogues place one earthquake within this, as in the import of events.
_SAME_LATITUDE_DEG = 1
# The outcome lists no more stations than this, to fit on a screen.
_NAMED_STATIONS = 12
# By the keyword of a reason to reject a window. The first that occurs is the one explained.
_WAYS_OUT = {
    "sampling rate": "Use faster records, or lower ice.band_hz; the reflection is then less sharp.",
    "pP": "Use deeper events, or set ice.reject_pp = false.",
    "snr": "Lower ice.min_snr.",
}


def inputs(study: Study) -> str:
    """A hash of the imported earthquakes."""
    return digest(study.fingerprints("events"))


def run(runner: Runner) -> None:
    """One unit for each station, with the earthquakes on its days."""
    from sastrugi.analyses.ice.work import measure_station

    study = runner.study
    settings = study.settings[IceSettings]
    catalogue, headers = study.read("events").to_pylist(), _headers_by_code(study)
    if not catalogue and not headers:
        raise SastrugiError(
            "the project knows no earthquake, and no SAC header names one.\n"
            "Run `sastrugi import events PATH`, or `sastrugi fetch --events`."
        )
    places = {row["station"]: row for row in study.read("stations").to_pylist()}
    units = []
    for station, days in _recorded(study, settings).items():
        events = _events(catalogue, _headers_of(days, headers), settings)
        events = [event for event in events if _days_of(event) & days.keys()]
        if not events:
            continue
        event_days = {day for event in events for day in _days_of(event)}
        needed = {day: days[day] for day in sorted(event_days & days.keys())}
        place = places.get(station, {"station": station, "latitude": None})
        contents = [(day, [channel.content for channel in needed[day]]) for day in needed]
        fingerprint = digest(place, events, contents)
        arguments = (study, place, events, needed)
        units.append(Unit(digest(station), fingerprint, measure_station, arguments))
    runner.update(["ice", "ice_events", "ice_windows", "autocorrelograms", "ice_stacks"], units)


def outcome(study: Study) -> str:
    """Each station's thickness, or why it has none."""
    stations = sorted(study.read("ice").to_pylist(), key=lambda row: row["station"])
    if not stations:
        raise SastrugiError(
            "no channel of ice.channel_priority has records on the day of an earthquake.\n"
            "Compare the tables `events` and `availability`."
        )
    if all(row["status"] == "too few events" for row in stations):
        raise SastrugiError(_why_too_few(study))
    measured = sum(row["status"] == "ok" for row in stations)
    lines = [f"a thickness at {measured} of {counted(len(stations), 'station')}"]
    lines += [_describe(row) for row in stations[:_NAMED_STATIONS]]
    if len(stations) > _NAMED_STATIONS:
        lines.append("more in `ice`")
    return "\n".join(lines)


def _recorded(study: Study, settings: IceSettings) -> dict[str, Days]:
    """By station, the days of the channels that ``ice.channel_priority`` admits."""

    def is_wanted(seed_id: str) -> bool:
        return instruments.rank(seed_id, settings.channel_priority) is not None

    recorded: dict[str, Days] = defaultdict(dict)
    for day, station, channels in raw.station_days(study, is_wanted):
        recorded[station][day] = channels
    return recorded


def _station_code(seed_id: str) -> str:
    return seed_id.split(".")[1]


def _headers_by_code(study: Study) -> dict[str, list[Row]]:
    """The SAC headers that name an earthquake, by station code."""
    headers = defaultdict(list)
    for header in study.read("sac_events").to_pylist():
        headers[_station_code(header["seed_id"])].append(header)
    return headers


def _headers_of(days: Days, headers: dict[str, list[Row]]) -> list[Row]:
    """Those that belong to one station's channels."""
    seed_ids = {channel.seed_id for channels in days.values() for channel in channels}
    code = _station_code(next(iter(seed_ids)))
    return [header for header in headers.get(code, []) if _is_among(header["seed_id"], seed_ids)]


def _is_among(name: str, seed_ids: set[str]) -> bool:
    # A header may lack the network code, which the metadata then supplied.
    if name.startswith("."):
        return any(seed_id.endswith(name) for seed_id in seed_ids)
    return name in seed_ids


def _events(catalogue: list[Row], headers: list[Row], settings: IceSettings) -> list[Row]:
    """One station's events. First are the windows that came cut, which have a ``start_time`` and
    no origin ``time``. Then come the earthquakes whose windows are still to be cut."""
    longest = timedelta(seconds=_LONGEST_WHOLE_WINDOWS * (settings.before_s + settings.after_s))
    came_cut: list[Row] = []
    of_long_files = []
    for header in sorted(headers, key=lambda header: header["start_time"]):
        if header["end_time"] - header["start_time"] > longest:
            if header["time"] is not None:
                of_long_files.append(header | {"start_time": None})
        # A file that overlaps the one before it is another component of the same window.
        elif not came_cut or header["start_time"] >= came_cut[-1]["end_time"]:
            came_cut.append(header | {"time": None})
    earthquakes = distinct(of_long_files + catalogue) if of_long_files else catalogue
    return came_cut + [event for event in earthquakes if not _has_window(event, came_cut)]


def _has_window(event: Row, came_cut: list[Row]) -> bool:
    return any(
        timedelta(0) < window["start_time"] - event["time"] < _LATEST
        and abs(window["latitude"] - event["latitude"]) < _SAME_LATITUDE_DEG
        for window in came_cut
    )


def _days_of(event: Row) -> set[date]:
    """The days on which its window can lie."""
    if event.get("start_time"):
        return {event["start_time"].date(), event["end_time"].date()}
    return {event["time"].date(), (event["time"] + _LATEST).date()}


def _why_too_few(study: Study) -> str:
    """Why the verticals were rejected, with an example and a way out."""
    events = study.read("ice_events", ["component", "reason"]).to_pylist()
    reasons = [row["reason"] for row in events if row["reason"] and row["component"] == "Z"]
    keywords = [reason.split(":")[0] for reason in reasons]
    counts = ", ".join(f"{count:,} {keyword}" for keyword, count in Counter(keywords).most_common())
    problem = (
        f"no station has the {study.settings[IceSettings].min_events} events "
        f"that ice.min_events asks for; rejected: {counts or 'none'}."
    )
    for keyword, way_out in _WAYS_OUT.items():
        if keyword in keywords:
            return f"{problem}\nAs in: {reasons[keywords.index(keyword)]}.\n{way_out}"
    return f"{problem}\nAdd events; the table `ice_events` has each reason."


def _describe(row: Row) -> str:
    if row["status"] != "ok":
        return f"{row['station']}: {row['status']}: {row['reason']}"
    ratio = "" if row["vp_vs"] is None else f", Vp/Vs {row['vp_vs']:.2f} ± {row['vp_vs_sigma']:.2f}"
    thickness = f"{row['thickness_m']:,.0f} ± {row['sigma_m']:.0f} m"
    return f"{row['station']}: {thickness}{ratio}, from {counted(row['events'], 'event')}"

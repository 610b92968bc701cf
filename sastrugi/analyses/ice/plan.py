"""Ice thickness under each station, from the reverberations that follow teleseismic P."""

from __future__ import annotations

from collections import Counter, defaultdict
from datetime import date, timedelta

from sastrugi.analyses.ice.records import Days, Row
from sastrugi.analyses.ice.settings import IceSettings
from sastrugi.catalog.archive import instruments, raw
from sastrugi.catalog.imports.events import distinct
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.wording import counted

_TABLES = ("ice", "ice_events", "ice_windows", "autocorrelograms", "ice_stacks")
# No P wave takes longer.
_LATEST = timedelta(minutes=25)
_NAMED_STATIONS = 12
_WAYS_OUT = {
    "sampling rate": "Use faster records, or lower ice.band_hz; the reflection is then less sharp.",
    "pP": "Use deeper events, or set ice.reject_pp = false.",
    "snr": "Lower ice.min_snr.",
}


def inputs(study: Study) -> str:
    return digest(study.fingerprints("events"))


def run(runner: Runner) -> None:
    study, priority = runner.study, runner.study.settings[IceSettings].channel_priority
    catalogue, headers = study.read("events").to_pylist(), defaultdict(list)
    for row in study.read("sac_events").to_pylist():
        headers[row["seed_id"].split(".")[1]].append(row)
    if not catalogue and not headers:
        raise SastrugiError(
            "the project knows no earthquake, and no SAC header names one.\n"
            "Run `sastrugi import events PATH`, or `sastrugi fetch --events`."
        )
    recorded: dict[str, Days] = defaultdict(dict)
    for day, station, channels in raw.station_days(
        study, lambda own: instruments.rank(own, priority) is not None
    ):
        recorded[station][day] = channels
    places = {row["station"]: row for row in study.read("stations").to_pylist()}
    units = []
    for station, days in recorded.items():
        codes = {channel.seed_id for own in days.values() for channel in own}
        own = [row for row in headers[next(iter(codes)).split(".")[1]] if _is_of(row, codes)]
        events = [row for row in _events(study, catalogue, own) if _days_of(row) & days.keys()]
        needed = {
            day: days[day]
            for day in sorted(days.keys() & {d for row in events for d in _days_of(row)})
        }
        if events:
            place = places.get(station, {"station": station, "latitude": None})
            contents = [
                (day, [channel.content for channel in held]) for day, held in needed.items()
            ]
            units.append(
                Unit(
                    digest(station),
                    digest(place, events, contents),
                    _station,
                    (study, place, events, needed),
                )
            )
    runner.update(_TABLES, units)


def outcome(study: Study) -> str:
    stations = sorted(study.read("ice").to_pylist(), key=lambda row: row["station"])
    if not stations:
        raise SastrugiError(
            "no channel of ice.channel_priority has records on the day of an earthquake.\n"
            "Compare the tables `events` and `availability`."
        )
    if all(row["status"] == "too few events" for row in stations):
        events = study.read("ice_events", ["component", "reason"]).to_pylist()
        reasons = [row["reason"] for row in events if row["reason"] and row["component"] == "Z"]
        counts = Counter(reason.split(":")[0] for reason in reasons)
        cause = next((key for key in _WAYS_OUT if key in counts), None)
        example = next((f"\nAs in: {own}." for own in reasons if own.split(":")[0] == cause), "")
        least = study.settings[IceSettings].min_events
        raise SastrugiError(
            f"no station has the {least} events that ice.min_events asks "
            f"for; rejected: "
            f"{', '.join(f'{n:,} {key}' for key, n in counts.most_common()) or 'none'}.{example}\n"
            + _WAYS_OUT.get(cause or "", "Add events; the table `ice_events` has each reason.")
        )
    lines = [_describe(row) for row in stations[:_NAMED_STATIONS]]
    lines += ["more in `ice`"] * (len(stations) > _NAMED_STATIONS)
    found = sum(row["status"] == "ok" for row in stations)
    return "\n".join([f"a thickness at {found} of {counted(len(stations), 'station')}", *lines])


def _station(study: Study, place: Row, events: list[Row], days: Days) -> Results:
    from sastrugi.analyses.ice.work import measure_station

    return measure_station(study, place, events, days)


def _is_of(header: Row, seed_ids: set[str]) -> bool:
    """A header may lack the network code, which the metadata then supplied."""
    name = header["seed_id"]
    return name in seed_ids or (name[0] == "." and any(own.endswith(name) for own in seed_ids))


def _events(study: Study, catalogue: list[Row], headers: list[Row]) -> list[Row]:
    """Windows that came cut, which have a ``start_time``, and then the events to cut."""
    longest = timedelta(
        seconds=2 * (study.settings[IceSettings].before_s + study.settings[IceSettings].after_s)
    )
    cut: list[Row] = []
    timed = []
    for row in sorted(headers, key=lambda row: row["start_time"]):
        if row["end_time"] - row["start_time"] > longest:
            timed += [row | {"start_time": None}] * (row["time"] is not None)
        elif not cut or row["start_time"] >= cut[-1]["end_time"]:
            cut.append(row | {"time": None})

    def came_cut(row: Row) -> bool:
        return any(
            timedelta(0) < own["start_time"] - row["time"] < _LATEST
            and abs(own["latitude"] - row["latitude"]) < 1
            for own in cut
        )

    return cut + [
        row for row in (distinct([*timed, *catalogue]) if timed else catalogue) if not came_cut(row)
    ]


def _days_of(event: Row) -> set[date]:
    if event.get("start_time"):
        return {event["start_time"].date(), event["end_time"].date()}
    return {event["time"].date(), (event["time"] + _LATEST).date()}


def _describe(row: Row) -> str:
    if row["status"] != "ok":
        return f"{row['station']}: {row['status']}: {row['reason']}"
    ratio = "" if row["vp_vs"] is None else f", Vp/Vs {row['vp_vs']:.2f} ± {row['vp_vs_sigma']:.2f}"
    thickness = f"{row['thickness_m']:,.0f} ± {row['sigma_m']:.0f} m"
    return f"{row['station']}: {thickness}{ratio}, from {counted(row['events'], 'event')}"

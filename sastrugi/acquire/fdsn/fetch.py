"""The command `fetch`: find the days that are due, download them, and keep the table `requests`."""

from __future__ import annotations

import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import track

from sastrugi.acquire.fdsn.data_centre import DataCentre, RequestError
from sastrugi.acquire.fdsn.download import Download, Request, Row
from sastrugi.acquire.fdsn.selection import (
    Offer,
    Selection,
    Sensor,
    StationDay,
    offers_at,
    sensor_name,
    station_days,
)
from sastrugi.catalog.archive.sites import code_of
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.tables import REQUESTS
from sastrugi.constants import DAY_S
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError

# Steim-2 compression of ambient noise, with the records' headers.
_BYTES_PER_SAMPLE = 1.8
# A killed run forgets the answers of about this long. Saving more often would make more files.
_SAVE_EVERY_S = 2
# A limit out of courtesy to a centre's other users.
_MOST_CONNECTIONS = 10
# Station-days are queued this many at a time, so that the queue does not grow with the download.
_BATCH_DAYS = 200
# Only the commonest causes of failure are listed; `requests` has them all.
_CAUSES_LISTED = 5
_NOTHING_OFFERED = (
    "no centre lists a channel in this selection that prepare.channel_priority names "
    "and that is fast enough for prepare.period_band_s.\n"
    "Widen the region, the dates or the codes."
)


def fetch(
    study: Study,
    providers: Sequence[str],
    selection: Selection,
    root: Path,
    *,
    connections: int,
    wait_s: float,
    dry_run: bool,
    ask_again: bool,
) -> dict[str, Any]:
    """Download what is selected and not yet under `root`.

    Returns counts, and under ``problems`` what a later run should try again.
    """
    if not providers or not 1 <= connections <= _MOST_CONNECTIONS or wait_s < 0:
        raise UsageError(
            f"name a --provider, 1 to {_MOST_CONNECTIONS} --connections, and a --wait of 0 or more."
        )
    is_only = len(providers) == 1
    centres = [DataCentre(name, connections, wait_s, is_only) for name in providers]
    offers, problems = _offers(centres, selection, study)
    download = Download(centres, root, _absent(study, ask_again))
    days = list(station_days(offers))
    if not days:
        raise SastrugiError("\n".join(problems) or _NOTHING_OFFERED)
    due = _due(download, days)
    estimate = {
        "stations": len({code_of(offer.seed_id) for offer in offers}),
        "station_days": len(days),
        "due": len(due),
        "estimated_bytes": _estimated_bytes(due),
    }
    if dry_run:
        return estimate | {"problems": problems}
    with ThreadPoolExecutor(connections * len(centres)) as pool:
        rows = _fetch_days(study, download, pool, due)
        used = _sensors_with_records(download, days)
        problems += _fetch_metadata(download, pool, used, rows)
    return estimate | _outcome(download, rows, bool(used), problems)


def _offers(
    centres: Sequence[DataCentre], selection: Selection, study: Study
) -> tuple[list[Offer], list[str]]:
    """The offers of all centres, and a problem for each centre that did not answer."""
    offers, problems = [], []
    for number, centre in enumerate(centres):
        try:
            offers += offers_at(centre, number, selection, study.settings)
        except RequestError as error:
            problems.append(f"{centre.name} did not list its stations: {error}")
    return offers, problems


def _absent(study: Study, ask_again: bool) -> set[Request]:
    """The requests that are not repeated, because their last answer was that there are no data."""
    earlier = _latest(study.read("requests").to_pylist())
    if ask_again:
        return set()
    return {request for request, row in earlier.items() if row["status"] == "no data"}


def _due(download: Download, days: list[StationDay]) -> list[StationDay]:
    due = []
    for day, sensors in days:
        if worth_asking := download.worth_asking(day, sensors):
            due.append(StationDay(day, worth_asking))
    return due


def _estimated_bytes(due: list[StationDay]) -> int:
    """If each day comes whole from its best sensor."""
    total_hz = sum(_total_rate_hz(station_day.sensors[0]) for station_day in due)
    return int(total_hz * DAY_S * _BYTES_PER_SAMPLE)


def _total_rate_hz(sensor: Sensor) -> float:
    """A channel counts once, however many centres offer it."""
    rates_hz = {offer.seed_id: offer.rate_hz for offer in sensor}
    return sum(rates_hz.values())


def _fetch_days(
    study: Study, download: Download, pool: ThreadPoolExecutor, due: list[StationDay]
) -> list[Row]:
    """The table is saved as it grows, so that a killed run need not ask again."""
    rows: list[Row] = []
    saved, saved_at = 0, time.monotonic()
    for day_rows in _with_progress(_in_batches(download, pool, due), len(due)):
        rows += day_rows
        if time.monotonic() - saved_at > _SAVE_EVERY_S:
            _write_requests(study, rows[saved:])
            saved, saved_at = len(rows), time.monotonic()
    _merge_requests(study, rows)
    return rows


def _in_batches(
    download: Download, pool: ThreadPoolExecutor, due: list[StationDay]
) -> Iterator[list[Row]]:
    for start in range(0, len(due), _BATCH_DAYS):
        yield from pool.map(download.fetch_day, due[start : start + _BATCH_DAYS])


def _with_progress(results: Iterator[list[Row]], total: int) -> Iterable[list[Row]]:
    console = Console(stderr=True)
    hidden = not console.is_terminal
    return track(results, "fetch", total, console=console, transient=True, disable=hidden)


def _sensors_with_records(download: Download, days: list[StationDay]) -> dict[str, Sensor]:
    used = {}
    for day, sensors in days:
        for sensor in sensors:
            if download.has(sensor, day):
                used[sensor_name(sensor[0].seed_id)] = sensor
    return used


def _fetch_metadata(
    download: Download, pool: ThreadPoolExecutor, used: dict[str, Sensor], rows: list[Row]
) -> list[str]:
    """For the sensors that have new records or no metadata yet. Returns the problems."""
    fresh = {sensor_name(row["seed_id"]) for row in rows if row["status"] == "ok"}
    wanted = [
        sensor
        for name, sensor in used.items()
        if name in fresh or not download.metadata_path(sensor).exists()
    ]
    return [problem for problem in pool.map(download.fetch_metadata, wanted) if problem]


def _outcome(
    download: Download, rows: list[Row], has_records: bool, earlier_problems: list[str]
) -> dict[str, Any]:
    """The counts of a run, and its problems."""
    failures = _causes_of_missing_days(download, rows)
    no_data = failures.pop("no data", 0)
    problems = list(earlier_problems)
    if not has_records and not failures:
        problems.append("the centres list these stations, but have no records of these days")
    problems += [f"{count} x {cause}" for cause, count in failures.most_common(_CAUSES_LISTED)]
    return {
        "no_data": no_data,
        "failed": failures.total(),
        "downloaded": sum(row["status"] == "ok" for row in rows),
        "size_bytes": sum(row.get("size_bytes", 0) for row in rows),
        "problems": problems,
    }


def _causes_of_missing_days(download: Download, rows: list[Row]) -> Counter[str]:
    """Each channel's day counts once. It has no data only if no centre failed to answer."""
    causes = {}
    for row in rows:
        channel_day = row["seed_id"], row["day"]
        if download.path(*channel_day).exists():
            continue
        if row["status"] == "failed":
            causes[channel_day] = row["reason"]
        else:
            causes.setdefault(channel_day, "no data")
    return Counter(causes.values())


def _merge_requests(study: Study, rows: list[Row]) -> None:
    """Replace the table's files by one, with the latest row of each request."""
    paths = [study.path("requests", unit) for unit in study.units("requests")]
    stored = [row for path in paths for row in parquet.read(path).to_pylist()]
    _write_requests(study, list(_latest(stored + rows).values()))
    for path in paths:
        path.unlink(missing_ok=True)


def _latest(rows: list[Row]) -> dict[Request, Row]:
    by_time = sorted(rows, key=lambda row: row["time"])
    return {Request(row["centre"], row["seed_id"], row["day"]): row for row in by_time}


def _write_requests(study: Study, rows: list[Row]) -> None:
    parquet.write_import(study.path("requests", uuid.uuid4().hex), parquet.conform(REQUESTS, rows))

"""Download days of records into an SDS tree, with their StationXML and a table of requests."""

from __future__ import annotations

import time
import uuid
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, date, datetime
from itertools import groupby, islice
from pathlib import Path
from typing import Any
from urllib.parse import quote

from obspy import UTCDateTime
from rich.console import Console
from rich.progress import track

from sastrugi.acquire.fdsn.data_centre import DataCentre, RequestError
from sastrugi.acquire.fdsn.selection import Offer, Selection, offers_at, station_days
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.tables import REQUESTS
from sastrugi.constants import DAY_S
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError

# Steim-2 compression of ambient noise, with the records' headers.
_BYTES_PER_SAMPLE = 1.8
_SAVE_EVERY_S = 2
Row = dict[str, Any]


@dataclass(frozen=True)
class _Download:
    """`absent` holds the (centre, channel, day) that earlier runs were told have no data."""

    centres: Sequence[DataCentre]
    root: Path
    absent: set[tuple[str, str, date]]

    def path(self, seed_id: str, day: date) -> Path:
        network, station, location, channel = (quote(code, safe="") for code in seed_id.split("."))
        name = f"{network}.{station}.{location}.{channel}.D.{day:%Y.%j}"
        return self.root / "waveforms" / str(day.year) / network / station / f"{channel}.D" / name

    def metadata_path(self, seed_id: str) -> Path:
        return self.root / "metadata" / f"{quote(seed_id[:-1], safe='')}.xml"

    def has(self, sensor: list[Offer], day: date) -> bool:
        return any(self.path(offer.seed_id, day).exists() for offer in sensor)

    def due(self, sensor: list[Offer], day: date) -> list[Offer]:
        return [
            offer
            for offer in sensor
            if (self.centres[offer.centre].name, offer.seed_id, day) not in self.absent
            and not self.path(offer.seed_id, day).exists()
        ]

    def worth_asking(self, day: date, sensors: list[list[Offer]]) -> list[list[Offer]]:
        """The sensors that have open requests; once one has delivered, only that one."""
        delivered = [sensor for sensor in sensors if self.has(sensor, day)][:1]
        return [sensor for sensor in delivered or sensors if self.due(sensor, day)]

    def fetch_day(self, day: date, sensors: list[list[Offer]]) -> list[Row]:
        """A faster sensor is asked for only if the slower one certainly has no data."""
        rows = []
        for sensor in sensors:
            for _, offers in groupby(self.due(sensor, day), lambda offer: offer.seed_id):
                for offer in {own.centre: own for own in offers}.values():
                    rows.append(self._fetch(offer, day))
                    if rows[-1]["status"] == "ok":
                        break
            if any(row["status"] != "no data" for row in rows):
                break
        return rows

    def fetch_metadata(self, offers: list[Offer]) -> str | None:
        """All epochs of one sensor, from the first centre that has them. Returns why not."""
        network, station, location, channel = offers[0].seed_id.split(".")
        codes = {
            "network": network,
            "station": station,
            "location": location or "--",
            "channel": f"{channel[:-1]}?",
        }
        problem = "no centre has it"
        for number in sorted({offer.centre for offer in offers}):
            try:
                if content := self.centres[number].stations(**codes, level="response"):
                    _save(self.metadata_path(offers[0].seed_id), content)
                    return None
            except RequestError as error:
                problem = str(error)
        return f"the response of {offers[0].seed_id}: {problem}"

    def _fetch(self, offer: Offer, day: date) -> Row:
        centre, start = self.centres[offer.centre], UTCDateTime(day)
        row: Row = {"centre": centre.name, "seed_id": offer.seed_id, "day": day}
        try:
            content = b"".join(centre.records(offer.seed_id, start, start + DAY_S))
            if content:
                _save(self.path(offer.seed_id, day), content)
            row |= {"status": "ok" if content else "no data", "size_bytes": len(content)}
        except RequestError as error:
            row |= {"status": "failed", "reason": str(error)}
        return row | {"time": datetime.now(UTC).replace(tzinfo=None)}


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
    """Returns counts, and under ``problems`` what a later run should try again."""
    if not providers or not 1 <= connections <= 10 or wait_s < 0:
        raise UsageError("name a --provider, 1 to 10 --connections, and a --wait of 0 or more.")
    centres = [DataCentre(name, connections, wait_s, len(providers) == 1) for name in providers]
    offers, problems = _offers(centres, selection, study)
    earlier = _latest(study.read("requests").to_pylist())
    absent = {key for key, row in earlier.items() if row["status"] == "no data" and not ask_again}
    download = _Download(centres, root, absent)
    days = list(station_days(offers))
    if not days:
        raise SastrugiError(
            "\n".join(problems)
            or "no centre lists a channel in this selection that prepare.channel_priority names "
            "and that is fast enough for prepare.period_band_s.\n"
            "Widen the region, the dates or the codes."
        )
    due = [(day, own) for day, sensors in days if (own := download.worth_asking(day, sensors))]
    rates = sum(
        sum({offer.seed_id: offer.rate_hz for offer in sensors[0]}.values()) for _, sensors in due
    )
    summary: dict[str, Any] = {
        "stations": len({offer.seed_id.rsplit(".", 2)[0] for offer in offers}),
        "station_days": len(days),
        "due": len(due),
        "estimated_bytes": int(rates * DAY_S * _BYTES_PER_SAMPLE),
    }
    if dry_run:
        return summary | {"problems": problems}
    with ThreadPoolExecutor(connections * len(centres)) as pool:
        rows = _fetch_days(study, download, pool, due)
        fresh = {row["seed_id"][:-1] for row in rows if row["status"] == "ok"}
        used = {
            sensor[0].seed_id[:-1]: sensor
            for day, sensors in days
            for sensor in sensors
            if download.has(sensor, day)
        }
        wanted = [
            own
            for name, own in used.items()
            if name in fresh or not download.metadata_path(own[0].seed_id).exists()
        ]
        problems += filter(None, pool.map(download.fetch_metadata, wanted))
    missing = [row for row in rows if not download.path(row["seed_id"], row["day"]).exists()]
    outcomes = {(row["seed_id"], row["day"]): "no data" for row in missing}
    outcomes |= {
        (row["seed_id"], row["day"]): row["reason"] for row in missing if row["status"] == "failed"
    }
    causes = Counter(outcomes.values())
    summary |= {"no_data": causes.pop("no data", 0), "failed": causes.total()}
    if not used and not causes:
        problems.append("the centres list these stations, but have no records of these days")
    summary |= {
        "downloaded": sum(row["status"] == "ok" for row in rows),
        "size_bytes": sum(row.get("size_bytes", 0) for row in rows),
    }
    return summary | {
        "problems": problems + [f"{count} x {cause}" for cause, count in causes.most_common(5)]
    }


def _offers(
    centres: Sequence[DataCentre], selection: Selection, study: Study
) -> tuple[list[Offer], list[str]]:
    offers, problems = [], []
    for number, centre in enumerate(centres):
        try:
            offers += offers_at(centre, number, selection, study.settings)
        except RequestError as error:
            problems.append(f"{centre.name} did not list its stations: {error}")
    return offers, problems


def _fetch_days(
    study: Study,
    download: _Download,
    pool: ThreadPoolExecutor,
    due: list[tuple[date, list[list[Offer]]]],
) -> list[Row]:
    """The table is saved as it grows, so that a killed run need not ask again."""
    waiting = iter(due)
    batches = iter(lambda: list(islice(waiting, 200)), [])
    results = (
        found
        for batch in batches
        for found in pool.map(lambda task: download.fetch_day(*task), batch)
    )
    rows: list[Row] = []
    saved, saved_at = 0, time.monotonic()
    console = Console(stderr=True)
    for found in track(
        results, "fetch", len(due), console=console, transient=True, disable=not console.is_terminal
    ):
        rows += found
        if time.monotonic() - saved_at > _SAVE_EVERY_S:
            _write_requests(study, rows[saved:])
            saved, saved_at = len(rows), time.monotonic()
    parts = [study.path("requests", unit) for unit in study.units("requests")]
    merged = _latest([*(row for path in parts for row in parquet.read(path).to_pylist()), *rows])
    _write_requests(study, list(merged.values()))
    for path in parts:
        path.unlink(missing_ok=True)
    return rows


def _latest(rows: list[Row]) -> dict[tuple[str, str, date], Row]:
    return {
        (row["centre"], row["seed_id"], row["day"]): row
        for row in sorted(rows, key=lambda row: row["time"])
    }


def _write_requests(study: Study, rows: list[Row]) -> None:
    parquet.write_import(study.path("requests", uuid.uuid4().hex), parquet.conform(REQUESTS, rows))


def _save(path: Path, content: bytes) -> None:
    with parquet.atomic(path) as temporary:
        temporary.write_bytes(content)

"""Read one day's prepared records, and remake those that were dropped.

A dropped day is remade in the memory of the worker that wants it, and is not stored again. So the
disk stays free, and a later step never changes a table of `prepare`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.archive.listing import locate
from sastrugi.catalog.store import addresses, lookups, parquet
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner
from sastrugi.errors import SastrugiError
from sastrugi.steps.prepare import tasks
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.prepare.tables import CHUNK_FIGURES, PREPARED
from sastrugi.wording import counted

# A remade day's amplitude differs from the stored one by less than this share, which leaves room
# for another processor's rounding.
_SAME_AMPLITUDE = 1e-4


def read(
    study: Study,
    units: Iterable[str],
    stations: Sequence[str],
    extent: range | None = None,
    components: str = "ZNE",
) -> dict[tuple[str, str], np.ndarray]:
    """The samples of the stations' `components` in the named files, by station and component.

    They are those of the whole day, or of its `extent`, which has zeros beyond midnight.
    """
    extent = extent or range(study.settings[PrepareSettings].samples_per_day)
    samples: dict[tuple[str, str], np.ndarray] = {}
    for unit in set(units):
        try:
            records = _stored(study.path("prepared", unit), set(stations), components)
        except FileNotFoundError:
            records = _of_rows(remake(study, unit, stations, components))
        samples |= {
            key: _within(record, extent) for key, record in records.items() if key[1] in components
        }
    return samples


class _Record(NamedTuple):
    """The `samples` of a day that follow so many `skipped` ones."""

    skipped: int
    samples: np.ndarray


def _stored(path: Path, stations: set[str], components: str) -> dict[tuple[str, str], _Record]:
    """Whole days are read by their addresses, which is several times quicker."""
    with parquet.opened(path) as file:
        rows = file.read(["station", "component", "skipped"], use_threads=False).to_pylist()
        found = addresses.of_rows(file)
    wanted = [
        number
        for number, row in enumerate(rows)
        if row["station"] in stations and row["component"] in components
    ]
    if any(rows[number]["skipped"] is not None for number in wanted):
        return _of_rows(parquet.read_matching(path, "station", sorted(stations)))
    days = [np.empty(length, np.float32) for length in found.length[wanted]]
    first_bytes, checksums = found.first_byte[wanted].tolist(), found.checksum[wanted].tolist()
    addresses.read_into(str(path), days, wanted, first_bytes, checksums)
    keys = ((rows[number]["station"], rows[number]["component"]) for number in wanted)
    return {key: _Record(0, day) for key, day in zip(keys, days, strict=True)}


def _of_rows(table: pa.Table) -> dict[tuple[str, str], _Record]:
    rows = table.select(["station", "component", "skipped"]).to_pylist()
    days, excerpts = parquet.waveforms(table["samples"]), parquet.waveforms(table["excerpt"])
    return {
        (row["station"], row["component"]): _Record(
            row["skipped"] or 0, day if len(day) else excerpt
        )
        for row, day, excerpt in zip(rows, days, excerpts, strict=True)
    }


def _within(record: _Record, extent: range) -> np.ndarray:
    if extent == range(record.skipped, record.skipped + len(record.samples)):
        return record.samples
    samples, ahead = np.zeros(len(extent), np.float32), record.skipped - extent.start
    source, target = record.samples[max(0, -ahead) :], samples[max(0, ahead) :]
    shared = min(len(source), len(target))
    target[:shared] = source[:shared]
    return samples


def dropped(study: Study) -> set[str]:
    """The units whose files of `prepared` were dropped, and have not been written since."""
    names = set(study.read("dropped_days")["unit"].to_pylist())
    if not names:
        return names
    return names.intersection(study.units("chunk_figures")).difference(study.units("prepared"))


def remake(
    study: Study, unit: str, stations: Collection[str] | None = None, components: str = "ZNE"
) -> pa.Table:
    """The rows that a file of `prepared` had, or those of some `stations` and `components`,
    from the raw files."""
    from sastrugi.steps.prepare.work import prepare_batch

    figures = parquet.read(study.path("chunk_figures", unit))
    figures = figures.filter(figures["amplitude"].is_valid())
    figures = figures.filter(pc.is_in(figures["component"], pa.array(list(components))))
    if stations is not None:
        figures = figures.filter(pc.is_in(figures["station"], pa.array(stations, pa.string())))
    day, stored = _day_of(unit), _amplitudes(figures)
    wanted = [
        task
        for task in tasks.of_stations(study, day, {station for station, _ in stored})
        if (task.station, task.components[0]) in stored
    ]
    results = prepare_batch(study, tasks.Batch(unit, day, wanted, size_bytes=0))
    remade = _amplitudes(parquet.conform(CHUNK_FIGURES, results["chunk_figures"]))
    for (station, component), amplitude in stored.items():
        if not abs((remade.get((station, component)) or 0) / amplitude - 1) < _SAME_AMPLITUDE:
            raise SastrugiError(
                f"the raw files no longer give the day that was prepared for {station} on {day}, "
                "though their sizes and times are the same.\n"
                "Restore them; or, if they were meant to change, touch them and run again."
            )
    return parquet.conform(PREPARED, results["prepared"])


def announce_remaking(runner: Runner, step: str, units: Iterable[str]) -> None:
    """Say how many of the files of `prepared` that a step is about to read must be remade.

    Raises if one of their raw files cannot be opened, before the step has changed anything.
    """
    study = runner.study
    if not (absent := dropped(study)):
        return
    days = days_of(absent.intersection(units))
    for day in days:
        pieces = lookups.matching(study.path("pieces"), day=[day])
        for path in pieces["path"].unique().to_pylist():
            try:
                locate(study.folder, path).open("rb").close()
            except OSError as error:
                raise SastrugiError(
                    f"{step} needs the prepared records of {day}, which were dropped, and "
                    f"{locate(study.folder, path)} cannot be read: {error.strerror}. "
                    "Its results are kept.\nRun again once the raw file is back."
                ) from None
    if days:
        runner.say(f"{step}: remaking {counted(len(days), 'dropped day')} from the raw files")


def days_of(units: Iterable[str]) -> list[date]:
    """The days that these files of `prepared` are of, in order."""
    return sorted(set(map(_day_of, units)))


def _day_of(unit: str) -> date:
    return date.fromisoformat(unit.partition("_")[0])


def _amplitudes(figures: pa.Table) -> dict[tuple[str, str], float]:
    rows = figures.select(["station", "component", "amplitude"]).to_pylist()
    return {(row["station"], row["component"]): row["amplitude"] for row in rows}

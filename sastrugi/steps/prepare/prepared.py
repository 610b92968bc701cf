"""Read one day's prepared records, and remake those that were dropped.

A dropped day is remade in the memory of the worker that wants it, and is not stored again. So the
disk stays free, and a later step never changes a table of `prepare`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.archive.listing import locate
from sastrugi.catalog.store import lookups, parquet
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner
from sastrugi.errors import SastrugiError
from sastrugi.steps.prepare import tasks
from sastrugi.steps.prepare.tables import CHUNK_FIGURES, PREPARED
from sastrugi.wording import counted

# A remade day's amplitude differs from the stored one by less than this share, which leaves room
# for another processor's rounding.
_SAME_AMPLITUDE = 1e-4


def read(
    study: Study, units: Iterable[str], stations: Sequence[str]
) -> dict[tuple[str, str], np.ndarray]:
    """The stations' samples in the named files, by station and component."""
    samples: dict[tuple[str, str], np.ndarray] = {}
    for unit in set(units):
        try:
            table = parquet.read_matching(study.path("prepared", unit), "station", stations)
        except FileNotFoundError:
            table = remake(study, unit, stations)
        keys = zip(table["station"].to_pylist(), table["component"].to_pylist(), strict=True)
        samples.update(zip(keys, parquet.waveforms(table["samples"]), strict=True))
    return samples


def dropped(study: Study) -> set[str]:
    """The units whose files of `prepared` were dropped, and have not been written since."""
    names = set(study.read("dropped_days")["unit"].to_pylist())
    if not names:
        return names
    return names.intersection(study.units("chunk_figures")).difference(study.units("prepared"))


def remake(study: Study, unit: str, stations: Collection[str] | None = None) -> pa.Table:
    """The rows that a file of `prepared` had, or those of some `stations`, from the raw files."""
    from sastrugi.steps.prepare.work import prepare_batch

    figures = parquet.read(study.path("chunk_figures", unit))
    figures = figures.filter(figures["accepted"])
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

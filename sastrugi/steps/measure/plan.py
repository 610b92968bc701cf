"""Measure dispersion in three stages: each path alone, the network's guides, each path guided."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.archive.listing import file_digest
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.columns import ENDS, PAIR
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.table import FLOATS
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.inversion.earth import BUILT_IN_MODELS
from sastrugi.steps.measure.settings import WAVES, MeasureSettings, reported_periods_s
from sastrugi.steps.measure.tables import GUIDES, MEASUREMENTS
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack import substacks
from sastrugi.steps.stack.plan import Batch, batches
from sastrugi.wording import counted

if TYPE_CHECKING:
    from sastrugi.steps.measure.pair import Stack

_KEY = tuple(name for name, _, _ in PAIR)
_PATH = (*_KEY, "distance_km", *(name for name, _, _ in ENDS))


def inputs(study: Study) -> str:
    name = study.settings[MeasureSettings].reference
    reference = (
        name
        if name.lower() in BUILT_IN_MODELS
        else file_digest(study.folder, "measure.reference", name)
    )
    return digest(reference, study.fingerprints("imported_measurements"))


def run(runner: Runner) -> None:
    study = runner.study
    own = batches(study)
    if own:
        _check_periods(study)
    stacks = study.fingerprints("stacks")
    firsts = [
        Unit(name, stack, first_curves, (study, name, own.get(name)))
        for name, stack in stacks.items()
    ]
    runner.update(["first_curves"], firsts if study.settings[MeasureSettings].guided else [])
    network = digest(stacks, inputs(study))
    runner.update(["guides"], [Unit("all", network, guides, (study,))])
    units = [Unit(name, network, measurements, (study, name, own.get(name))) for name in stacks]
    for name, fingerprint in study.fingerprints("imported_measurements").items():
        units.append(Unit(f"table_{name}", fingerprint, take_imported, (study, name)))
    runner.update(["measurements"], units)


def outcome(study: Study) -> str:
    if count := study.count("measurements"):
        return f"{counted(count, 'velocity')}"
    stacks = study.read("stacks", ["components", "distance_km", "lag_start_s"])
    slow, fast = study.settings[MeasureSettings].velocity_window_km_s
    if not set(stacks["components"].to_pylist()) & set(WAVES):
        raise SastrugiError(
            "no stack is ZZ, RR or TT, the products that hold a surface wave to measure.\n"
            "Add one to correlate.components, or stop at `sastrugi stack`."
        )
    periods, distances = (
        reported_periods_s(study.settings),
        pc.min_max(stacks["distance_km"]).as_py(),
    )
    raise SastrugiError(
        f"none of the {counted(len(stacks), 'stack')}, {distances['min']:.3g} to "
        f"{distances['max']:.4g} km long, has an "
        f"arrival of {periods[0]:g} to {periods[-1]:g} s between {slow:g} and {fast:g} km/s.\n"
        "Check measure.periods_s, measure.velocity_window_km_s and correlate.max_lag_s."
    )


def first_curves(study: Study, name: str, batch: Batch | None) -> Results:
    from sastrugi.steps.measure.pair import first_curve

    rows = []
    for row, stack in read_stacks(study, name, batch):
        if row["epoch"] == "all" and (curve := first_curve(stack, study.settings)):
            rows.append(
                {key: row[key] for key in _PATH}
                | {k: v.astype(np.float32) for k, v in curve.items()}
            )
    return {"first_curves": rows}


def guides(study: Study) -> Results:
    if not study.count("stacks", at_most=1):
        return {"guides": []}
    from sastrugi.compute.dispersion.ftan import filter_periods
    from sastrugi.compute.dispersion.guides import FirstCurves, make_guides
    from sastrugi.compute.earth.geodesy import unit_vectors

    periods, table = filter_periods(reported_periods_s(study.settings)), study.read("first_curves")
    parts = [parquet.conform(GUIDES, [])]
    for components in sorted(set(study.read("stacks", ["components"])[0].to_pylist()) & set(WAVES)):
        fallback = reference_guide(study, components, periods)
        # The row with no stations is for paths that the network says nothing about.
        names = {"components": components, "station_a": "", "station_b": ""}
        parts.append(parquet.conform(GUIDES, [names | fallback]))
        own = table.filter(pc.field("components") == components)
        if len(own):
            ends = np.stack([unit_vectors(own[f"lat_{e}"], own[f"lon_{e}"]) for e in "ab"], axis=1)
            arrays = [
                np.array(parquet.waveforms(own[f.name]), float) for f in fields(FirstCurves)[3:]
            ]
            curves = FirstCurves(2 * np.pi / periods, own["distance_km"].to_numpy(), ends, *arrays)
            made = make_guides(curves, fallback["phase_km_s"], fallback["phase_spread"])
            parts.append(parquet.with_waveforms(GUIDES, own.select(_KEY), **made))
    return {"guides": pa.concat_tables(parts)}


def reference_guide(study: Study, components: str, periods: np.ndarray) -> dict[str, Any]:
    from sastrugi.inversion.earth.reference import reference_curve

    velocities, spread = reference_curve(
        study.folder, study.settings[MeasureSettings].reference, periods, WAVES[components]
    )
    return {
        "phase_km_s": velocities,
        "phase_spread": spread,
        "group_km_s": periods * np.nan,
        "group_spread": periods * 0 + 1,
        "log_shape": periods * 0,
    }


def measurements(study: Study, name: str, batch: Batch | None) -> Results:
    from sastrugi.steps.measure.pair import measure_pair

    # An imported table of a pair's velocities stands in for measuring its imported stack.
    tabled = (
        set()
        if batch
        else set(
            zip(*study.read("imported_measurements", list(_KEY)).to_pydict().values(), strict=True)
        )
    )
    stacks = (
        own
        for own in read_stacks(study, name, batch)
        if tuple(own[0][key] for key in _KEY) not in tabled
    )
    sources = parquet.read(study.path("stacks", name), ["station_a"])[0].to_pylist()
    known = read_guides(study, set(sources))
    parts = []
    for row, stack in stacks:
        guide = known.get(tuple(row[key] for key in _KEY)) or known["", "", stack.components]
        path = {key: row[key] for key in (*_PATH, "epoch", "source") if row[key] is not None} | {
            "wave": WAVES[stack.components]
        }
        for columns in measure_pair(stack, guide, study.settings):
            parts.append(path | columns)
    table = parquet.from_columns(MEASUREMENTS, parts)
    return {"measurements": table.filter(table["velocity_km_s"].is_valid())}


def take_imported(study: Study, name: str) -> Results:
    table = parquet.read(study.path("imported_measurements", name))
    origin = pc.if_else(table["sigma_km_s"].is_valid(), "imported", pa.scalar(None, pa.string()))
    wavelengths = pc.divide(
        table["distance_km"], pc.multiply(table["velocity_km_s"], table["period_s"])
    )
    given = table["wavelengths"]
    table = table.drop_columns("wavelengths").append_column(
        "wavelengths", pc.coalesce(given, wavelengths)
    )
    return {"measurements": table.append_column("sigma_from", origin)}


def read_stacks(
    study: Study, name: str, batch: Batch | None
) -> Iterator[tuple[dict[str, Any], Stack]]:
    """The stacks of one file that hold a surface wave between two stations."""
    from sastrugi.steps.measure.pair import Stack

    table = parquet.read(study.path("stacks", name))
    rows = table.drop_columns(["samples", "greens_function"]).to_pylist()
    behind = (
        substacks.read(study, batch.units, [k for k in batch.keys if k[2] in WAVES])
        if batch
        else {}
    )
    for row, samples in zip(rows, parquet.waveforms(table["samples"]), strict=True):
        if row["components"] in WAVES and row["distance_km"] > 0:
            own = behind.get((row["station_a"], row["station_b"], row["components"]))
            if own is not None:
                own = own.take(own.epochs([row["epoch"]], study.settings)[row["epoch"]])
            yield (
                row,
                Stack(
                    row["components"],
                    row["distance_km"],
                    row["lag_start_s"],
                    row["delta_s"],
                    samples,
                    own,
                ),
            )


def read_guides(study: Study, stations: set[str]) -> dict[tuple[str, ...], dict[str, np.ndarray]]:
    table = parquet.read_matching(study.path("guides"), "station_a", ["", *stations])
    names = [name for name, kind, _ in GUIDES.columns if kind == FLOATS]
    keys = zip(*(table[key].to_pylist() for key in _KEY), strict=True)
    arrays = zip(*(parquet.waveforms(table[name]) for name in names), strict=True)
    return {key: dict(zip(names, own, strict=True)) for key, own in zip(keys, arrays, strict=True)}


def _check_periods(study: Study) -> None:
    low, high = study.settings[PrepareSettings].period_band_s
    if outside := [
        f"{period:g}" for period in reported_periods_s(study.settings) if not low <= period <= high
    ]:
        raise UsageError(
            f"measure.periods_s has {', '.join(outside)} s, outside prepare.period_band_s "
            f"({low:g} to "
            f"{high:g} s), where the records hold nothing.\nWiden the band, or drop those periods."
        )

"""What the units of `measure` compute."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.columns import ENDS
from sastrugi.compute.dispersion import energy
from sastrugi.compute.dispersion.ftan import filter_periods
from sastrugi.compute.dispersion.guides import make_guides
from sastrugi.compute.dispersion.network import FirstCurves, network_medians
from sastrugi.compute.earth.geodesy import path_ends
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.measure import stored
from sastrugi.steps.measure.analysis import Guide
from sastrugi.steps.measure.pair import LEAST_SHARP_ALPHA, first_curve, measure_pair
from sastrugi.steps.measure.settings import WAVES, reported_periods_s
from sastrugi.steps.measure.stored import NO_STATION, PAIR_COLUMNS, PairKey
from sastrugi.steps.measure.tables import GUIDES, PICKS
from sastrugi.steps.stack.batching import Batch

_PATH_COLUMNS = (*PAIR_COLUMNS, "distance_km", *(name for name, _, _ in ENDS))
# An error in the network's shape biases all paths alike, so a path helps to make it only where it
# is this much further from an edge, and could afford filters this much narrower, than it must.
_SHARP_CLEARANCE = 1.5


def first_curves(study: Study, name: str, batch: Batch | None) -> Results:
    """Measure each pair's stack of all days in the file `name`, with no guide."""
    rows = []
    for row, stack in stored.read_stacks(study, name, batch):
        if row["epoch"] == "all" and (curve := first_curve(stack, study.settings)):
            path = {column: row[column] for column in _PATH_COLUMNS}
            arrays = {column: values.astype(np.float32) for column, values in curve.items()}
            rows.append(path | arrays)
    return {"first_curves": rows}


def guides(study: Study) -> Results:
    """For each component product, the reference's guide and then one for each first curve."""
    if not study.count("stacks", at_most=1):
        return {"guides": []}
    periods_s = filter_periods(reported_periods_s(study.settings))
    all_curves = study.read("first_curves")
    products = set(study.read("stacks", ["components"])["components"].to_pylist())
    parts = [parquet.conform(GUIDES, [])]
    for components in sorted(products & set(WAVES)):
        reference = stored.reference_guide(study, components)
        no_pair = PairKey(NO_STATION, NO_STATION, components)
        parts.append(parquet.conform(GUIDES, [no_pair._asdict() | reference]))
        table = all_curves.filter(pc.field("components") == components)
        if len(table):
            arrays = _network_guides(table, periods_s, reference)
            parts.append(parquet.with_waveforms(GUIDES, table.select(PAIR_COLUMNS), **arrays))
    return {"guides": pa.concat_tables(parts)}


def picks(study: Study, name: str, batch: Batch | None) -> Results:
    """Measure every stack in the file `name` with its guide."""
    # An imported table of a pair's velocities stands in for measuring its imported stack.
    skipped = set() if batch else _pairs_with_imported_velocities(study)
    first_stations = parquet.read(study.path("stacks", name), ["station_a"])["station_a"]
    pair_guides = stored.read_guides(study, set(first_stations.to_pylist()))
    parts = []
    for row, stack in stored.read_stacks(study, name, batch):
        pair = PairKey.of(row)
        if pair in skipped:
            continue
        copied = (*_PATH_COLUMNS, "epoch", "source")
        path = {column: row[column] for column in copied if row[column] is not None}
        path["wave"] = WAVES[stack.components]
        for columns in measure_pair(stack, stored.guide_for(pair, pair_guides), study.settings):
            parts.append(path | columns)
    table = parquet.from_columns(PICKS, parts)
    is_measured = table["velocity_km_s"].is_valid()
    return {"picks": table.filter(is_measured), "unmeasured": table.filter(pc.invert(is_measured))}


def take_imported(study: Study, name: str) -> Results:
    """Copy an imported table of velocities, and fill in `wavelengths` and `sigma_from`."""
    table = parquet.read(study.path("imported_measurements", name))
    origin = pc.if_else(table["sigma_km_s"].is_valid(), "imported", pa.scalar(None, pa.string()))
    wavelength_km = pc.multiply(table["velocity_km_s"], table["period_s"])
    wavelengths = pc.coalesce(table["wavelengths"], pc.divide(table["distance_km"], wavelength_km))
    table = table.drop_columns("wavelengths").append_column("wavelengths", wavelengths)
    return {"measurements": table.append_column("sigma_from", origin)}


def _network_guides(
    table: pa.Table, periods_s: np.ndarray, reference: Guide
) -> dict[str, np.ndarray]:
    """The arrays of `guides`, for rows of `first_curves` at the filter periods `periods_s`."""

    def matrix(column: str) -> np.ndarray:
        return np.array(parquet.waveforms(table[column]), float)

    omegas, log_spectrum = 2 * np.pi / periods_s, np.median(matrix("log_spectrum"), axis=0)
    gaps, times_s = energy.edge_gaps(log_spectrum, omegas), matrix("group_times_s")
    # By the path's own time, only those that err on the late side would count as long enough.
    usual_s = energy.usual_times_s(table["distance_km"].to_numpy(), times_s)
    is_sound = energy.is_clear_of_edges(gaps, usual_s)
    is_sharp = energy.is_clear_of_edges(gaps, usual_s / _SHARP_CLEARANCE)
    is_sharp &= energy.narrowest_alphas(omegas, usual_s) >= _SHARP_CLEARANCE * LEAST_SHARP_ALPHA
    curves = FirstCurves(
        omegas=omegas,
        distances_km=table["distance_km"].to_numpy(),
        ends=path_ends(table),
        group_times_s=np.where(is_sound, times_s, np.nan),
        sharp_times_s=np.where(is_sharp, matrix("sharp_times_s"), np.nan),
        segments=matrix("segments"),
        phases_rad=matrix("phases_rad"),
        phase_errors_rad=matrix("phase_errors_rad"),
    )
    of_spectrum = {"level_alphas": energy.level_alphas(log_spectrum, omegas), "edge_gaps": gaps}
    arrays = {name: np.tile(values, (len(table), 1)) for name, values in of_spectrum.items()}
    # A surface wave fades as one over the root of the distance.
    roots = np.sqrt(curves.distances_km[:, None])
    arrays["usual_error_rad"] = roots * network_medians(curves.phase_errors_rad / roots).median
    made = make_guides(curves, reference["phase_km_s"], reference["phase_spread"])
    return arrays | made._asdict()


def _pairs_with_imported_velocities(study: Study) -> set[tuple[str, ...]]:
    table = study.read("imported_measurements", list(PAIR_COLUMNS))
    columns = [table[column].to_pylist() for column in PAIR_COLUMNS]
    return set(zip(*columns, strict=True))

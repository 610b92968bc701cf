"""Turn picks into measurements: remove the sources' bias, and widen the sigmas."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.columns import ENDS
from sastrugi.compute.earth.geodesy import path_ends
from sastrugi.compute.sources import errors
from sastrugi.compute.sources.shifts import Shifts, shifts
from sastrugi.compute.sources.spread import EVEN, Probed, Spreads
from sastrugi.compute.sources.waves import ORDERS, PROBE_LAGS, Bearings, Frame
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.measure.settings import MeasureSettings

# By measure.side, the factor on the odd orders of the sources' spread. They cancel in the mean.
_ODD_FACTORS = {"symmetric": 0, "causal": 1, "acausal": -1}
# The probes' model takes time in proportion to kr, and scattering has spoilt it by this many rad.
LONGEST_KR = 200
# This bounds the memory of that model.
_PATHS_AT_ONCE = 2000
# The columns that name a row of `source_fits`.
_FIT_KEY = ("wave", "kind", "epoch", "period_s")
# Those of `picks` that a correction reads.
_USED_COLUMNS = (
    *_FIT_KEY,
    "method",
    "components",
    "distance_km",
    *(name for name, _, _ in ENDS),
    "velocity_km_s",
    "sigma_km_s",
    "snr",
    "alpha",
    "phase_km_s",
    "group_km_s",
    "is_folded",
    "probes",
    "peak",
    "expected_km_s",
    "expected_spread",
)


class Sources(NamedTuple):
    """The sources of one wave, kind, epoch and period, as far as they are corrected for.

    spreads : None if they are not
    unevenness : the network's median of `errors.Unexplained.between_sides`
    """

    frame: Frame
    spreads: Spreads | None
    unevenness: float

    @classmethod
    def of(cls, fit: dict[str, Any]) -> Sources:
        """From a row of `source_fits`."""
        spreads = None
        if fit["corrected"]:
            nodes = np.reshape(fit["nodes"], (-1, 3))
            spreads = Spreads(nodes, np.reshape(fit["series"], (len(nodes), -1)))
        return cls(Frame.at(fit["latitude"], fit["longitude"]), spreads, fit["unevenness"])

    def as_columns(self) -> dict[str, Any]:
        """Those of `source_fits` from `corrected` on."""
        columns = {"corrected": self.spreads is not None, "unevenness": self.unevenness}
        if self.spreads is None:
            return columns
        return columns | {
            "nodes": self.spreads.nodes.ravel(),
            "series": self.spreads.series.ravel(),
        }


class Corrected(NamedTuple):
    """(rows,), in km/s."""

    velocities: np.ndarray
    sigmas: np.ndarray


@dataclass(frozen=True)
class Picks:
    """Rows of `picks`, measured on `side`."""

    table: pa.Table
    side: str

    def __getitem__(self, column: str) -> np.ndarray:
        return np.asarray(self.table[column].to_numpy())

    def has(self, **values: Any) -> np.ndarray:
        """(rows,): whether a row has all these values."""
        flags = [pc.equal(self.table[name], value).to_numpy() for name, value in values.items()]
        return np.asarray(np.logical_and.reduce(flags))

    def where(self, flags: np.ndarray) -> Picks:
        return Picks(self.table.filter(pa.array(flags)), self.side)

    def take(self, rows: np.ndarray) -> Picks:
        return Picks(self.table.take(rows), self.side)

    def groups(self, columns: tuple[str, ...]) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
        """Each set of values that those columns have, with the numbers of its rows."""
        numbered = self.table.select(columns).append_column(
            "row", pa.array(np.arange(len(self.table)))
        )
        grouped = numbered.group_by(columns, use_threads=False).aggregate([("row", "list")])
        for key, rows in zip(grouped.select(columns).to_pylist(), grouped["row_list"], strict=True):
            yield tuple(key.values()), rows.values.to_numpy()

    @cached_property
    def kr(self) -> np.ndarray:
        return np.asarray(2 * np.pi / self["period_s"] * self["distance_km"] / self["phase_km_s"])

    @cached_property
    def times_rad(self) -> np.ndarray:
        """The group time, times the angular frequency."""
        return np.asarray(self.kr * self["phase_km_s"] / self["group_km_s"])

    @cached_property
    def envelope_widths(self) -> np.ndarray:
        """The standard deviation of the filtered wave's envelope, as a share of the group time."""
        return np.asarray(np.sqrt(2 * self["alpha"]) / self.times_rad)

    @cached_property
    def _ends(self) -> np.ndarray:
        return path_ends(self.table)

    def bearings(self, frame: Frame) -> Bearings:
        return Bearings.of(self._ends, self.has(components="ZZ"), frame)

    def probed(self, frame: Frame) -> Probed:
        parts = pc.list_flatten(self.table["probes"]).to_numpy().astype(float)
        probes = parts.reshape(-1, 2 * len(PROBE_LAGS)).view(complex)
        return Probed(self.bearings(frame), probes, self["peak"], self.kr, self["is_folded"])

    def shifts(self, frame: Frame, spreads: Spreads | None) -> Shifts:
        if spreads is None:
            return Shifts(*np.zeros((2, len(self.table))))
        bearings = self.bearings(frame)
        energies = spreads.along(bearings)
        odd_factors = np.where(self["is_folded"], 0, _ODD_FACTORS[self.side])
        energies[:, 1 : ORDERS + 1 : 2] *= odd_factors[:, None]
        angles, is_vertical = bearings.half_angles_rad, bearings.is_vertical
        return shifts(energies, angles, is_vertical, self.kr, self.times_rad, self["alpha"])

    def unexplained(
        self, frame: Frame, spreads: Spreads | None, moved: Shifts
    ) -> errors.Unexplained:
        """By these `spreads` or by even noise, once the rows' `shifts` are taken off."""
        probed = self.probed(frame).with_kr(self.kr - moved.lags_rad)
        model = spreads or Spreads(frame.centre[None], EVEN[None])
        shares = np.zeros((2, len(self.table)))
        short = np.flatnonzero(self.kr < LONGEST_KR)
        for first in range(0, len(short), _PATHS_AT_ONCE):
            rows = short[first : first + _PATHS_AT_ONCE]
            snr, widths = self["snr"][rows], self.envelope_widths[rows]
            shares[:, rows] = errors.unexplained(probed.take(rows), model, snr, widths)
        return errors.Unexplained(*np.nan_to_num(shares))

    def velocities(self, moved: Shifts) -> np.ndarray:
        """(rows,) in km/s, without these shifts."""
        is_phase = self.has(kind="phase")
        shares = np.where(is_phase, moved.lags_rad / self.kr, moved.times_rad / self.times_rad)
        return np.asarray(self["velocity_km_s"] / (1 - shares))

    def corrected(self, sources: Sources) -> Corrected:
        """With what the sources add to the errors."""
        moved, is_phase = self.shifts(sources.frame, sources.spreads), self.has(kind="phase")
        velocities = self.velocities(moved)
        parts = np.column_stack(
            [
                self.unexplained(sources.frame, sources.spreads, moved).of_path,
                sources.unevenness / self.kr,
                moved.lags_rad**2 + moved.times_rad**2 / (2 * self["alpha"]),
            ]
        )
        of_phase, of_group = (
            np.sqrt(parts @ errors.FACTORS[sources.spreads is not None, kind])
            for kind in ("phase", "group")
        )
        added = np.where(is_phase, of_phase / self.kr, of_group * self.envelope_widths)
        return Corrected(velocities, np.hypot(self["sigma_km_s"], added * velocities))


def measurements(study: Study, name: str) -> Results:
    """The file `name` of `picks`, corrected and calibrated."""
    table = parquet.read(study.path("picks", name))
    whole = Picks(table.select(_USED_COLUMNS), study.settings[MeasureSettings].side)
    velocities, sigmas = whole["velocity_km_s"].copy(), whole["sigma_km_s"].copy()
    fits = _by_key(study.read("source_fits"), _FIT_KEY)
    for key, rows in whole.groups(_FIT_KEY):
        if key in fits:
            velocities[rows], sigmas[rows] = whole.take(rows).corrected(Sources.of(fits[key]))
    added_s, curve_key = np.zeros(len(table)), (*_FIT_KEY, "method")
    closures = _by_key(study.read("closures"), curve_key)
    for key, rows in whole.groups(curve_key):
        if key in closures:
            added_s[rows] = closures[key]["added_s"]
    sigmas = np.hypot(sigmas, added_s * velocities**2 / whole["distance_km"])
    doubts = np.hypot(whole["expected_spread"], sigmas / velocities)
    columns = {
        "velocity_km_s": velocities,
        "sigma_km_s": sigmas,
        "source_shift_km_s": velocities - whole["velocity_km_s"],
        "over_neighbours": np.log(velocities / whole["expected_km_s"]) / doubts,
    }
    for column, values in columns.items():
        table = table.drop_columns(column).append_column(column, pa.array(values, from_pandas=True))
    return {"measurements": table}


def _by_key(table: pa.Table, columns: tuple[str, ...]) -> dict[tuple[Any, ...], dict[str, Any]]:
    return {tuple(row[column] for column in columns): row for row in table.to_pylist()}

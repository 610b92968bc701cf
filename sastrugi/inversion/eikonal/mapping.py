"""One eikonal map, with its errors, its tests and its verdict on each path and station."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sastrugi.constants import CLEAR_EVIDENCE, MAD_TO_SIGMA
from sastrugi.errors import SastrugiError
from sastrugi.inversion.eikonal import harmonics
from sastrugi.inversion.eikonal.gradients import BINS, Binned, Sweep
from sastrugi.inversion.eikonal.surfaces import FEWEST_RECEIVERS, Misses, Surfaces
from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.maps import fast_axes, resolution
from sastrugi.inversion.maps.anisotropy import ray_turns
from sastrugi.inversion.maps.appraisal import Columns, MapTables, suspects
from sastrugi.inversion.maps.paths import Paths, Rays, pair_numbers
from sastrugi.inversion.maps.sparse_factors import factorise
from sastrugi.inversion.maps.tomography import Background, Options

# Fewer sources cannot come from enough directions.
_FEWEST_SOURCES = 12
# If the surfaces usually miss a time by this share of a period, no cycle skip could be told.
_LARGEST_MISS_SHARE = 0.25
# A mean over many sources has less noise than one surface, so each may follow its times more
# closely than would predict them best. Empirical; the maps change little from 2 to 16.
_LESS_SMOOTHING = 4
# The patterns of the tests are this strong: far above rounding, and too weak to bend a ray.
_TEST_SIZE = 0.01
# The earth is sharper than its map, and is blurred by about this many times as much.
_BLUR_FACTOR = 1.5
_OTHER_METHOD = 'Set invert.method to "least-squares".'


def make_map(paths: Paths, grid: Grid, background: Background, options: Options) -> MapTables:
    """Raises `SastrugiError`, with the reason, for group velocities and for a sparse network."""
    if paths.kind != "phase":
        raise SastrugiError(
            f"the eikonal equation holds for phase times, not group times. {_OTHER_METHOD}"
        )
    pair_of_path = pair_numbers(paths.stations)
    surfaces, misses = _cleaned(Surfaces.of(_one_per_pair(paths, pair_of_path)), options)
    miss_s = float(np.nanmedian(np.abs(misses.seconds)))
    if miss_s > _LARGEST_MISS_SHARE * paths.period_s:
        raise _too_sparse(f"neighbours predict a station's time only to {miss_s:.2g} s")
    sweep = Sweep(replace(surfaces, smoothing=surfaces.smoothing / _LESS_SMOOTHING), grid)
    return _Map(sweep, background, options, misses).tables(paths, pair_of_path)


def _cleaned(raw: Surfaces, options: Options) -> tuple[Surfaces, Misses]:
    """Cycle skips ask for much smoothing, so that is chosen again without them."""
    _require_sources(raw)
    surfaces, misses = replace(raw, smoothing=raw.best_smoothing()).cleaned(options.max_residual)
    _require_sources(surfaces)
    if (smoothing := surfaces.best_smoothing()) != surfaces.smoothing:
        surfaces, misses = replace(raw, smoothing=smoothing).cleaned(options.max_residual)
        _require_sources(surfaces)
    return surfaces, misses


def _too_sparse(cause: str) -> SastrugiError:
    return SastrugiError(f"the network is too sparse for an eikonal map: {cause}. {_OTHER_METHOD}")


def _require_sources(surfaces: Surfaces) -> None:
    if len(surfaces.fans) < _FEWEST_SOURCES:
        raise _too_sparse(
            f"{len(surfaces.fans)} stations have {FEWEST_RECEIVERS} paths or more, "
            f"and {_FEWEST_SOURCES} must"
        )


def _one_per_pair(paths: Paths, pair_of_path: np.ndarray) -> Paths:
    """With the mean slowness of the sources that give the pair."""
    _, firsts, counts = np.unique(pair_of_path, return_index=True, return_counts=True)
    return replace(
        paths.take(firsts),
        velocity_km_s=counts / np.bincount(pair_of_path, 1 / paths.velocity_km_s),
    )


@dataclass(frozen=True)
class _Map:
    sweep: Sweep
    background: Background
    options: Options
    misses: Misses

    def tables(self, paths: Paths, pair_of_path: np.ndarray) -> MapTables:
        if not self._is_covered.any():
            raise _too_sparse("no cell lies among the receivers of sources in enough directions")
        grid, pairs, slowness = self._rays.grid, self._rays.paths, np.exp(self._logs)
        predicted = self._rays.shares @ slowness
        # The map, sent through the method once more, shows what that does to such an earth.
        echo = self.sweep.binned(predicted)
        cells = self._cell_columns(echo)
        summary: dict[str, Any] = {}
        bins: Columns = {}
        if self._patterns is not None:
            summary, bins = self._fabric_summary(), self._azimuth_bins()
            cells |= self._fabric_columns(echo, summary["anisotropy_evidence"])
            turns = ray_turns(grid, pairs, None, slowness)
            predicted *= np.exp(-(turns @ self._patterns[1].values.conj()).real)
        residuals = np.log(1 / pairs.velocity_km_s / predicted)[self._is_used]
        of_prior = np.log(1 / pairs.velocity_km_s / (self._rays.shares @ (1 / self._prior_km_s)))
        checker_km = self._checker_km(cells["resolution_km"])
        summary |= {
            "paths": int(self._is_used[pair_of_path].sum()),
            "holdout_misfit": _rms(residuals),
            "prior_misfit": _rms(of_prior[self._is_used]),
            "variance_reduction": 1 - (_rms(residuals) / (_rms(of_prior[self._is_used]) or 1)) ** 2,
            "parameters": cells["resolution"].sum(),
            "checker_km": checker_km,
            "virtual_sources": len(self.sweep.surfaces.fans),
        }
        worst = np.argmax(np.nan_to_num(np.abs(self.misses.deviations)), axis=1)
        by_path = {
            "predicted_km_s": 1 / predicted[pair_of_path],
            "station_terms_s": np.zeros(len(paths)),
            "deviations": self.misses.deviations[np.arange(len(pairs)), worst][pair_of_path],
            "rejected": ~self._is_used[pair_of_path],
        }
        return MapTables(
            cells,
            by_path,
            self._stations(),
            {},
            summary,
            self._tests(checker_km),
            np.empty((0, len(grid))),
            None,
            bins,
        )

    @cached_property
    def _rays(self) -> Rays:
        return Rays.straight(self.sweep.surfaces.pairs, self.sweep.grid, self.background.map_km_s)

    @cached_property
    def _is_used(self) -> np.ndarray:
        """(pairs,): false if no surface that judged the pair has kept it."""
        is_used = np.isnan(self.misses.deviations).all(axis=1)
        for fan in self.sweep.surfaces.fans:
            is_used[fan.pairs] = True
        return np.asarray(is_used)

    @cached_property
    def _binned(self) -> Binned:
        return self.sweep.binned(1 / self._rays.paths.velocity_km_s)

    def _patterns_of(self, binned: Binned) -> tuple[harmonics.Pattern, harmonics.Pattern]:
        return harmonics.patterns(binned, self.sweep.grid, self.sweep.surfaces.spacing_km)

    @cached_property
    def _patterns(self) -> tuple[harmonics.Pattern, harmonics.Pattern] | None:
        return self._patterns_of(self._binned) if self.options.anisotropy else None

    @cached_property
    def _means(self) -> harmonics.Means:
        fabric = self._patterns[1].values if self._patterns else None
        return harmonics.means(self._binned, self.sweep.grid, fabric)

    @cached_property
    def _is_covered(self) -> np.ndarray:
        """(cells,): whether waves come from enough directions, and agree on the slowness."""
        logs = self._means.logs
        if np.isnan(logs).all():
            return np.isfinite(logs)
        return resolution.is_narrowed(self._means.sigmas, float(np.nanstd(logs)))

    @cached_property
    def _prior_km_s(self) -> np.ndarray:
        if self.background.source != "mean":
            return self.background.map_km_s
        return np.full(len(self.sweep.grid), math.exp(-self._means.logs[self._is_covered].mean()))

    @cached_property
    def _logs(self) -> np.ndarray:
        """(cells,): the log slowness. Beyond the covered cells it fades to the prior."""
        grid, is_open = self.sweep.grid, ~self._is_covered
        anomalies = np.where(is_open, 0, self._means.logs + np.log(self._prior_km_s))
        if is_open.any():
            fading = sparse.diags_array(grid.areas_km2 / self.sweep.surfaces.spacing_km**2)
            rows = sparse.csr_array(grid.stiffness + fading)[is_open]
            anomalies[is_open] = factorise(rows[:, is_open]).solve(-(rows @ anomalies))
        return np.asarray(anomalies - np.log(self._prior_km_s))

    def _cell_columns(self, echo: Binned) -> Columns:
        grid, is_covered = self.sweep.grid, self._is_covered
        velocities = np.exp(-self._logs)
        # All sources share the error of the interpolation, so their scatter does not show it.
        blur = np.nan_to_num(harmonics.means(echo, grid).logs - self._logs) * is_covered
        nearby = harmonics.gaussian_weights(grid, self.sweep.surfaces.spacing_km) * is_covered
        blur_squares = nearby @ blur**2 / np.maximum(nearby.sum(axis=1), np.finfo(float).tiny)
        sigmas = np.sqrt(self._means.sigmas**2 + _BLUR_FACTOR**2 * blur_squares)
        unknown = max(
            _rms((self._logs + np.log(self._prior_km_s))[is_covered]), sigmas[is_covered].max()
        )
        lengths_km = np.where(is_covered, 2 * self.sweep.local_spacing_km, np.nan)
        return resolution.coverage(self._rays, self._is_used)._asdict() | {
            "velocity_km_s": velocities,
            "sigma_km_s": velocities * np.where(is_covered, sigmas, unknown),
            "prior_km_s": self._prior_km_s,
            "resolution": np.nan_to_num(grid.areas_km2 / (np.pi * lengths_km**2 / 4)).clip(0, 1),
            "resolution_km": lengths_km,
            "resolved": is_covered,
            "virtual_sources": self._binned.counts.sum(axis=1).astype(np.int64),
        }

    def _fabric_columns(self, echo: Binned, evidence: float) -> Columns:
        assert self._patterns is not None
        one_psi, two_psi = self._patterns
        fabrics = fast_axes.Fabrics(*two_psi, leaks=self._patterns_of(echo)[1].values)
        is_trusted = self._is_covered & (np.abs(one_psi.values) < np.abs(two_psi.values))
        is_trusted &= evidence >= CLEAR_EVIDENCE
        columns = fast_axes.columns(self.sweep.grid, fabrics, is_trusted)
        return columns | {"one_psi_percent": 100 * np.abs(one_psi.values)}

    def _fabric_summary(self) -> dict[str, Any]:
        """The evidence takes one fabric, of any likely size, for each patch that is averaged."""
        assert self._patterns is not None
        one_psi, two_psi = (
            harmonics.Pattern(*(part[self._is_covered] for part in one)) for one in self._patterns
        )
        patches = self.sweep.grid.areas_km2[self._is_covered] / harmonics.patch_km2(
            self.sweep.surfaces.spacing_km
        )
        squares, tried = np.abs(two_psi.values) ** 2, np.geomspace(1e-4, 0.1, 31)[:, None] ** 2
        totals = two_psi.variances + tried
        gains = np.log(two_psi.variances / totals) + squares / two_psi.variances - squares / totals
        return {
            "anisotropy_evidence": float((gains @ np.minimum(patches, 1)).max()),
            "one_psi_percent": 100 * float(np.median(np.abs(one_psi.values))),
        }

    def _azimuth_bins(self) -> Columns:
        binned = self._binned
        cells, bins = np.nonzero((binned.counts > 0) & self._is_covered[:, None])
        counts, velocities = binned.counts[cells, bins], np.exp(-binned.logs[cells, bins])
        spreads = np.sqrt(binned.squares[cells, bins] / np.where(counts > 1, counts - 1, np.nan))
        return {
            "cell": self.sweep.grid.cells[cells],
            "azimuth_deg": (bins + 0.5) * 360 / BINS,
            "velocity_km_s": velocities,
            "sigma_km_s": velocities * spreads,
            "count": counts.astype(np.int64),
        }

    def _checker_km(self, lengths_km: np.ndarray) -> float:
        cell_km, wanted = self.sweep.grid.sphere.cell_km, self.options.checker_km
        size_km = float(np.nanmedian(lengths_km)) if wanted == "auto" else wanted
        return max(1, round(size_km / cell_km)) * cell_km

    def _tests(self, checker_km: float) -> dict[str, resolution.PatternTest]:
        tests, grid = {}, self.sweep.grid
        for name, pattern in resolution.patterns(grid, checker_km).items():
            binned = self.sweep.binned(self._rays.shares @ np.exp(_TEST_SIZE * pattern))
            recovered = np.nan_to_num(harmonics.means(binned, grid).logs) / _TEST_SIZE
            tests[name] = resolution.PatternTest(pattern, recovered)
        return tests

    def _stations(self) -> Columns:
        """A station's term is the median by which it misses the surfaces through the others."""
        pairs = self._rays.paths
        delays_s, spreads_s = usual = self.sweep.surfaces.usual_misses(self.misses)
        judged = pairs.stations[np.isfinite(self.misses.seconds)]
        sigmas_s = spreads_s / np.sqrt(np.bincount(judged, minlength=pairs.station_count).clip(1))
        typical_s = MAD_TO_SIGMA * float(np.nanmedian(np.abs(delays_s)))
        # Sharp structure makes a sound station miss too, but not by the same from all sides.
        steady_s = np.where(usual.is_steady, delays_s, 0)
        columns = suspects(pairs, steady_s, sigmas_s, typical_s, self._is_used)
        return columns | {"delay_s": delays_s}


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2))

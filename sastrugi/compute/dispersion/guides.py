"""What the network expects of each path, from the unguided curves of all paths.

One noisy correlation leaves three things open: which ridge of its frequency-time diagram is the
fundamental mode, how many whole cycles its phase holds, and where its curve bends more sharply
than a Gaussian filter can follow. Paths that cross nearly the same ground share the answers. So
every path is first measured alone, a guide is made for it here, and it is measured again with
that guide. A guide chooses among ridges and cycles, and shapes the phase-matched filter. The
velocity that is reported is still measured on the path's own waveform.

Notation
--------
A path of length r has, at each filter's angular frequency w, a group time t and a phase lag phi
with the standard error e. A lag is positive for a delay, and d phi / d w = t. With the group
velocity U = r / t, the phase velocity c and the wavenumber k = w / c,

    phi = k r - pi/4 - 2 pi n.

The whole number n is unknown, but constant along each unbroken segment of the curve. The
near-field term of `phase` is small against a cycle, and is left out here. Velocities are handled
as u = ln U and v = ln c, so a spread is a relative standard deviation, and a positive departure
means faster. Only periods with a clear wave take part. "Scatter" is 1.4826 times the median
absolute deviation: medians are used because some first curves are on a wrong ridge.

A path's neighbours are the paths whose two ends lie nearest to its two ends, in either order. It
is never its own neighbour, so it cannot confirm its own ridge.

The paths that speak for the network are its *witnesses*. Those are all of its paths, unless they
are too many to hold in memory. Any path, witness or not, is then guided by its nearest witnesses.

1. Group velocity, to choose the ridge
--------------------------------------
The guide u' is the median of u over the 12 nearest paths, at each filter where four of them have
a value. Its spread says how well such medians predict. Let S be 1.4826 times the network's median
of |u - u'|, s the scatter among this path's neighbours, and s0 the network's median of s. Then

    spread = S sqrt(1/2 + (s / s0)^2 / 2),    and at least 1.5 %.

S is measured on many paths but knows nothing of the place, and s is local but rests on a dozen
values, so each gives half of the variance.

2. The network's average phase velocity, to find the cycles (`average_phase`)
-----------------------------------------------------------------------------
A reference model can be wrong by more than a cycle, above all at short periods. But group
velocity has no such ambiguity, and dk / dw = 1 / U. So the median of u over all paths, where
there are five, gives the average wavenumber up to one constant:

    k(w) = k0 + integral from w0 to w of dw / U,

where w0 is the lowest of those frequencies. Trial values of k0 cover U / c = 0.35 to 1.4 at w0.
An error dk in k0 shifts each path's predicted phase by r dk. That may be a whole number of cycles
on one path, but not on paths of many lengths: only the right k0 fits them all, whatever their n.

Paths differ from the average, and one that is fast in group velocity is fast in phase velocity
too. So each is given the departure d = 0.6 (u - median u), smoothed along period, and a trial
predicts for it the phase K = k r exp(-d). The miss m = K - pi/4 - phi is scored by a wrapped
Cauchy distribution, which does not see n and forgives outliers:

    L = sum over paths and filters of ln[(1 - rho^2) / (1 + rho^2 - 2 rho cos m)],
    rho = 0.7 exp(-((K q)^2 + e^2) / 2).

Here q is the relative scatter of c that d leaves unexplained: half the scatter of u, and at least
2 %. A path of many wavelengths has a rho near 0, and no say. The reference curve enters as a
prior with heavy tails, Student's t with 4 degrees of freedom, so the data can overrule it:

    score = L / 6 - 2.5 ln(1 + M / 4).

M is the mean square of the trial's departure from the reference, in units of the reference's
spread. L is divided by 6 because about that many neighbouring filters see the same wave. The
guide is v' = ln(w / k) + d for the best trial. Its spread is q and the rms distance of the trials
from the best one, weighted by exp(score), added in quadrature. It grows by 1 % with each filter
beyond the periods that the network has measured.

If no filter has five clear paths, stages 2 and 3 are skipped, and the reference is the guide.

3. Local phase velocity, to carry the cycles to longer paths
------------------------------------------------------------
An average is too rough for a long path through unusual ground. So each path takes the n that
brings it nearest to its guide (`phase.choose_cycles`). Where that choice is sure, and the lag is
over one cycle, the path has a phase velocity c = w r / (phi + 2 pi n + pi/4). The guide becomes

    v' = median of v over the 12 nearest paths + 0.6 (u - u'),

with the last term smoothed along period, and with a spread as in stage 1. Where fewer than four
neighbours are sure, the guide stays as it was. This is done three times, because a better guide
makes more paths sure, and those then guide others.

4. The shape of the group delay, to keep sharp bends (`shapes`)
---------------------------------------------------------------
A filter of finite width rounds the bends of a curve. A matched filter undoes that only if it
holds the bends, and one noisy path cannot resolve them. So each path also supplies a noisy curve
from narrower filters, and the steps of its ln t from one filter to the next are averaged. Steps
are used because they do not depend on a path's length or on the level of its velocity, so it does
no harm that different paths are clear at different periods. The average is Huber's robust mean,
with each step's error taken as proportional to e / (w t). It needs ten paths.

Noise in a shared shape would bias all paths alike. So the mean is built from coarse smoothing to
fine, and the detail D that each finer scale adds, whose variance is V, is weighted by

    1 - V / D^2,    with V and D^2 smoothed along period, and limited to between 0 and 1.

This is done for the whole network, and then for what the 48 nearest paths add to that. The sum of
the steps is `log_shape`: ln t up to a constant. The path itself then supplies the level and slope.

The numbers of paths, the factors and the floors above are empirical. Each is named in the code,
with what it trades off.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion.average_phase import average_phase, phase_departures
from sastrugi.compute.dispersion.network import (
    FEWEST_PATHS,
    Estimate,
    FirstCurves,
    Medians,
    PathTree,
    medians,
    network_median,
)
from sastrugi.compute.dispersion.phase import SURE_MARGIN, choose_cycles, expected_lags
from sastrugi.compute.dispersion.shapes import Shapes
from sastrugi.constants import MAD_TO_SIGMA

# More neighbours give a steadier median, but lie on less similar ground.
_NEIGHBOURS = 12
# Slopes are noisier than velocities, so the shape takes four times as many.
_SHAPE_NEIGHBOURS = 48
# The smallest network, less the path itself.
_FEWEST_NEIGHBOURS = FEWEST_PATHS - 1
# However well the neighbours agree, a path may really differ from them by this much.
_LEAST_SPREAD = 0.015
# The share of a guide's variance that is scaled by the scatter of the path's neighbours.
_LOCAL_SHARE = 0.5
# Keeps that scale finite when all paths agree exactly.
_LEAST_SCATTER = 1e-9
# Each round carries the sure cycles one neighbourhood further, for one more pass over all paths.
_PHASE_ROUNDS = 3
# By period in s, the relative spread of real phase velocities about a global model. These are
# rough figures: a smaller spread makes more cycles sure, and more of those wrong.
_REFERENCE_SPREADS = {0.5: 0.4, 5: 0.12, 20: 0.05, 60: 0.035}


class Guides(NamedTuple):
    """The columns of the table `guides`. Each is (paths, filters).

    group_km_s : the group velocity; NaN where too few neighbours have one
    group_spread : its relative standard deviation
    log_shape : the log group delay, up to a constant; zeros in too small a network
    phase_km_s : the phase velocity
    phase_spread : its relative standard deviation
    near_phase_km_s : the neighbours' sure phase velocity, or else that of their guides. It owes
        nothing to the path itself, and so can judge it. NaN where too few have a clear wave
    near_phase_spread : its relative standard deviation
    """

    group_km_s: np.ndarray
    group_spread: np.ndarray
    log_shape: np.ndarray
    phase_km_s: np.ndarray
    phase_spread: np.ndarray
    near_phase_km_s: np.ndarray
    near_phase_spread: np.ndarray


def reference_spread(periods_s: np.ndarray) -> np.ndarray:
    """How far real phase velocities stray from a global model, as a relative standard deviation.

    Shorter periods sample shallower ground, and stray further.

    >>> reference_spread(np.array([5.0, 20.0])).round(3).tolist()
    [0.12, 0.05]
    """
    known_periods_s = list(_REFERENCE_SPREADS)
    return np.interp(np.log(periods_s), np.log(known_periods_s), list(_REFERENCE_SPREADS.values()))


class Witnesses:
    """What the `curves` of a network's paths say, by the four stages above.

    `reference_km_s` is the reference's phase velocity, and `spread` its relative standard
    deviation. Both are (filters,).

    Eight paths at 3 km/s correct a reference that is 10 % too fast:

    >>> omegas = 2 * np.pi / np.geomspace(8, 30, 28)
    >>> distances_km = np.linspace(100, 400, 8)
    >>> ends = np.random.default_rng(0).normal(size=(8, 2, 3))
    >>> ends /= np.linalg.norm(ends, axis=2, keepdims=True)
    >>> ones = np.ones((8, 28))
    >>> times_s = distances_km[:, None] / 3.0 * ones
    >>> lags = omegas * times_s - np.pi / 4 - 2 * np.pi * 5  # five cycles are missing
    >>> curves = FirstCurves(omegas, distances_km, ends, times_s, times_s, ones, lags, 0.1 * ones)
    >>> witnesses = Witnesses(curves, np.full(28, 3.3), np.full(28, 0.1))
    >>> np.allclose(witnesses.guide(curves, np.arange(8)).phase_km_s, 3.0)
    True
    """

    def __init__(self, curves: FirstCurves, reference_km_s: np.ndarray, spread: np.ndarray) -> None:
        self._tree, self._shapes = PathTree(curves.ends), Shapes.of(curves)
        log_group = _log_group(curves)
        neighbours = self._tree.nearest(curves.ends, np.arange(len(log_group)), _NEIGHBOURS)
        self._group, group = _Poll.held(log_group, neighbours)
        departures = phase_departures(log_group - group.log_velocity)
        self._average = average_phase(curves, log_group, Estimate(np.log(reference_km_s), spread))
        phase = self._average.of_paths(log_group)
        self._rounds = []
        if np.isfinite(self._average.log_group).any():
            for _ in range(_PHASE_ROUNDS):
                poll, local = _Poll.held(
                    _sure_log_velocities(curves, phase), neighbours, departures
                )
                self._rounds.append(poll)
                phase = _where_known(local, phase)
        self._sure, _ = _Poll.held(_sure_log_velocities(curves, phase), neighbours)
        guided = np.where(np.isfinite(log_group), phase.log_velocity, np.nan)
        self._guided, _ = _Poll.held(guided, neighbours)

    def guide(self, curves: FirstCurves, own_numbers: np.ndarray) -> Guides:
        """The guides of some paths. `own_numbers` has each one's among the witnesses, or -1."""
        shape_neighbours = self._tree.nearest(curves.ends, own_numbers, _SHAPE_NEIGHBOURS)
        neighbours, log_group = shape_neighbours[:, :_NEIGHBOURS], _log_group(curves)
        group = self._group.ask(neighbours)
        departures = phase_departures(log_group - group.log_velocity)
        phase = self._average.of_paths(log_group)
        for poll in self._rounds:
            phase = _where_known(poll.ask(neighbours, departures), phase)
        near = _where_known(self._sure.ask(neighbours), self._guided.ask(neighbours))
        return Guides(
            group_km_s=np.exp(group.log_velocity),
            group_spread=group.spread,
            log_shape=self._shapes.log_shapes(shape_neighbours),
            phase_km_s=np.exp(phase.log_velocity),
            phase_spread=phase.spread,
            near_phase_km_s=np.exp(near.log_velocity),
            near_phase_spread=near.spread,
        )


class _Poll(NamedTuple):
    """Stage 1: the witnesses' `log_velocities`, and how well their medians predict a path.

    typical_miss, typical_scatter : (filters,), the S and s0 above
    """

    log_velocities: np.ndarray
    typical_miss: np.ndarray
    typical_scatter: np.ndarray

    @classmethod
    def held(
        cls, log_velocities: np.ndarray, neighbours: np.ndarray, shift: np.ndarray | float = 0.0
    ) -> tuple[_Poll, Estimate]:
        """The poll, and what it predicts for the witnesses themselves."""
        # Single precision halves the memory that is kept, and the time of the medians.
        log_velocities = log_velocities.astype(np.float32)
        found = medians(log_velocities, neighbours, _FEWEST_NEIGHBOURS)
        typical_miss = MAD_TO_SIGMA * network_median(np.abs(log_velocities - found.median - shift))
        typical_scatter = np.maximum(network_median(found.scatter), _LEAST_SCATTER)
        poll = cls(log_velocities, typical_miss, typical_scatter)
        return poll, poll._estimate(found, shift)

    def ask(self, neighbours: np.ndarray, shift: np.ndarray | float = 0.0) -> Estimate:
        """The median of each group of `neighbours` plus `shift`, with its spread."""
        return self._estimate(medians(self.log_velocities, neighbours, _FEWEST_NEIGHBOURS), shift)

    def _estimate(self, found: Medians, shift: np.ndarray | float) -> Estimate:
        local_factor = (found.scatter / self.typical_scatter) ** 2
        spread = self.typical_miss * np.sqrt((1 - _LOCAL_SHARE) + _LOCAL_SHARE * local_factor)
        # Where no path has both a value and a prediction, only the neighbours' scatter is known.
        spread = np.where(np.isfinite(spread), spread, found.scatter)
        return Estimate(found.median + shift, np.fmax(spread, _LEAST_SPREAD))


def _log_group(curves: FirstCurves) -> np.ndarray:
    return np.asarray(np.log(curves.distances_km[:, None] / curves.group_times_s))


def _where_known(first: Estimate, otherwise: Estimate) -> Estimate:
    known = np.isfinite(first.log_velocity)
    return Estimate(
        np.where(known, first.log_velocity, otherwise.log_velocity),
        np.where(known, first.spread, otherwise.spread),
    )


def _sure_log_velocities(curves: FirstCurves, guide: Estimate) -> np.ndarray:
    """Log phase velocities, (paths, filters); NaN unless `guide` leaves no doubt of the cycle."""
    distances_km, errors = curves.distances_km[:, None], curves.phase_errors_rad
    expected = expected_lags(
        curves.omegas, distances_km / np.exp(guide.log_velocity), curves.group_times_s
    )
    lags, margins = choose_cycles(
        curves.phases_rad, errors, curves.segments, expected, guide.spread
    )
    is_sure = (margins >= SURE_MARGIN) & (lags > 2 * np.pi) & np.isfinite(errors)
    kr = np.where(is_sure, lags + np.pi / 4, np.nan)
    return np.asarray(np.log(curves.omegas * distances_km / kr))

"""Fundamental-mode phase velocity of flat layers, and its change with the model.

A depth search asks for this millions of times, so the root search starts each period from the one
before. A count of the modes then makes sure that none is slower than the root.

A `model` is as in `mode_count`.
"""

from __future__ import annotations

import math

import numpy as np

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM
from sastrugi.compute.earth.mode_count import DENSITY, THICKNESS, VP, VS, first_rock, modes_below
from sastrugi.compute.jit import kernel

# Flattening scales a density by these powers of the factor on the velocities. The first is exact
# for Love waves (Biswas & Knopoff 1970, BSSA 60).
_LOVE_DENSITY_POWER = -5.0
# No power is exact for Rayleigh waves, and this is the best (Biswas 1972, PAGEOPH 96).
_RAYLEIGH_DENSITY_POWER = -2.275
# The half-space has no middle, so it is flattened as a shell this thin at its top.
_HALF_SPACE_KM = 1.0

# The search's lower limit as a share of the least Vs. The Rayleigh wave of a half-space travels at
# 0.87 Vs or more, and this leaves a margin.
_SLOWEST_RAYLEIGH = 0.8
# The same under water, of the lesser of Vs and the speed of sound: the wave along the sea floor is
# slower than both. The margin is empirical, and a wider one costs steps at the first period.
_SLOWEST_UNDER_WATER = 0.7
# Steps are shares of the velocity, and double until the root is bracketed. The first period starts
# with a short one, because Love modes crowd just above the slowest layer's Vs.
_COLD_STEP = 1e-4
# Later periods start near their root. Empirical: about the error of that guess.
_WARM_STEP = 2e-3
# A step must not pass two modes at once, or the sign would not change. Empirical: shorter is safer
# and slower.
_LONGEST_STEP = 0.015
# The root's relative precision, far finer than any measured velocity.
_TOLERANCE = 1e-6
# Only a guard against an endless loop: false position needs a handful of steps.
_MOST_REFINEMENTS = 60
# The modes are counted this share below a root, which is beyond its error.
_COUNTED_BELOW = 1e-5
# A search by the count alone starts at this share of the least Vs. Thin floating ice bends slowly.
_SLOWEST_OF_ALL = 1e-3
# It halves the range of log velocity this many times, to the precision of the other search.
_HALVINGS = 32
# A change of phase velocity that is small enough to be linear, and far above rounding.
_SLOPE_STEP = 1e-6
# Below this many e-foldings of the S wave, the earth changes a root by under 1e-6.
_DECAY = 7.0
# Keeps sinh(x) / s finite where the phase velocity equals a layer's Vp or Vs.
_LEAST_ROOT = 1e-12


@kernel
def flatten(model: np.ndarray, is_love: bool) -> np.ndarray:
    """The flat (4, layers) model that has the dispersion of these spherical shells.

    With R the earth's radius, a shell at radius r moves to the depth ``R log(R / r)`` and its
    velocities grow by ``R / r``. The densities make that exact for Love waves and best for Rayleigh
    waves (Biswas & Knopoff 1970, BSSA 60; Biswas 1972, PAGEOPH 96).
    """
    flat, upper_km = np.empty_like(model), EARTH_RADIUS_KM
    power = _LOVE_DENSITY_POWER if is_love else _RAYLEIGH_DENSITY_POWER
    for layer in range(model.shape[1]):
        is_half_space = layer == model.shape[1] - 1
        lower_km = upper_km - (_HALF_SPACE_KM if is_half_space else model[THICKNESS, layer])
        factor = 2 * EARTH_RADIUS_KM / (upper_km + lower_km)
        flat[THICKNESS, layer] = EARTH_RADIUS_KM * math.log(upper_km / lower_km)
        flat[VP, layer] = model[VP, layer] * factor
        flat[VS, layer] = model[VS, layer] * factor
        flat[DENSITY, layer] = model[DENSITY, layer] * factor**power
        upper_km = lower_km
    return flat


@kernel
def with_vsh(flat: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The isotropic model with the Love waves of one whose Vsh is (layers,) `ratios` times its Vs.

    Love waves obey ``(L u')' = (N k^2 - density omega^2) u``, where L and N are the density times
    the squares of Vsv and Vsh. Stretching depth by Vsh / Vsv makes that the isotropic equation.
    """
    model = flat.copy()
    for layer, ratio in enumerate(ratios):
        model[THICKNESS, layer] *= ratio
        model[VS, layer] *= ratio
        model[DENSITY, layer] /= ratio
    return model


@kernel
def phase_or_group(phases: np.ndarray, periods_s: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """One velocity in km/s for each row of `pairs`, from `phases` in km/s at `periods_s`.

    `pairs` is (rows, 2) indices of a shorter and a longer period. Two equal indices give the phase
    velocity there. Two different ones give the group velocity dw/dk between them.
    """
    velocities = np.empty(len(pairs))
    for row, (shorter, longer) in enumerate(pairs):
        velocities[row] = phases[shorter]
        if shorter != longer:
            short_s, long_s = periods_s[shorter], periods_s[longer]
            velocities[row] = (long_s - short_s) / (
                long_s / phases[shorter] - short_s / phases[longer]
            )
    return velocities


@kernel
def phase_velocities(model: np.ndarray, periods_s: np.ndarray, is_love: bool) -> np.ndarray:
    """The fundamental mode of a flat model in km/s, at ascending periods.

    It is the slowest mode, and NaN at a period that has none. For a sphere, `flatten` the
    model first. In a half-space with Poisson's ratio 0.25, the Rayleigh wave travels at 0.9194 Vs:

    >>> half_space = np.array([[0.0], [3**0.5], [1.0], [2.7]])
    >>> phase_velocities(half_space, np.array([10.0]), False).round(4)
    array([0.9194])
    """
    velocities = np.full(len(periods_s), np.nan)
    slowest = _slowest_mode(model, is_love)
    is_afloat = first_rock(model) > 1 and not is_love  # for which there is no secular function
    for index, period in enumerate(periods_s):
        guess, step, omega = slowest, _COLD_STEP, 2 * math.pi / period
        if index > 0 and velocities[index - 1] > 0:
            guess, step = velocities[index - 1], _WARM_STEP
        if index > 1 and velocities[index - 1] + velocities[index - 2] > 0:
            # Continue the last two roots' trend, a little flattened as the period grows.
            previous = periods_s[index - 1]
            ratio = (period - previous) / (previous - periods_s[index - 2])
            change = (guess - velocities[index - 2]) * ratio * previous / period
            guess += min(change, _LONGEST_STEP * guess)
        guess = min(max(guess, slowest), model[VS, -1])
        root = math.nan if is_afloat else _root(model, omega, is_love, guess, step, slowest)
        if math.isnan(root) or modes_below(model, omega, root * (1 - _COUNTED_BELOW), is_love):
            root = counted_root(model, omega, is_love, 0)
        velocities[index] = root
    return velocities


@kernel
def counted_root(model: np.ndarray, omega: float, is_love: bool, overtone: int) -> float:
    """The phase velocity of any mode, by bisection on the count; NaN if the model lacks it."""
    low, high = _SLOWEST_OF_ALL * model[VS, first_rock(model) :].min(), model[VS, -1]
    if modes_below(model, omega, high, is_love) <= overtone:
        return math.nan
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        if modes_below(model, omega, middle, is_love) > overtone:
            high = middle
        else:
            low = middle
    return high


@kernel
def phase_changes(
    models: np.ndarray, periods_s: np.ndarray, velocities: np.ndarray, is_love: bool
) -> np.ndarray:
    """(periods, variants), in km/s: by how much the mode is faster in each variant of a model.

    `models` is (1 + variants, 4, layers): the flat model whose roots are `velocities`, and then
    some that differ very little from it. The secular function F stays zero along a mode, so the
    change is minus that of F over dF/dc. That takes no root search.
    """
    changes = np.zeros((len(periods_s), len(models) - 1))
    for row, velocity in enumerate(velocities):
        omega = 2 * math.pi / periods_s[row]
        last = _last_felt(models[0], omega, velocity)
        here = _secular(models[0], omega, velocity, is_love, last)
        step = -_SLOPE_STEP * velocity  # downwards, away from the half-space's Vs
        slope = (_secular(models[0], omega, velocity + step, is_love, last) - here) / step
        for variant in range(1, len(models)):
            there = _secular(models[variant], omega, velocity, is_love, last)
            changes[row, variant - 1] = (here - there) / slope
    return changes


@kernel
def _last_felt(model: np.ndarray, omega: float, velocity: float) -> int:
    """The layer in which the wave has died away, and which can serve as the half-space."""
    decay = 0.0
    for layer in range(first_rock(model), model.shape[1]):
        square = 1 - (velocity / model[VS, layer]) ** 2
        if square > 0:
            decay += math.sqrt(square) * omega / velocity * model[THICKNESS, layer]
        else:  # a channel, in which the wave may live however deep it lies
            decay = 0.0
        if decay > _DECAY and model[VS, layer:].min() > velocity:
            return layer
    return int(model.shape[1] - 1)


@kernel
def _slowest_mode(model: np.ndarray, is_love: bool) -> float:
    """A velocity in km/s below which the search need not look."""
    top = first_rock(model)
    least_vs = model[VS, top:].min()
    if is_love:
        return least_vs
    if top > 0:
        return _SLOWEST_UNDER_WATER * min(least_vs, model[VP, 0])
    return _SLOWEST_RAYLEIGH * least_vs


@kernel
def _root(
    model: np.ndarray, omega: float, is_love: bool, guess: float, step: float, slowest: float
) -> float:
    """Step from `guess` until a root is bracketed, then refine it. NaN if there is none.

    The secular function is positive below the fundamental mode, so its sign says which way to go.
    """
    last = _last_felt(model, omega, guess)
    older, at_older = guess, _secular(model, omega, guess, is_love, last)
    while True:
        if at_older > 0:
            newer = min(older * (1 + step), model[VS, -1])
        else:
            newer = max(older * (1 - step), slowest)
        if newer > guess * (1 + _LONGEST_STEP):  # a faster wave reaches deeper
            guess, last = newer, _last_felt(model, omega, newer)
            at_older = _secular(model, omega, older, is_love, last)
        at_newer = _secular(model, omega, newer, is_love, last)
        if older == newer or math.isnan(at_newer):
            return math.nan
        if (at_older > 0) != (at_newer > 0):
            break
        older, at_older = newer, at_newer
        step = min(2 * step, _LONGEST_STEP)
    for _ in range(_MOST_REFINEMENTS):  # Anderson and Björck's false position
        root = newer - at_newer * (newer - older) / (at_newer - at_older)
        if abs(root - newer) < _TOLERANCE * root:
            break
        at_root = _secular(model, omega, root, is_love, last)
        if (at_root > 0) == (at_newer > 0):
            # The older end stays. Shrinking its value keeps it from staying for ever.
            at_older *= (1 - at_root / at_newer) if abs(at_root) < abs(at_newer) else 0.5
        else:
            older, at_older = newer, at_newer
        newer, at_newer = root, at_root
    return root


@kernel
def _secular(model: np.ndarray, omega: float, velocity: float, is_love: bool, last: int) -> float:
    """Zero where `velocity` is the phase velocity of a mode at the angular frequency `omega`.

    The layer `last` serves as the half-space.
    """
    if is_love:
        return _love(model, omega, velocity, last)
    return _rayleigh(model, omega, velocity, last)


@kernel
def _layer_terms(square: float, phase: float) -> tuple[float, float, float, float]:
    """cosh(x), sinh(x) / s and s sinh(x), for ``s = sqrt(square)`` and ``x = s * phase``.

    `square` is ``1 - (c / v)^2`` for the phase velocity c and a layer's Vp or Vs, and `phase` is
    the wavenumber times its thickness. Where the wave decays with depth, all three are multiplied
    by exp(-x) so that they cannot overflow. That scale is the fourth value.
    """
    s = math.sqrt(abs(square)) + _LEAST_ROOT
    if square < 0:
        sine = math.sin(s * phase)
        return math.cos(s * phase), sine / s, -s * sine, 1.0
    scale = math.exp(-s * phase)
    sinh = 0.5 - 0.5 * scale * scale
    return 1 - sinh, sinh / s, s * sinh, scale


@kernel
def _love(model: np.ndarray, omega: float, velocity: float, last: int) -> float:
    """Carry motion and stress down from the free surface. A mode only decays in the half-space."""
    motion, stress = 1.0, 0.0
    for layer in range(first_rock(model), last + 1):
        thickness, vs = model[THICKNESS, layer], model[VS, layer]
        square = 1 - (velocity / vs) ** 2
        rigidity = model[DENSITY, layer] * vs * vs
        if layer == last:
            break
        cosh, sinh_over, sinh_times, _ = _layer_terms(square, omega / velocity * thickness)
        motion, stress = (
            cosh * motion + sinh_over / rigidity * stress,
            rigidity * sinh_times * motion + cosh * stress,
        )
    return stress / rigidity + math.sqrt(max(square, 0.0)) * motion


@kernel
def _rayleigh(model: np.ndarray, omega: float, velocity: float, last: int) -> float:
    """The fast delta matrix of Buchen & Ben-Hador (1996, GJI 124), from the surface down.

    x1 to x5 are the vector that the recursion carries. p and q take it through a layer, for the S
    and then the P wave, and y and z across the interface below. c2, r2 and s2 are the squares of
    the phase velocity c, of ``r = sqrt(1 - c^2 / Vp^2)`` and of ``s = sqrt(1 - c^2 / Vs^2)``.
    """
    top, wavenumber, c2 = first_rock(model), omega / velocity, velocity * velocity
    t = 2 - c2 / model[VS, top] ** 2
    x1, x2, x3, x4, x5 = 2 * t, -t * t, 0.0, 0.0, -4.0
    if top > 0:  # the water presses on the rock in proportion to its rise
        phase = wavenumber * model[THICKNESS, 0]
        cosh, sinh_over, _, _ = _layer_terms(1 - c2 / model[VP, 0] ** 2, phase)
        x1, x2, x5 = cosh * x1, cosh * x2, cosh * x5
        x4 = model[DENSITY, 0] / model[DENSITY, 1] * (2 - t) ** 2 * sinh_over
    for layer in range(top, last + 1):
        r2, s2 = 1 - c2 / model[VP, layer] ** 2, 1 - c2 / model[VS, layer] ** 2
        if layer == last:
            break
        phase = wavenumber * model[THICKNESS, layer]
        s_cosh, s_over, s_times, s_scale = _layer_terms(s2, phase)
        p_cosh, p_over, p_times, p_scale = _layer_terms(r2, phase)
        p1, p2 = s_cosh * x2 + s_times * x3, s_cosh * x4 + s_times * x5
        p3, p4 = s_over * x2 + s_cosh * x3, s_over * x4 + s_cosh * x5
        q1, q2 = p_cosh * p1 - p_times * p2, p_cosh * p4 - p_over * p3
        q3, q4 = p_cosh * p3 - p_times * p4, p_cosh * p2 - p_over * p1
        density_ratio = model[DENSITY, layer + 1] / model[DENSITY, layer]
        eta = 2 * (model[VS, layer] ** 2 - density_ratio * model[VS, layer + 1] ** 2) / c2
        a, b = density_ratio + eta, 1 - eta
        x1 = x1 * p_scale * s_scale
        y1, y2 = (a - 1) * x1 + a * q1, a * x1 + (a - 1) * q2
        z1, z2 = b * x1 - eta * q1, b * q2 - eta * x1
        x1, x2, x5 = b * y2 - eta * y1, a * y1 + (a - 1) * y2, b * z2 - eta * z1
        x3, x4 = density_ratio * q3, density_ratio * q4
    r, s = math.sqrt(max(r2, 0.0)), math.sqrt(max(s2, 0.0))
    return x2 + s * x3 - r * (x4 + s * x5)

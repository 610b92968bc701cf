"""Fundamental-mode phase velocity of flat layers, by a root search that each period starts warm.

A search asks for this millions of times. disba gives the same roots several times more slowly,
and checks every model that becomes a result. `model` has the rows thickness (km), Vp, Vs (km/s) and
density, and a column for each layer. The last is the half-space, and the first may be water.
"""

from __future__ import annotations

import math

import numpy as np

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM
from sastrugi.compute.jit import kernel

# Below this many e-foldings of the S wave, the earth changes a root by under 1e-6.
_DECAY = 7.0
# Shares of the velocity: the longest step, which must not pass two modes, and the last one.
_LONGEST_STEP, _TOLERANCE = 0.015, 1e-6


@kernel
def flatten(model: np.ndarray, is_love: bool) -> np.ndarray:
    """The flat model with the dispersion of these spherical shells.

    Its densities make that exact for Love waves and best for Rayleigh waves (Biswas & Knopoff
    1970, BSSA 60; Biswas 1972, PAGEOPH 96).
    """
    flat, upper = np.empty_like(model), EARTH_RADIUS_KM
    for layer in range(model.shape[1]):
        lower = upper - (model[0, layer] if layer < model.shape[1] - 1 else 1.0)
        factor = 2 * EARTH_RADIUS_KM / (upper + lower)
        flat[0, layer] = EARTH_RADIUS_KM * math.log(upper / lower)
        flat[1, layer], flat[2, layer] = model[1, layer] * factor, model[2, layer] * factor
        flat[3, layer] = model[3, layer] * factor ** (-5.0 if is_love else -2.275)
        upper = lower
    return flat


@kernel
def phase_or_group(phases: np.ndarray, periods_s: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """For each pair of indices, the group velocity between them, or the phase velocity if they
    are one."""
    found = np.empty(len(pairs))
    for row, (a, b) in enumerate(pairs):
        found[row] = phases[a]
        if a != b:
            short, long = periods_s[a], periods_s[b]
            found[row] = (long - short) / (long / phases[a] - short / phases[b])
    return found


@kernel
def phase_velocities(model: np.ndarray, periods_s: np.ndarray, is_love: bool) -> np.ndarray:
    """At ascending periods; NaN from the first at which there is no mode."""
    found = np.full(len(periods_s), np.nan)
    slowest = model[2, int(model[2, 0] == 0) :].min()
    if not is_love:
        slowest = 0.7 * min(slowest, model[1, 0]) if model[2, 0] == 0 else 0.8 * slowest
    for index, period in enumerate(periods_s):
        guess, step = slowest, 1e-4  # Love modes crowd just above the slowest layer's Vs
        if index:
            guess, step = found[index - 1], 2e-3
        if index > 1:
            ratio = (period - periods_s[index - 1]) / (periods_s[index - 1] - periods_s[index - 2])
            change = (guess - found[index - 2]) * ratio * periods_s[index - 1] / period
            guess += min(change, _LONGEST_STEP * guess)
        guess = min(max(guess, slowest), model[2, -1])
        found[index] = _root(model, 2 * math.pi / period, is_love, guess, step, slowest)
        if math.isnan(found[index]):
            break
    return found


@kernel
def _root(
    model: np.ndarray, omega: float, is_love: bool, guess: float, step: float, slowest: float
) -> float:
    """The secular function is positive below the fundamental mode, so its sign says which way."""
    a, at_a = guess, _secular(model, omega, guess, is_love)
    while True:
        b = min(a * (1 + step), model[2, -1]) if at_a > 0 else max(a * (1 - step), slowest)
        at_b = _secular(model, omega, b, is_love)
        if a == b or math.isnan(at_b):
            return math.nan
        if (at_a > 0) != (at_b > 0):
            break
        a, at_a, step = b, at_b, min(2 * step, _LONGEST_STEP)
    for _ in range(60):  # Anderson and Björck's false position
        c = b - at_b * (b - a) / (at_b - at_a)
        if abs(c - b) < _TOLERANCE * c:
            break
        at_c = _secular(model, omega, c, is_love)
        if (at_c > 0) == (at_b > 0):
            at_a *= 1 - at_c / at_b if abs(at_c) < abs(at_b) else 0.5
        else:
            a, at_a = b, at_b
        b, at_b = c, at_c
    return c


@kernel
def _secular(model: np.ndarray, omega: float, velocity: float, is_love: bool) -> float:
    return _love(model, omega, velocity) if is_love else _rayleigh(model, omega, velocity)


@kernel
def _waves(square: float, phase: float) -> tuple[float, float, float, float]:
    """cosh(x), sinh(x) / s and s sinh(x), for s = sqrt(square) and x = s * phase, each times the
    fourth value, which keeps them from growing."""
    s = math.sqrt(abs(square)) + 1e-12
    if square < 0:
        sine = math.sin(s * phase)
        return math.cos(s * phase), sine / s, -s * sine, 1.0
    scale = math.exp(-s * phase)
    sinh = 0.5 - 0.5 * scale * scale
    return 1 - sinh, sinh / s, s * sinh, scale


@kernel
def _love(model: np.ndarray, omega: float, velocity: float) -> float:
    motion, stress, left = 1.0, 0.0, math.exp(_DECAY)
    for layer in range(int(model[2, 0] == 0), model.shape[1]):
        thickness, vs = model[0, layer], model[2, layer]
        square, rigidity = 1 - (velocity / vs) ** 2, model[3, layer] * vs * vs
        cosh, over, times, scale = _waves(square, omega / velocity * thickness)
        left *= scale
        if left < 1 or layer == model.shape[1] - 1:
            break
        motion, stress = (
            cosh * motion + over / rigidity * stress,
            rigidity * times * motion + cosh * stress,
        )
    return stress / rigidity + math.sqrt(max(square, 0.0)) * motion


@kernel
def _rayleigh(model: np.ndarray, omega: float, velocity: float) -> float:
    """The fast delta matrix of Buchen & Ben-Hador (1996, GJI 124), from the surface down."""
    top, wavenumber, c2 = int(model[2, 0] == 0), omega / velocity, velocity * velocity
    t = 2 - c2 / model[2, top] ** 2
    x1, x2, x3, x4, x5, left = 2 * t, -t * t, 0.0, 0.0, -4.0, math.exp(_DECAY)
    if top:  # the water presses on the rock in proportion to its rise
        cosh, over, _, _ = _waves(1 - c2 / model[1, 0] ** 2, wavenumber * model[0, 0])
        x1, x2, x5 = cosh * x1, cosh * x2, cosh * x5
        x4 = model[3, 0] / model[3, 1] * (2 - t) ** 2 * over
    for layer in range(top, model.shape[1]):
        r2, s2 = 1 - c2 / model[1, layer] ** 2, 1 - c2 / model[2, layer] ** 2
        cb, b_over, b_times, b_scale = _waves(s2, wavenumber * model[0, layer])
        left *= b_scale
        if left < 1 or layer == model.shape[1] - 1:
            break
        ca, a_over, a_times, a_scale = _waves(r2, wavenumber * model[0, layer])
        p1, p2 = cb * x2 + b_times * x3, cb * x4 + b_times * x5
        p3, p4 = b_over * x2 + cb * x3, b_over * x4 + cb * x5
        q1, q2 = ca * p1 - a_times * p2, ca * p4 - a_over * p3
        q3, q4 = ca * p3 - a_times * p4, ca * p2 - a_over * p1
        ratio = model[3, layer + 1] / model[3, layer]
        eta = 2 * (model[2, layer] ** 2 - ratio * model[2, layer + 1] ** 2) / c2
        a, b, x1 = ratio + eta, 1 - eta, x1 * a_scale * b_scale
        y1, y2 = (a - 1) * x1 + a * q1, a * x1 + (a - 1) * q2
        z1, z2 = b * x1 - eta * q1, b * q2 - eta * x1
        x1, x2, x5 = b * y2 - eta * y1, a * y1 + (a - 1) * y2, b * z2 - eta * z1
        x3, x4 = ratio * q3, ratio * q4
    r, s = math.sqrt(max(r2, 0.0)), math.sqrt(max(s2, 0.0))
    return x2 + s * x3 - r * (x4 + s * x5)

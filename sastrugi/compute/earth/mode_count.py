"""Count the modes of flat layers that are slower than a given phase velocity.

A root search can step over two modes at once, and then follows an overtone without knowing it. A
count cannot be misled so. At one wavenumber, the number of natural frequencies below omega is the
number of negative pivots of the layers' dynamic stiffness matrix, plus those that each layer has
with its faces held still (Wittrick & Williams 1971, Q. J. Mech. Appl. Math. 24). A solid layer has
none of the latter while it is thinner than half a vertical S wavelength, so thicker ones are cut.

A `model` is a (4, layers) array with the rows thickness (km), Vp and Vs (km/s) and density (g/cm3).
Layers run from the surface down, and the last is a solid half-space. Vs is 0 in water.
"""

from __future__ import annotations

import math

import numpy as np

from sastrugi.compute.jit import kernel

# The rows of a model.
THICKNESS = 0
VP = 1
VS = 2
DENSITY = 3

# Keeps 0 / 0 away where the phase velocity equals a layer's Vp or Vs.
_LEAST_PHASE = 1e-9

# A symmetric 2 by 2 matrix on horizontal and vertical motion: its entries xx, xz and zz.
Stiffness = tuple[float, float, float]


@kernel
def first_rock(model: np.ndarray) -> int:
    """The layer beneath the deepest water, or 0. No Love wave of the rock reaches above it."""
    layer = model.shape[1] - 1
    while layer > 0 and model[VS, layer - 1] > 0:
        layer -= 1
    return layer


@kernel
def modes_below(model: np.ndarray, omega: float, velocity: float, is_love: bool) -> int:
    """At `omega` in rad/s. `velocity` is in km/s, and at most the half-space's Vs.

    A layer of 1 km and 1 km/s on a fast floor has Love modes from 0.25, 0.75 and 1.25 Hz on:

    >>> model = np.array([[1.0, 0], [2, 200], [1, 100], [2, 2]])
    >>> [modes_below(model, 2 * np.pi * hz, 100.0, True) for hz in (0.4, 0.9, 1.4)]
    [1, 2, 3]
    """
    if is_love:
        return _love_modes(model, omega, velocity)
    return _rayleigh_modes(model, omega, velocity)


@kernel
def _gradients(square: float, depth: float) -> tuple[float, float]:
    """f' / f at `depth` for the even and the odd solution of ``f'' = square * f``."""
    phase = max(math.sqrt(abs(square)) * depth, _LEAST_PHASE)
    if square < 0:
        tangent = math.tan(phase)
        return -phase / depth * tangent, phase / depth / tangent
    tangent = math.tanh(phase)
    return phase / depth * tangent, phase / depth / tangent


@kernel
def _half_waves(square: float, thickness: float) -> float:
    """The half wavelengths across a layer of a wave with ``f'' = square * f``; 0 if it decays."""
    return math.sqrt(max(-square, 0.0)) * thickness / math.pi


@kernel
def _love_modes(model: np.ndarray, omega: float, velocity: float) -> int:
    count, above = 0, 0.0  # the stiffness of all that lies above
    for layer in range(first_rock(model), model.shape[1]):
        rigidity = model[DENSITY, layer] * model[VS, layer] ** 2
        square = (omega / velocity) ** 2 - (omega / model[VS, layer]) ** 2
        if layer == model.shape[1] - 1:
            break
        even, odd = _gradients(square, model[THICKNESS, layer] / 2)
        same, across = rigidity * (even + odd) / 2, rigidity * (even - odd) / 2
        count += int(_half_waves(square, model[THICKNESS, layer])) + (above + same < 0)
        above = same - across**2 / (above + same)
    return count + (above + rigidity * math.sqrt(max(square, 0.0)) < 0)


@kernel
def _face(p: float, s: float, wavenumber: float, inertia: float, rigidity: float) -> Stiffness:
    """At a lower face where the P and S potentials have the relative gradients `p` and `s`.

    `inertia` is the density times omega squared.
    """
    determinant = wavenumber**2 - p * s
    coupling = wavenumber * (inertia / determinant - 2 * rigidity)
    return inertia * p / determinant, coupling, inertia * s / determinant


@kernel
def _negatives(xx: float, xz: float, zz: float) -> int:
    """The number of negative eigenvalues."""
    if xx * zz < xz * xz:
        return 1
    return 2 if xx + zz < 0 else 0


@kernel
def _rayleigh_modes(model: np.ndarray, omega: float, velocity: float) -> int:
    count, wavenumber = 0, omega / velocity
    above = (0.0, 0.0, 0.0)  # the stiffness of all that lies above
    for layer in range(model.shape[1]):
        thickness, inertia = model[THICKNESS, layer], model[DENSITY, layer] * omega**2
        rigidity = model[DENSITY, layer] * model[VS, layer] ** 2
        p_square = wavenumber**2 - (omega / model[VP, layer]) ** 2
        if rigidity == 0:
            more, above = _through_water(above, p_square, thickness, inertia)
            count += more
            continue
        s_square = wavenumber**2 - inertia / rigidity
        if layer == model.shape[1] - 1:
            break
        pieces = int(_half_waves(s_square, thickness)) + 1
        p_even, p_odd = _gradients(p_square, thickness / pieces / 2)
        s_even, s_odd = _gradients(s_square, thickness / pieces / 2)
        stretching = _face(p_even, s_odd, wavenumber, inertia, rigidity)
        bending = _face(p_odd, s_even, wavenumber, inertia, rigidity)
        for _ in range(pieces):
            more, above = _through_solid(above, stretching, bending)
            count += more
    p, s = math.sqrt(p_square), math.sqrt(max(s_square, 0.0))
    xx, xz, zz = _face(p, s, wavenumber, inertia, rigidity)
    return count + _negatives(above[0] + xx, xz - above[1], above[2] + zz)


@kernel
def _through_solid(
    above: Stiffness, stretching: Stiffness, bending: Stiffness
) -> tuple[int, Stiffness]:
    """Eliminate a layer's upper face: its negative pivots, and the stiffness at the lower face.

    The upper face is the mirror image of the lower, which turns the sign of xz.
    """
    same_xx, across_xx = (stretching[0] + bending[0]) / 2, (stretching[0] - bending[0]) / 2
    same_xz, across_xz = (stretching[1] + bending[1]) / 2, (stretching[1] - bending[1]) / 2
    same_zz, across_zz = (stretching[2] + bending[2]) / 2, (stretching[2] - bending[2]) / 2
    xx, xz, zz = same_xx + above[0], same_xz - above[1], same_zz + above[2]
    determinant = xx * zz - xz * xz
    # The pivot's inverse times each column of `across`.
    first_x = (zz * across_xx - xz * across_xz) / determinant
    first_z = (xx * across_xz - xz * across_xx) / determinant
    second_x = (zz * across_xz - xz * across_zz) / determinant
    second_z = (xx * across_zz - xz * across_xz) / determinant
    below = (
        same_xx - across_xx * first_x - across_xz * first_z,
        same_xz - across_xx * second_x - across_xz * second_z,
        same_zz - across_xz * second_x - across_zz * second_z,
    )
    return _negatives(xx, xz, zz), below


@kernel
def _through_water(
    above: Stiffness, square: float, thickness: float, inertia: float
) -> tuple[int, Stiffness]:
    """The same for water, which carries no shear. `square` is that of its sound's decay rate."""
    count, (xx, xz, zz) = 0, above
    if xx != 0:  # floating ice slides freely
        count += xx < 0
        zz -= xz * xz / xx
    if square < 0:  # between still faces, sound has a mode of no half wave too
        count += int(_half_waves(square, thickness)) + 1
    even, odd = _gradients(square, thickness / 2)
    same, across = -inertia * (1 / even + 1 / odd) / 2, -inertia * (1 / even - 1 / odd) / 2
    # A free surface without gravity gives way at no frequency at all, which is no wave.
    count += (zz + same < 0) - (above[2] == 0)
    return count, (0.0, 0.0, same - across**2 / (zz + same))

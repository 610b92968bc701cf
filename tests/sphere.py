"""Fundamental modes of an elastic sphere without gravity, from its radial equations.

Nothing here is flattened or shared with the package, so it can judge the package's flattening.
A mode of angular order l has the phase velocity omega R / (l + 1/2) at the surface.
"""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

RADIUS_KM = 6371.0
# The sphere is taken as rigid from this depth on, where a fundamental mode has died away.
DEPTH_IN_WAVELENGTHS = 4
# The equations' coefficients are held constant within each shell.
SHELLS_PER_WAVELENGTH = 20
# Trial velocities, in steps too short to pass two modes at periods of 20 s and more.
TRIALS_KM_S = np.arange(2.9, 6, 0.1)


def phase_velocity(layers, periods_s, wave):
    """In km/s, for `Layers` of rock that are read as spherical shells."""
    return np.array([_slowest_root(layers, period_s, wave) for period_s in periods_s])


def _slowest_root(layers, period_s, wave):
    def traction(velocity_km_s):
        return _surface_traction(layers, period_s, velocity_km_s, wave)

    sign_below = np.sign(traction(TRIALS_KM_S[0]))
    above = next(trial for trial in TRIALS_KM_S if np.sign(traction(trial)) != sign_below)
    return brentq(traction, TRIALS_KM_S[above > TRIALS_KM_S][-1], above, xtol=1e-7)


def _surface_traction(layers, period_s, velocity_km_s, wave):
    """The determinant of the tractions that reach the surface. It is zero for a mode."""
    omega, wavelength_km = 2 * np.pi / period_s, velocity_km_s * period_s
    bottom_km = DEPTH_IN_WAVELENGTHS * wavelength_km
    even_km = np.linspace(0, bottom_km, DEPTH_IN_WAVELENGTHS * SHELLS_PER_WAVELENGTH + 1)
    edges_km = np.union1d(even_km, layers.tops_km[layers.tops_km < bottom_km])
    depths_km = (edges_km[:-1] + edges_km[1:]) / 2
    layer = np.searchsorted(layers.tops_km, depths_km) - 1
    density = layers.density_g_cm3[layer]
    mu = density * layers.vs_km_s[layer] ** 2
    lame = density * layers.vp_km_s[layer] ** 2 - 2 * mu
    order = omega * RADIUS_KM / velocity_km_s - 0.5
    equations = _toroidal if wave == "love" else _spheroidal
    matrices = equations(RADIUS_KM - depths_km, lame, mu, density * omega**2, order * (order + 1))
    motions = len(matrices) // 2
    solutions = np.eye(2 * motions)[:, motions:]
    for propagator in expm(np.moveaxis(matrices * np.diff(edges_km), -1, 0))[::-1]:
        solutions = propagator @ solutions
    return np.linalg.det(solutions[motions:])


def _toroidal(r, lame, mu, inertia, k2):
    """The matrix of d/dr for the displacement W and its traction. k2 is l (l + 1)."""
    return np.array([[1 / r, 1 / mu], [(k2 - 2) * mu / r**2 - inertia, -3 / r]])


def _spheroidal(r, lame, mu, inertia, k2):
    """The matrix of d/dr for the radial and tangential displacements and their two tractions."""
    modulus = lame + 2 * mu
    gamma = mu * (3 * lame + 2 * mu) / modulus
    coupling, zero = lame / (modulus * r), np.zeros_like(r)
    return np.array(
        [
            [-2 * coupling, k2 * coupling, 1 / modulus, zero],
            [-1 / r, 1 / r, zero, 1 / mu],
            [4 * gamma / r**2 - inertia, -2 * k2 * gamma / r**2, -4 * mu / (modulus * r), k2 / r],
            [-2 * gamma / r**2, (k2 * (gamma + mu) - 2 * mu) / r**2 - inertia, -coupling, -3 / r],
        ]
    )

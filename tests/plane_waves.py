"""The surface motion of a layer on a half-space under a plane P wave, by a propagator matrix."""

import numpy as np

# Vp, Vs and density.
ICE, ROCK = (3.9, 1.95, 0.9), (5.8, 5.8 / 1.73, 2.72)


def waves(medium, p):
    """Displacement and traction of P down, P up, S down and S up, and their vertical slownesses.
    z points down, and a wave is exp(i w (t - p x - q z))."""
    vp, vs, density = medium
    q = np.array([1, -1, 1, -1]) * np.sqrt(np.array([vp, vp, vs, vs]) ** -2.0 - p**2)
    ux, uz = (
        np.array([vp * p, vp * p, vs * q[2], vs * q[3]]),
        np.array([vp * q[0], vp * q[1], -vs * p, -vs * p]),
    )
    mu = density * vs**2
    lame = density * vp**2 - 2 * mu
    return np.array([ux, uz, mu * (q * ux + p * uz), lame * (p * ux + q * uz) + 2 * mu * q * uz]), q


def response(frequencies_hz, thickness_km, p, layer=ICE):
    """Spectra of the upward and the radial motion, with the direct P at time 0."""
    (upper, q), (lower, _) = waves(layer, p), waves(ROCK, p)
    omegas = 2 * np.pi * frequencies_hz
    turns = np.exp(-1j * omegas[:, None] * q * thickness_km)
    below = np.linalg.inv(lower) @ upper * turns[:, None, :] @ np.linalg.inv(upper)
    # The surface has no traction, and from below comes P but no S.
    radial, down = np.linalg.inv(below[:, [1, 3], :2])[..., 0].T
    delay = np.exp(1j * omegas * q[0] * thickness_km)
    return -down * delay, radial * delay

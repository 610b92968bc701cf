"""Noise correlations on a flat earth with a basin and a crustal root, from the wave equation.

Nothing here assumes rays or evenly spread noise, and nothing is shared with the package. At each
frequency a membrane wave obeys ``laplacian(u) + k^2 u = 0``, with time as exp(-i omega t).
Compact fourth-order differences with an absorbing rim turn that into one sparse LU. A distant
source sends a plane wave, and a station's record of what the earth scatters follows by reciprocity
from the field of a source at that station.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

from tests.stacks import write_sac

# Of latitude and of longitude, on the equator of WGS84.
KM_PER_DEGREE = np.array([110.574, 111.319])
RIM_NODES = 12
# The directions from which the sources' waves come, clockwise from north.
BACK_AZIMUTHS_DEG = np.arange(0, 360, 2.0)
# The spectrum is flat between the inner two of these frequencies, and zero beyond the outer two.
CORNERS_HZ = (1 / 70, 1 / 35, 1 / 10, 1 / 7.5)
LAG_S = 400
FREQUENCIES_HZ = np.fft.rfftfreq(1024)


def phase_velocity(east_km, north_km, period_s):
    """In km/s. The basin slows the short periods, and the root the long ones."""
    background = 3.0 + 0.75 / (1 + (24 / period_s) ** 2.5)
    basin = np.exp(-((east_km + 70) ** 2 / 55**2 + (north_km - 50) ** 2 / 40**2))
    root = np.exp(-((east_km - 60) ** 2 / 50**2 + (north_km + 30) ** 2 / 85**2))
    depth_share = 1 / (1 + (16 / period_s) ** 3)
    return background * (1 - 0.09 * basin * (1 - depth_share) - 0.06 * root * depth_share)


def east_fast(east_km, north_km):
    """The A of c (1 + A cos 2 (azimuth - 90)): 2 % in the west, and at right angles in the east.

    It ends beyond the stations, so that the sources' waves come through a plain earth.
    """
    inside = (1 - np.tanh((np.hypot(east_km, north_km) - 208) / 3)) / 2
    return -0.02 * np.tanh(east_km / 15) * inside


def storms(*tracks):
    """The power by `BACK_AZIMUTHS_DEG`: 1, and a bell for each (direction, width, height)."""
    power = np.ones(len(BACK_AZIMUTHS_DEG))
    for direction_deg, width_deg, height in tracks:
        apart_deg = (BACK_AZIMUTHS_DEG - direction_deg + 180) % 360 - 180
        power += height * np.exp(-0.5 * (apart_deg / width_deg) ** 2)
    return power


SPREADS = {
    "two storm tracks": storms((250, 12, 15), (20, 18, 6)),
    "one coast": storms((130, 30, 25)),
    "three narrow storms": storms((80, 6, 12), (200, 8, 8), (310, 5, 10)),
}
EVEN = storms()


class Membrane:
    """The wave equation at one frequency, on a square of nodes `step_km` apart.

    `wavenumbers` is (nodes, nodes), by east and then north, in rad/km. `fabric` is the same of
    `east_fast`, which adds 2 A (u_xx - u_yy) to the equation.
    """

    def __init__(self, wavenumbers, step_km, fabric=None):
        nodes = len(wavenumbers)
        # In the rim the coordinates turn complex, so that outgoing waves die away unreflected.
        strength = 30 / (wavenumbers[0, 0] * RIM_NODES * step_km)

        def stretch(positions):
            depth = np.maximum(np.abs(positions - (nodes - 1) / 2) - nodes / 2 + RIM_NODES, 0)
            return 1 + 1j * strength * (depth / RIM_NODES) ** 2

        difference = sparse.eye_array(nodes + 1, nodes) - sparse.eye_array(nodes + 1, nodes, k=-1)
        second = -(
            sparse.diags_array(1 / stretch(np.arange(nodes)))
            @ difference.T
            @ sparse.diags_array(1 / stretch(np.arange(nodes + 1) - 0.5))
            @ difference
        )
        both = sparse.kronsum(second, second)
        self._average = sparse.eye_array(nodes**2) + both / 12
        laplacian = (both + sparse.kron(second, second) / 6) / step_km**2
        operator = laplacian + self._average @ sparse.diags_array(wavenumbers.ravel() ** 2)
        if fabric is not None:
            same = sparse.eye_array(nodes)
            unequal = (sparse.kron(second, same) - sparse.kron(same, second)) / step_km**2
            operator = operator + sparse.diags_array(2 * fabric.ravel()) @ unequal
        self._factors = splu(sparse.csc_array(operator), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        self._nodes, self._step_km = nodes, step_km

    def greens_functions(self, receivers):
        """(receivers, nodes, nodes): the record at each of the (receivers, 2) nodes of a unit
        source at every node. In a uniform earth it is i H0(kr) / 4."""
        picks = np.zeros((self._nodes**2, len(receivers)), complex)
        picks[receivers @ [self._nodes, 1], np.arange(len(receivers))] = 1
        fields = self._average.T @ self._factors.solve(picks, "T")
        return -fields.T.reshape(-1, self._nodes, self._nodes) / self._step_km**2


@dataclass(frozen=True)
class WaveEarth:
    """Stations at random nodes within a disc 400 km across, and `velocity` beneath them."""

    stations: int = 60
    step_km: float = 3.0
    # The scattered waves are solved for at this many frequencies, and interpolated between.
    solved_frequencies: int = 24
    seed: int = 0
    is_anisotropic: bool = False
    # Another function like `phase_velocity`, if any.
    velocity: object = phase_velocity

    @cached_property
    def axis_km(self):
        half = round(215 / self.step_km) + RIM_NODES
        return self.step_km * np.arange(-half, half + 1)

    @cached_property
    def station_nodes(self):
        """(stations, 2), no two of them within 25 km."""
        random, chosen = np.random.default_rng(self.seed), []
        while len(chosen) < self.stations:
            node = random.integers(len(self.axis_km), size=2)
            is_apart = all(np.hypot(*(node - other)) * self.step_km > 25 for other in chosen)
            if is_apart and np.hypot(*self.axis_km[node]) < 200:
                chosen.append(node)
        return np.array(chosen)

    @property
    def places_km(self):
        """(stations, 2): east and north."""
        return self.axis_km[self.station_nodes]

    @cached_property
    def records(self):
        """(frequencies, stations, directions): of a unit plane wave from each direction."""
        solved_hz = np.linspace(CORNERS_HZ[0], CORNERS_HZ[-1], self.solved_frequencies)
        distortion = CubicSpline(solved_hz, [self._distortion(hz) for hz in solved_hz])
        records = np.zeros((len(FREQUENCIES_HZ), self.stations, len(BACK_AZIMUTHS_DEG)), complex)
        for row in np.flatnonzero(_band()):
            hz = FREQUENCIES_HZ[row]
            records[row] = distortion(hz) * np.exp(1j * self.places_km @ self._wave_vectors(hz))
        return records

    def _distortion(self, hz):
        """(stations, directions): the record over that in a uniform earth."""
        east_km, north_km = np.meshgrid(self.axis_km, self.axis_km, indexing="ij")
        wavenumbers = 2 * np.pi * hz / self.velocity(east_km, north_km, 1 / hz)
        vectors = self._wave_vectors(hz)
        scatterers = (wavenumbers**2 - (vectors[:, 0] ** 2).sum()) * self.step_km**2
        fabric = east_fast(east_km, north_km) if self.is_anisotropic else None
        greens = Membrane(wavenumbers, self.step_km, fabric).greens_functions(self.station_nodes)
        along_east, along_north = np.exp(1j * self.axis_km[:, None] * vectors[:, None])
        scattered = (((greens * scatterers) @ along_north) * along_east).sum(axis=1)
        if fabric is not None:
            of_fabric = (((greens * fabric) @ along_north) * along_east).sum(axis=1)
            scattered -= 2 * (vectors[0] ** 2 - vectors[1] ** 2) * self.step_km**2 * of_fabric
        return 1 + scattered / np.exp(1j * self.places_km @ vectors)

    def stacks(self, power, noise=0.0, horizontal=False, seed=0):
        """By pair of station numbers, the correlation from -LAG_S to LAG_S at 1 sps.

        `noise` is the standard deviation of each coherence. A `horizontal` wave moves the ground
        along or across its way, so that it shows on a pair's RR or TT by a squared cosine.
        """
        random, stacks = np.random.default_rng(seed), {}
        for a, b in combinations(range(self.stations), 2):
            weights = power / power.sum()
            if horizontal:
                azimuth = np.arctan2(*(self.places_km[b] - self.places_km[a]))
                weights = 2 * weights * np.cos(np.radians(BACK_AZIMUTHS_DEG) - azimuth) ** 2
            # Conjugated, since NumPy's inverse transform has time as exp(+i omega t).
            coherence = (self.records[:, a] * self.records[:, b].conj()) @ weights
            coherence += noise * random.standard_normal((len(coherence), 2)) @ [1, 1j]
            stacks[a, b] = np.roll(np.fft.irfft(coherence * _band()), LAG_S)[: 2 * LAG_S + 1]
        return stacks

    def write(self, folder, stacks, components="ZZ", first_lag_s=-LAG_S):
        """As SAC files, on the equator."""
        degrees = self.places_km[:, ::-1] / KM_PER_DEGREE
        for (a, b), samples in stacks.items():
            names = f"S{a:02}", f"S{b:02}"
            write_sac(folder, names, degrees[[a, b]], samples, b=first_lag_s, kcmpnm=components)

    def _wave_vectors(self, hz):
        """(2, directions): east and north, in rad/km, far from the basin and the root."""
        angles, wavenumber = (
            np.radians(BACK_AZIMUTHS_DEG),
            2 * np.pi * hz / self.velocity(1e4, 0, 1 / hz),
        )
        return -wavenumber * np.array([np.sin(angles), np.cos(angles)])


def _band():
    return np.sin(np.pi / 2 * np.interp(FREQUENCIES_HZ, CORNERS_HZ, [0, 1, 1, 0])) ** 2

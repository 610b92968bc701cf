"""Complete a correlation with what the user says, check it, and turn it to run from a to b."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sastrugi.catalog.formats.correlations.correlation import Correlation, Place, middle
from sastrugi.catalog.imports.path_ends import position_name
from sastrugi.catalog.imports.station_places import StationPlaces
from sastrugi.compute.earth.geodesy import geodesic, wrap_longitude
from sastrugi.errors import BadDataError, UsageError

# A floor for sanity: a shorter trace is no correlation that could be measured.
_FEWEST_SAMPLES = 16
# A file's distance may differ from the geodesic by this share, as on a sphere, and by this much
# for rounding.
_DISTANCE_SHARE, _DISTANCE_KM = 0.02, 0.002
# Programs keep lags well beyond the arrivals, so one side alone has its energy within this share
# of its length. Two sides have it around a half.
_EARLY_SHARE = 0.35
# The group velocities of surface waves in rock.
_CRUSTAL_KM_S = (1.5, 5.0)


@dataclass(frozen=True)
class Stated:
    """What the user says of all files.

    zero_lag: ``first``, ``middle``, or the number from 0 of the sample at lag 0.
    is_greens_function: whether they hold minus the correlation's derivative, or its like.
    only: a text that the names of the wanted series hold.
    is_dated: whether a date in a name makes a substack, even if the pair has no other.
    """

    components: str | None = None
    stations: StationPlaces | None = None
    zero_lag: str | None = None
    is_greens_function: bool | None = None
    only: str | None = None
    is_dated: bool = False

    def __post_init__(self) -> None:
        if self.components is not None and not re.fullmatch("[ZRT]{2}", self.components):
            raise UsageError("--components is two of Z, R and T, such as ZZ.")
        if self.zero_lag is not None and not re.fullmatch(
            r"first|middle|[0-9]{1,9}", self.zero_lag
        ):
            raise UsageError("--zero-lag is first, middle, or a sample's number from 0.")


class Oriented(NamedTuple):
    """A correlation of `station_a` and `station_b` in that order, which lacks nothing."""

    station_a: str
    station_b: str
    components: str
    place_a: Place
    place_b: Place
    distance_km: float
    zero: int
    samples: np.ndarray


class Orienter:
    """It remembers each pair's geometry, which years of days repeat."""

    def __init__(self, stated: Stated) -> None:
        self._stated = stated
        self._distances_km: dict[tuple[Place, Place], float] = {}

    def orient(self, given: Correlation, components: str, remarks: set[str]) -> Oriented:
        """Raises `BadDataError`, naming the flag that would tell what is missing."""
        samples, zero = self._lags(given)
        (name_a, name_b), (place_a, place_b) = self._ends(given, remarks)
        distance_km = self._distance_km(given, place_a, place_b, remarks)
        if name_a > name_b:
            # Seen from the other end, time runs backwards, and R and T point the other way.
            name_a, name_b, place_a, place_b = name_b, name_a, place_b, place_a
            components = components[::-1]
            if zero > 0:  # a one-sided stack stands for both directions
                samples, zero = samples[::-1], len(samples) - 1 - zero
            if sum(letter in "RT" for letter in components) == 1:
                samples = -samples
        return Oriented(name_a, name_b, components, place_a, place_b, distance_km, zero, samples)

    def _lags(self, given: Correlation) -> tuple[np.ndarray, int]:
        """The samples with travel from the first station at positive lags, and the index of 0."""
        with np.errstate(all="ignore"):
            samples = given.samples.astype(np.float32)
        if samples.ndim != 1 or len(samples) < _FEWEST_SAMPLES or not 0 < given.delta_s < np.inf:
            raise BadDataError("it has too few samples, or no sampling interval")
        if not np.isfinite(samples).all():
            raise BadDataError("it holds values that are not numbers")
        stated = self._stated.zero_lag
        zero = {None: given.zero, "first": 0, "middle": middle(samples)}.get(stated)
        if stated and stated.isdigit():
            zero = int(stated)
        if zero is None or not 0 <= zero < len(samples):
            hint = f"{len(samples):,} samples have no {stated}" if stated else "give --zero-lag"
            raise BadDataError(f"no sample is at lag 0, as far as it tells; {hint}")
        if given.is_reversed:
            samples, zero = samples[::-1], len(samples) - 1 - zero
        # A lag 0 that is a sample off the middle leaves two samples without a partner.
        reach = min(zero, len(samples) - 1 - zero)
        if abs(2 * zero + 1 - len(samples)) == 2 and given.has_late_zero:
            samples, zero = samples[zero - reach : zero + reach + 1], reach
        return (
            _as_correlation(samples, zero) if self._stated.is_greens_function else samples
        ), zero

    def _ends(
        self, given: Correlation, remarks: set[str]
    ) -> tuple[tuple[str, str], tuple[Place, Place]]:
        places, listed = given.places, self._stated.stations
        if places and all(place == (0, 0) for place in places):  # a filler
            places = None
        if (
            listed
            and given.stations
            and not (places and not all(name in listed for name in given.stations))
        ):
            from_list = listed.of(given.stations[0]), listed.of(given.stations[1])
            if places and not np.allclose(places, from_list, rtol=0, atol=1e-3):
                remarks.add(
                    f"its own positions differ from those of {listed.source}, which are used"
                )
            places = from_list
        if places is None:
            if given.stations is None:
                raise BadDataError(
                    "it names no stations; call it such as XX.AAA_XX.BBB, with its ending"
                )
            raise BadDataError("it lacks evla, evlo, stla and stlo, or their like; give --stations")
        if not all(abs(latitude) <= 90 and abs(longitude) <= 360 for latitude, longitude in places):
            raise BadDataError("a latitude is beyond 90 degrees, or a longitude beyond 360")
        first, second = (
            Place(latitude, wrap_longitude(longitude)) for latitude, longitude in places
        )
        if given.stations is None:
            remarks.add("nothing names its stations, so their positions do")
        return given.stations or (position_name(*first), position_name(*second)), (first, second)

    def _distance_km(
        self, given: Correlation, first: Place, second: Place, remarks: set[str]
    ) -> float:
        if (first, second) not in self._distances_km:
            self._distances_km[first, second] = float(geodesic(*first, *second).distance_km[0])
        distance_km, stated_km = self._distances_km[first, second], given.distance_km
        if (
            stated_km
            and abs(stated_km - distance_km) > _DISTANCE_SHARE * distance_km + _DISTANCE_KM
        ):
            if given.places is None:
                raise BadDataError(
                    f"it is of stations {stated_km:.5g} km apart, but --stations puts them "
                    f"{distance_km:.5g} km apart"
                )
            remarks.add("its own distance is not that of the positions, and is not used")
        return distance_km


def _as_correlation(samples: np.ndarray, zero: int) -> np.ndarray:
    """Undo the quarter of a cycle by which a Green's function leads, on each side of lag 0.

    The function is minus the correlation's derivative at positive lags. Its spectrum is kept.
    """
    from scipy.signal import hilbert

    def one_side(side: np.ndarray) -> np.ndarray:
        odd = np.concatenate([-side[:0:-1], [0], side[1:]])
        return np.asarray(-hilbert(odd, 2 * len(odd)).imag[len(side) - 1 : len(odd)], np.float32)

    return np.concatenate([one_side(samples[zero::-1])[:0:-1], one_side(samples[zero:])])


def looks_two_sided(one: Oriented, delta_s: float) -> bool:
    """Whether a trace that starts at lag 0 has its energy where a two-sided one would.

    A true one has it early, or at least at a time that surface waves take for its distance.
    """
    energy = one.samples.astype(float) ** 2
    blocks = np.array([part.mean() for part in np.array_split(energy, _FEWEST_SAMPLES)])
    excess = np.maximum(blocks - np.median(blocks), 0)
    if not excess.any():
        return False
    centre = excess @ (np.arange(len(blocks)) + 0.5) / excess.sum() / len(blocks)
    peak_s, middle_s = energy.argmax() * delta_s, (len(energy) - 1) / 2 * delta_s
    is_crustal = _CRUSTAL_KM_S[0] * peak_s <= one.distance_km <= _CRUSTAL_KM_S[1] * peak_s
    is_too_fast_from_middle = one.distance_km > _CRUSTAL_KM_S[1] * abs(peak_s - middle_s)
    return bool(centre > _EARLY_SHARE and not (is_crustal and is_too_fast_from_middle))

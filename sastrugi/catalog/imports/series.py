"""Choose among the series that a program keeps of one pair, and rotate those of north and east."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.errors import BadDataError
from sastrugi.wording import listed

Row = dict[str, Any]
# Station a, station b and the components.
Key = tuple[str, str, str]
# What each component of a product is made from.
_PARTS = {"Z": "Z", "R": "NE", "T": "NE"}


def key_of(row: Mapping[str, Any]) -> Key:
    """The key of a row of correlations."""
    return row["station_a"], row["station_b"], row["components"]


@dataclass(frozen=True)
class Choice:
    """The `series` that is taken for each key, and the keys that are `rotated` from others.

    `remarks` say what is left out.
    """

    series: dict[Key, str]
    rotated: set[Key]
    remarks: list[str]

    def takes(self, row: Row) -> bool:
        """Whether the row is of a chosen series."""
        return self.series.get(key_of(row)) == row["series"]


def choose(ranks: Mapping[Key, Mapping[str, float]]) -> Choice:
    """From the rank of each key's series. Of equal ranks the user has to choose."""
    series = {}
    passed_over: dict[str, None] = {}
    for key, by_series in ranks.items():
        first, *rivals = sorted(by_series, key=lambda name: (by_series[name], name))
        if rivals and by_series[rivals[0]] == by_series[first]:
            names = [
                name or "(unnamed)"
                for name in (first, *rivals)
                if by_series[name] == by_series[first]
            ]
            raise BadDataError(
                f"{' '.join(key)} is there in several series: {listed(names)}. "
                "Choose one with --only and a part of its name."
            )
        series[key] = first
        passed_over |= dict.fromkeys(rivals)
    rotated = _to_rotate({key: ranks[key][name] for key, name in series.items()})
    used = {(a, b, part) for a, b, components in rotated for part in _parts_of(components)}
    unusable = {key[2] for key in series if not _is_product(key[2]) and key not in used}
    remarks = (
        [f"left out for a finer or a linear series: {listed(passed_over)}"] if passed_over else []
    )
    if rotated:
        remarks.append(
            f"rotated from north and east: {', '.join(sorted({key[2] for key in rotated}))}"
        )
    if unusable:
        remarks.append(
            f"left out, since only Z, R and T are measured: {', '.join(sorted(unusable))}"
        )
    kept = {
        key: name
        for key, name in series.items()
        if key in used or (_is_product(key[2]) and key not in rotated)
    }
    if not kept:
        raise BadDataError(
            f"the files hold {listed(sorted(unusable))}, and only Z, R and T products can be "
            "measured. Import N and E together, to have them rotated; --components overrules."
        )
    return Choice(kept, rotated, remarks)


def _is_product(components: str) -> bool:
    return len(components) == 2 and set(components) <= _PARTS.keys()


def _parts_of(components: str) -> list[str]:
    return ["".join(letters) for letters in product(*(_PARTS[letter] for letter in components))]


def _to_rotate(ranks: Mapping[Key, float]) -> set[Key]:
    """The products whose parts are all there, and finer in time than the product itself."""
    rotated = set()
    for a, b in {key[:2] for key in ranks if not _is_product(key[2])}:
        for letters in product(_PARTS, repeat=2):
            components = "".join(letters)
            of_parts = [ranks.get((a, b, part), np.inf) for part in _parts_of(components)]
            if max(of_parts) < ranks.get((a, b, components), np.inf):
                rotated.add((a, b, components))
    return rotated


def products(rows: Sequence[Row], choice: Choice) -> Iterator[Row]:
    """The rows of Z, R and T: those that came so, and those rotated from rows of the same days."""
    together: dict[tuple[Any, ...], dict[str, Row]] = defaultdict(dict)
    for row in rows:
        if _is_product(row["components"]):
            yield row
        together[row["station_a"], row["station_b"], row["start_day"]][row["components"]] = row
    for (a, b, _), by_components in together.items():
        for components in map("".join, product(_PARTS, repeat=2)):
            if (a, b, components) in choice.rotated and set(
                _parts_of(components)
            ) <= by_components.keys():
                yield _rotated(components, by_components)


def _rotated(components: str, by_components: dict[str, Row]) -> Row:
    """R points from a to b at both ends, and T 90 degrees clockwise from it."""
    parts = {name: by_components[name] for name in _parts_of(components)}
    first = next(iter(parts.values()))
    if (
        len({(row["lag_start_s"], row["delta_s"], len(row["samples"])) for row in parts.values()})
        > 1
    ):
        raise BadDataError(
            f"the components of {first['station_a']} and {first['station_b']} differ in their lags."
        )
    [length], [azimuth], [back_azimuth] = geodesic(
        *(first[key] for key in ("lat_a", "lon_a", "lat_b", "lon_b"))
    )
    # Without a length, R points north, as it does in `correlate`.
    radials = np.radians([azimuth, back_azimuth + 180] if length else [0, 0])
    at_a, at_b = (
        _weights(letter, radial) for letter, radial in zip(components, radials, strict=True)
    )
    samples = sum(at_a[name[0]] * at_b[name[1]] * row["samples"] for name, row in parts.items())
    return first | {"components": components, "samples": samples}


def _weights(component: str, radial_rad: float) -> dict[str, float]:
    direction = radial_rad + np.pi / 2 * (component == "T")
    return {"Z": 1, "N": np.cos(direction), "E": np.sin(direction)}

"""Yao's text: two lines of longitude and latitude, and then lag, A to B and B to A.

Only its name can tell the stations, the components, and whether it is a Green's function.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sastrugi.catalog.formats import pair_names
from sastrugi.catalog.formats.correlations.correlation import (
    Correlation,
    File,
    Place,
    even_interval,
)
from sastrugi.catalog.formats.paths.layout import Source, are_numbers
from sastrugi.errors import BadDataError

NAME = "Yao's text"


def recognises(file: File) -> bool:
    """By two positions, and then three columns from lag 0."""
    head = Source(file.path, file.head).head[:4]
    widths = [len(words) for words in head]
    return (
        widths in ([2, 2, 3, 3], [3, 3, 3, 3])
        and all(map(are_numbers, head))
        and float(head[2][0]) == 0
    )


def read(file: File) -> Iterator[Correlation]:
    """The two sides are joined at lag 0."""
    source = Source(file.path, file.content)
    try:
        first, second, *lines = source.rows
        (lon_a, lat_a, *_), (lon_b, lat_b, *_) = (
            source.numbers(first, 2, 3),
            source.numbers(second, 2, 3),
        )
        lags_s, causal, acausal = np.array([source.numbers(line, 3) for line in lines]).T
    except BadDataError as error:
        raise BadDataError(str(error).removeprefix(f"{file.path.name}, ").rstrip(".")) from None
    yield Correlation(
        stations=pair_names.stations(file.path.name, known=file.listed),
        components=pair_names.components(file.path.name),
        samples=np.concatenate([acausal[:0:-1], causal]),
        delta_s=even_interval(lags_s),
        zero=len(lags_s) - 1,
        places=(Place(lat_a, lon_a), Place(lat_b, lon_b)),
    )

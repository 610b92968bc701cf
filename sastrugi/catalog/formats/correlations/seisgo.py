"""SeisGo's ASDF: ``AuxiliaryData/<A>_<B>/<channel>_<channel>``, much like NoisePy's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sastrugi.catalog.formats import pair_names
from sastrugi.catalog.formats.correlations import noisepy
from sastrugi.catalog.formats.correlations.correlation import Correlation, File

NAME = "SeisGo"


def recognises(file: File) -> bool:
    """By the attributes that NoisePy lacks."""
    return {"dt", "net", "sta"} <= noisepy.first_attributes(file).keys()


def read(file: File) -> Iterator[Correlation]:
    """Where a trace of one side has its lag 0 is not known."""
    for group, name, values, stated in noisepy.auxiliary(file):
        whole = replace(noisepy.base(values, stated), stations=_stations(stated, group))
        if str(stated.get("side", "A")).upper() != "A":
            whole = replace(whole, zero=None, has_late_zero=False)
        locations = stated.get("loc")
        channels = name.split("_") + (
            [str(one) for one in locations] if isinstance(locations, list) else []
        )
        yield from noisepy.windows(whole, channels, stated, None)


def _stations(stated: dict[str, Any], group: str) -> tuple[str, str] | None:
    networks, codes = stated.get("net"), stated.get("sta")
    if isinstance(networks, list) and isinstance(codes, list) and len(networks) == len(codes) == 2:
        return f"{networks[0]}.{codes[0]}", f"{networks[1]}.{codes[1]}"
    return pair_names.coded_stations(group)

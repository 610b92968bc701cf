"""The memory that one map takes, which grows with its paths and the cells that they cross."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import psutil

from sastrugi.engine.pools import WORKER_BYTES
from sastrugi.errors import SastrugiError
from sastrugi.steps.invert.settings import InvertSettings

# These are estimates, whose sum is set by the 1.7 GB of half a million bent rays. This one is
# the interpreter and a dense posterior.
_FIXED_BYTES = 0.55e9
# A path has its rows of `rays`, and a few dozen numbers in each round.
_BYTES_PER_PATH = 900
# A great circle's length in a cell, and its share of that on the search grid.
_STRAIGHT_BYTES_PER_CROSSING = 18
# Bent rays are held twice while they are put in order, and some of their points are kept.
_BENT_BYTES_PER_CROSSING = 30
# A fabric needs every point of each ray, and its direction in each cell.
_FABRIC_BYTES_PER_CROSSING = 90


def check_memory(
    distances_km: np.ndarray, cell_km: float, settings: InvertSettings, say: Callable[[str], None]
) -> None:
    """Announce maps of these (paths,) that need more than a usual worker has, and raise
    `SastrugiError` if this machine could not hold one even along great circles."""
    # A line crosses 4 / pi cells for each cell's width, on average over its directions.
    crossings = 4 / np.pi * distances_km.sum() / cell_km + len(distances_km)
    others = _FIXED_BYTES + _BYTES_PER_PATH * len(distances_km)
    if settings.anisotropy:
        others += _FABRIC_BYTES_PER_CROSSING * crossings
    straight = others + _STRAIGHT_BYTES_PER_CROSSING * crossings
    bent = others + _BENT_BYTES_PER_CROSSING * crossings
    least = bent if settings.rays == "bent" else straight
    most = straight if settings.rays == "straight" else bent
    if most <= WORKER_BYTES:
        return
    need = f"a map of {len(distances_km):,} paths needs about {least / 1e9:.1f} GB"
    if most > least:
        need += f", or {most / 1e9:.1f} GB if its rays bend"
    if least > (total := psutil.virtual_memory().total):
        raise SastrugiError(
            f"{need}, and this machine has {total / 1e9:.1f} GB.\n"
            "Raise invert.cell_km, or keep fewer paths with stricter cuts in [select]."
        )
    say(f"invert: {need}. Each worker makes one, so choose --workers to fit.")

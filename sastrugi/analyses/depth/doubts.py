"""What to point out about the profiles: the warnings of `depth`."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import median

import numpy as np

from sastrugi.analyses.depth.ice_sheets import ice_sheet_at
from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.catalog.store.database import working
from sastrugi.engine.study import Study
from sastrugi.sql import script
from sastrugi.wording import counted

# The best model splits a disagreement of the two waves between them, and hides part of it in its
# layers. Whole curves that still lie this many sigmas apart are no chance.
_WAVE_GAP_SIGMAS = 1
_WITHOUT_ICE = """
    SELECT site, latitude, longitude
    FROM depth_sites
    WHERE ice_km IS NULL AND latitude IS NOT NULL
    ORDER BY cell NULLS FIRST, site
"""


def of_waves(study: Study) -> Iterator[tuple[str, str]]:
    """Love and Rayleigh waves that no isotropic model fits together, or a lack of either."""
    with working(study, "depth_fits", "depth_sites") as database:
        gaps = database.sql(script("wave_gaps", __package__)).fetchall()
    if study.settings[DepthSettings].radial_anisotropy:
        if not gaps:
            yield "depth.radial_anisotropy", "no site has both waves, so there is no Vsh"
    elif shares := [share for share, sigmas in gaps if abs(sigmas) > _WAVE_GAP_SIGMAS]:
        gap = median(shares)
        pace = "fast" if gap > 0 else "slow"
        yield (
            "Love and Rayleigh waves",
            f"at {len(shares):,} of {counted(len(gaps), 'site')}, Love waves are {abs(gap):.1%} "
            f"too {pace} for the Rayleigh waves, as in radially anisotropic rock. One isotropic "
            "model of both then errs by more than its sigma, most of all in the Moho. "
            "Set depth.radial_anisotropy = true",
        )


def of_ice(study: Study) -> Iterator[tuple[str, str]]:
    """Sites on an ice sheet whose ice nobody has given."""
    with working(study, "depth_sites") as database:
        sites = database.sql(_WITHOUT_ICE).fetchnumpy()
    if not len(sites["site"]):
        return
    sheets = ice_sheet_at(np.asarray(sites["latitude"]), np.asarray(sites["longitude"]))
    for sheet in sorted(set(sheets) - {""}):
        first, *others = sites["site"][sheets == sheet]
        yield (
            f"{first} and {counted(len(others), 'other site')}" if others else first,
            f"no ice is given, though the {sheet} ice sheet lies there. Without it the curves fit "
            "as well, but the Moho can be 4 km off and the upper crust too slow. Set depth.ice_km, "
            "to 0 for bare rock, or bring a map with `sastrugi import cover`",
        )

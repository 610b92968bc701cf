"""Plan the inversion of each site's dispersion curves for shear velocity at depth."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from statistics import median

from sastrugi.analyses.depth.gather import gather_sites
from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import RUNS, Site
from sastrugi.analyses.depth.tables import SITE_TABLES
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.sql import script
from sastrugi.wording import counted

# A cell is quick, so several share a file. Empirical: larger batches make fewer files, and share
# the work among the cores less evenly.
_CELLS_PER_UNIT = 25
# The best model splits a disagreement of the two waves between them, and hides part of it in its
# layers. Whole curves that still lie this many sigmas apart are no chance.
_WAVE_GAP_SIGMAS = 1


def run(runner: Runner) -> None:
    """Gather the sites of ``depth.sites``, and invert those that are due."""
    sites = gather_sites(runner.study)
    named = [site for site in sites if site.cell is None]
    cells = [site for site in sites if site.cell is not None]
    invert_sites(runner, named, cells)


def invert_sites(runner: Runner, named: list[Site], cells: list[Site]) -> None:
    """Run the named sites' searches, and then make the profiles of all sites."""
    from sastrugi.analyses.depth import work

    study = runner.study
    searched = [] if study.settings[DepthSettings].method == "linearised" else named
    searches = [
        Unit(site.run_name(number), digest(site), work.search, (study, site, number))
        for site in searched
        for number in range(RUNS)
    ]
    runner.update(["depth_runs"], searches)
    batches = [[site] for site in named]
    for first in range(0, len(cells), _CELLS_PER_UNIT):
        batches.append(cells[first : first + _CELLS_PER_UNIT])
    summaries = [
        Unit(digest(batch[0].site), digest(batch), work.summarise, (study, batch))
        for batch in batches
    ]
    runner.update([table.name for table in SITE_TABLES], summaries)


def outcome(study: Study) -> str:
    """One line on the profiles and the flagged sites. Raises if there is no profile."""
    sites = study.read("depth_sites", ["status", "reason"]).to_pydict()
    counts = Counter(sites["status"])
    profiles = counts.pop("ok", 0)
    flagged = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    if not profiles:
        cause = "no cell has depth.min_hits rays"
        if flagged:
            cause = f"{flagged}, as in: {sites['reason'][0]}"
        raise SastrugiError(
            f"no site has a profile: {cause}.\n"
            "The tables `depth_sites` and `depth_fits` show each; check [depth]."
        )
    line = counted(profiles, "profile")
    if flagged:
        line += f"; flagged: {flagged}"
    return line


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """Love and Rayleigh waves that no isotropic model fits together."""
    with working(study, "depth_fits", "depth_sites") as database:
        gaps = database.sql(script("wave_gaps", __package__)).fetchall()
    if shares := [share for share, sigmas in gaps if abs(sigmas) > _WAVE_GAP_SIGMAS]:
        gap = median(shares)
        pace = "fast" if gap > 0 else "slow"
        yield (
            "Love and Rayleigh waves",
            f"at {len(shares):,} of {counted(len(gaps), 'site')}, Love waves are {abs(gap):.1%} "
            f"too {pace} for the Rayleigh waves, as in radially anisotropic rock. One isotropic "
            "model of both then errs by more than its sigma, most of all in the Moho. "
            'Set depth.waves = ["rayleigh"] for Vsv',
        )

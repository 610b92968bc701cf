"""Plan the inversion of each site's dispersion curves for shear velocity at depth."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import FEWEST_PERIODS, RUNS, Site
from sastrugi.analyses.depth.tables import DIRECT_TABLES, SITE_TABLES
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.wording import counted

# A cell is quick, so several share a file. Empirical: larger batches make fewer files, and share
# the work among the cores less evenly.
_CELLS_PER_UNIT = 25


def inputs(study: Study) -> str:
    """A hash of the imported maps of ice and water."""
    return digest(study.fingerprints("imported_cover"))


def run(runner: Runner) -> None:
    """Gather the sites of ``depth.sites``, and invert those that are due."""
    from sastrugi.analyses.depth.gather import gather_sites

    sites = gather_sites(runner.study)
    named = [site for site in sites if site.cell is None]
    cells = [site for site in sites if site.cell is not None]
    invert_sites(runner, named, cells)


def invert_sites(runner: Runner, named: list[Site], cells: list[Site]) -> None:
    """Run the named sites' searches, and then make the profiles of all sites."""
    from sastrugi.analyses.depth import direct, work

    study = runner.study
    settings = study.settings[DepthSettings]
    searches = [
        Unit(site.run_name(number), digest(site), work.search, (study, site, number))
        for site in (named if settings.named_method == "neighbourhood" else [])
        for number in range(RUNS)
    ]
    runner.update(["depth_runs"], searches)
    batches, tables, units = [[site] for site in named], list(SITE_TABLES), []
    periods_s = {point.period_s for site in cells for point in site.curves}
    if settings.cell_method == "direct" and len(periods_s) >= FEWEST_PERIODS:
        fingerprint = digest(cells, study.fingerprints("maps"), inputs(study))
        units.append(Unit("direct", fingerprint, direct.make_model, (study, cells)))
        tables += DIRECT_TABLES
    else:
        runner.update([table.name for table in DIRECT_TABLES], [])
        for first in range(0, len(cells), _CELLS_PER_UNIT):
            batches.append(cells[first : first + _CELLS_PER_UNIT])
    for batch in batches:
        units.append(Unit(digest(batch[0].site), digest(batch), work.summarise, (study, batch)))
    runner.update([table.name for table in tables], units)


def outcome(study: Study) -> str:
    """One line on the profiles and the flagged sites. Raises if there is no profile."""
    sites = study.read("depth_sites", ["status", "reason"]).to_pydict()
    counts = Counter(sites["status"])
    profiles = counts.pop("ok", 0)
    flagged = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    if not profiles:
        cause = "no cell has depth.min_hits rays of depth.waves"
        if flagged:
            cause = f"{flagged}, as in: {sites['reason'][0]}"
        raise SastrugiError(
            f"no site has a profile: {cause}.\n"
            "The tables `depth_sites` and `depth_fits` show each; check [depth]."
        )
    line = counted(profiles, "profile")
    for model in study.read("direct_model").to_pylist():
        line += (
            f"; the 3-D model lowers the rms residual of {counted(model['paths'], 'time')} "
            f"from {model['start_rms_s']:.3g} to {model['rms_s']:.3g} s"
        )
    if flagged:
        line += f"; flagged: {flagged}"
    return line


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    from sastrugi.analyses.depth import doubts

    yield from doubts.of_waves(study)
    yield from doubts.of_ice(study)

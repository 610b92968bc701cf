"""Plan the cuts, and the search for the paths inside each region."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.catalog.archive.listing import file_digest
from sastrugi.catalog.imports.account import block
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.select import rejections, rule_files
from sastrugi.steps.select.settings import SelectSettings
from sastrugi.wording import counted

# These bound the memory of a unit, to about half a gigabyte.
_ROWS_PER_UNIT = 250_000
_PAIRS_PER_UNIT = 250_000
_PARTNERS = """
    SELECT station_a, count(DISTINCT station_b)
    FROM measurements
    GROUP BY station_a
    ORDER BY station_a
"""
_FAILURES_BY_RULE = """
    SELECT rule, count(*) AS failures
    FROM cuts
    GROUP BY rule
    ORDER BY failures DESC, rule
"""


def inputs(study: Study) -> str:
    """A hash of the rejections file, the imported regions and the files that rules read."""
    regions = study.fingerprints("imported_regions")
    return digest(_rejections_digest(study), regions, rule_files.contents(study))


def run(runner: Runner) -> None:
    """The histogram of all measurements, and then their cuts and regions, part by part."""
    from sastrugi.steps.select import work

    study = runner.study
    settings, measured = study.settings[SelectSettings], study.fingerprints("measurements")
    runner.update(["histogram"], [Unit("all", digest(measured), work.count_bins, (study,))])

    sources = study.fingerprints("noise_sources") if settings.max_source_angle_deg else {}
    fingerprint = digest(measured, _rejections_digest(study), sources, rule_files.contents(study))
    rejected = rejections.read_rejections(study)
    parts = _runs(_rows_by_file(study), _ROWS_PER_UNIT)
    if not parts or rule_files.read_other_cuts(study):
        parts = [list(measured)]
    units = [
        Unit(f"{number:04d}", fingerprint, work.apply_cuts, (study, files, rejected))
        for number, files in enumerate(parts)
    ]
    runner.update(["cuts", "rays", "epoch_rays"], units)
    if settings.rejections and runner.tally.computed:
        runner.say("\n".join(block(settings.rejections, rejections.account(study))))

    fingerprint = digest(measured, study.fingerprints("imported_regions"))
    runner.update(["regions"], [Unit("all", fingerprint, work.list_regions, (study,))])
    with working(study, "measurements") as database:
        partners = dict(database.sql(_PARTNERS).fetchall())
    units = [
        Unit(f"{number:04d}", fingerprint, work.place_paths, (study, stations[0], stations[-1]))
        for number, stations in enumerate(_runs(partners, _PAIRS_PER_UNIT))
    ]
    runner.update(["region_paths"], units)


def _rows_by_file(study: Study) -> dict[str, int]:
    rows = {}
    for name in study.units("measurements"):
        with parquet.opened(study.path("measurements", name)) as file:
            rows[name] = file.metadata.num_rows
    return rows


def _runs(sizes: dict[str, int], most: int) -> list[list[str]]:
    """The names in their order, in runs whose `sizes` add up to no more than `most`, or of one."""
    runs: list[list[str]] = []
    total = 0
    for name, size in sizes.items():
        if not runs or total + size > most:
            runs.append([])
            total = 0
        runs[-1].append(name)
        total += size
    return runs


def outcome(study: Study) -> str:
    """How many measurements are kept, and how many fail each rule."""
    with working(study, "cuts") as database:
        counts = database.sql(_FAILURES_BY_RULE).fetchall()
    failed = ", ".join(f"{rule} {count:,}" for rule, count in counts)
    kept = study.count("rays") + study.count("epoch_rays")
    total = counted(study.count("measurements"), "measurement")
    if not kept:
        raise SastrugiError(
            f"all {total} were cut. Failures by rule: {failed}.\n"
            "Relax those rules in [select]; the table `cuts` has each value and threshold."
        )
    summary = f"{kept:,} of {total} kept"
    return f"{summary}; failed: {failed}" if failed else summary


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """Rejections that match nothing."""
    return rejections.warnings(study)


def _rejections_digest(study: Study) -> str:
    path = study.settings[SelectSettings].rejections
    return file_digest(study.folder, "select.rejections", path) if path else ""

"""Plan the cuts, and the search for the paths inside each region."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.catalog.archive.listing import file_digest
from sastrugi.catalog.imports.account import block
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.select import rejections, rule_files
from sastrugi.steps.select.settings import SelectSettings
from sastrugi.wording import counted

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
    """One unit for all cuts, and one for all regions."""
    from sastrugi.steps.select import work

    study = runner.study
    measured = study.fingerprints("measurements")
    cuts_by_angle = study.settings[SelectSettings].max_source_angle_deg
    sources = study.fingerprints("noise_sources") if cuts_by_angle else {}
    fingerprint = digest(measured, _rejections_digest(study), sources, rule_files.contents(study))
    cuts = Unit("all", fingerprint, work.apply_cuts, (study,))
    runner.update(["histogram", "cuts", "rays", "epoch_rays"], [cuts])
    if (path := study.settings[SelectSettings].rejections) and runner.tally.computed:
        runner.say("\n".join(block(path, rejections.account(study))))
    fingerprint = digest(measured, study.fingerprints("imported_regions"))
    regions = Unit("all", fingerprint, work.place_paths, (study,))
    runner.update(["regions", "region_paths"], [regions])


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

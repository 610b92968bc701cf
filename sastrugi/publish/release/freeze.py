"""Write a release, complete or not at all, and verify one."""

from __future__ import annotations

import csv
import hashlib
import json
import os
import platform
import re
import shutil
import uuid
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import connect, derived_views, sql_type
from sastrugi.catalog.store.layout import RELEASE_FILE
from sastrugi.catalog.store.parquet import FORMAT_VERSION
from sastrugi.engine import settings_file
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.steps.prepare import prepared

MANIFEST = "MANIFEST.sha256"
# As many as fit on a screen.
_MOST_PROBLEMS = 20


def release_folder(project: Path, name: str) -> Path:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", name):
        raise UsageError(
            f"{name!r} cannot name a release. Use letters, digits, dots, dashes and underscores."
        )
    return project / "releases" / name


def freeze(study: Study, name: str, with_prepared: bool) -> Path:
    """Everything is made from the copied tables, so the release agrees with itself."""
    target = release_folder(study.folder, name)
    if target.exists():
        raise UsageError(
            f"{target} exists, and a release is never overwritten. Choose another name."
        )
    draft = target.with_name(f".{name}.{uuid.uuid4().hex}.tmp")
    draft.mkdir(parents=True)
    try:
        _copy_tables(study, draft, with_prepared)
        _describe(study, draft, name)
        _write_dictionary(study, draft / "dictionary.csv")
        _export(Study(draft, study.registry, study.settings, study.recipes), study, name)
        sums = "".join(f"{_sha256(draft / path, sync=True)}  {path}\n" for path in _files(draft))
        (draft / MANIFEST).write_text(sums, encoding="utf-8")
        _sha256(draft / MANIFEST, sync=True)
        draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return target


def verify(folder: Path) -> int:
    """Returns the number of files, all of which match the manifest."""
    if not (folder / MANIFEST).is_file():
        raise UsageError(f"{folder} is not a release: it has no {MANIFEST}.")
    lines = (folder / MANIFEST).read_text(encoding="utf-8", errors="replace").splitlines()
    # Each line is a hash, two spaces and a path, as `sha256sum` writes them.
    listed = {path: sha256 for sha256, _, path in (line.partition("  ") for line in lines)}
    present = set(_files(folder)) - {MANIFEST}
    problems = [f"missing: {path}" for path in listed if path not in present]
    problems += [f"not in the manifest: {path}" for path in sorted(present - listed.keys())]
    problems += [
        f"changed: {path}"
        for path in listed
        if path in present and _sha256(folder / path) != listed[path]
    ]
    if problems:
        report = [f"{folder} does not match its manifest.", *problems[:_MOST_PROBLEMS]]
        if len(problems) > _MOST_PROBLEMS:
            report.append(f"and {len(problems) - _MOST_PROBLEMS} more")
        raise SastrugiError("\n".join(report))
    return len(listed)


def _copy_tables(study: Study, draft: Path, with_prepared: bool) -> None:
    before = [study.listing(step) for step in study.recipes]
    current = {recipe.recipe for recipe in study.recipes.values()}
    for name, table in study.tables.items():
        # Transfers are no result, and name hosts and accounts.
        if table.internal or name == "transfers" or (name == "prepared" and not with_prepared):
            continue
        for unit in study.units(name):
            if name != "recipes" or unit in current:
                copy = draft / study.path(name, unit).relative_to(study.folder)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(study.path(name, unit), copy)
    for unit in prepared.dropped(study) if with_prepared else ():
        copy = draft / study.path("prepared", unit).relative_to(study.folder)
        fingerprint = parquet.fingerprint_of(study.path("chunk_figures", unit))
        parquet.write(copy, prepared.remake(study, unit), fingerprint)
    if before != [study.listing(step) for step in study.recipes]:
        raise SastrugiError(
            "a run changed the tables while they were copied.\nTry again when it has ended."
        )


def _describe(study: Study, draft: Path, name: str) -> None:
    required = (
        re.split(r"[^\w-]", line)[0]
        for line in metadata.requires("sastrugi") or ()
        if ";" not in line
    )
    versions = {package: metadata.version(package) for package in ("sastrugi", *required)}
    description = {
        "format": FORMAT_VERSION,
        "name": name,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "recipes": [asdict(recipe) for recipe in study.recipes.values()],
        "versions": {"python": platform.python_version(), **versions},
    }
    (draft / RELEASE_FILE).write_text(json.dumps(description, indent=1), encoding="utf-8")
    (draft / settings_file.FILE_NAME).write_text(
        settings_file.render(study.settings), encoding="utf-8"
    )


def _write_dictionary(study: Study, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(("table", "column", "type", "meaning"))
        for title, table in study.tables.items():
            if not table.internal:
                rows.writerow((title, "", "table", table.comment))
                rows.writerows(
                    (title, column, sql_type(kind), text) for column, kind, text in table.columns
                )
        for title, (comment, columns) in derived_views(study.schema).items():
            rows.writerow((title, "", "view", comment))
            rows.writerows((title, column, "", text) for column, text in columns.items())


def _export(release: Study, project: Study, name: str) -> None:
    from sastrugi.publish.release import citation, geocsv, inventory, stacks
    from sastrugi.publish.report.page import write_report

    stacks.write_traces(release)
    with connect(release) as database:
        stacks.write_waveforms(release, database)
        inventory.write_stationxml(release, database, project.read("response_documents"))
        geocsv.write_measurements(release.folder / "measurements.csv", database)
        for step in release.registry.steps.values():
            if step.exports:
                step.load(step.exports)(release, database, name)
        citation.write_citation(release, database, name)
    write_report(release, release.folder / "report.html", name)


def _files(folder: Path) -> list[str]:
    return sorted(
        path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()
    )


def _sha256(path: Path, sync: bool = False) -> str:
    if sync:
        with path.open("rb+") as written:
            os.fsync(written.fileno())
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

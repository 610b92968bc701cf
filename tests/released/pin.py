"""Pin the checked-out code as a release: ``python -m tests.released.pin``.

It writes ``tests/released/<version>/``, which never changes afterwards:

``study.tar.xz``
    The tiny study and its release, with the files' times to the nanosecond.
``answers.json``
    What that code showed: each preset's settings and recipes, and the rows in each table.
``surface.txt``
    Its commands, flags, Python signatures, settings, columns and routes.
"""

import json
import os
import tarfile
import tempfile
from pathlib import Path

import sastrugi

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/study.tar.xz"))
_TIME = "sastrugi.mtime_ns"


def unpack(release, folder):
    """The pinned study as it was written. What is due depends on the files' exact times."""
    with tarfile.open(release / "study.tar.xz") as archive:
        for member in archive:
            path = folder / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
            os.utime(path, ns=(int(member.pax_headers[_TIME]),) * 2)
    return sastrugi.open(folder)


def row_counts(project):
    with project.connect() as database:
        names = [name for (name,) in database.sql("SHOW TABLES").fetchall()]
        return {
            name: database.sql(f"SELECT count(*) FROM {name}").fetchall()[0][0] for name in names
        }


def _pack(folder, path):
    with tarfile.open(path, "w:xz", format=tarfile.PAX_FORMAT, preset=9) as archive:
        for file in sorted(one for one in folder.rglob("*") if one.is_file()):
            member = tarfile.TarInfo(file.relative_to(folder).as_posix())
            member.size = file.stat().st_size
            member.pax_headers = {_TIME: str(file.stat().st_mtime_ns)}
            with file.open("rb") as content:
                archive.addfile(member, content)


def _preset(name, folder):
    project = sastrugi.init(folder / name, preset=name)
    recipes = {step: recipe.recipe for step, recipe in project._study().recipes.items()}
    return {"recipes": recipes, "settings": project.settings}


def main():
    from tests.released import tiny_study
    from tests.released.surface import surface

    target = HERE / sastrugi.__version__
    if target in RELEASES:
        raise SystemExit(f"{sastrugi.__version__} is pinned already.")
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        project = tiny_study.write(Path(scratch) / "study")
        release = project.folder / "releases" / "v1"
        answers = {
            "presets": {
                name: _preset(name, Path(scratch)) for name in ("regional", "antarctic", "local")
            },
            "project": row_counts(project),
            "release": row_counts(sastrugi.open(release)),
        }
        (target / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")
        (target / "surface.txt").write_text("\n".join(surface(release)) + "\n")
        _pack(project.folder, target / "study.tar.xz")


if __name__ == "__main__":
    main()

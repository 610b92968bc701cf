"""An upgrade hides nothing. Each test edits a copy of the package into a later version."""

import re
import shutil

import pyarrow.parquet as pq
import pytest

import sastrugi
from sastrugi.registry import REGISTRY
from tests.archive import rows
from tests.edited_package import EditedPackage
from tests.released import tiny_study
from tests.released.pin import RELEASES, unpack

COUNTS = "SELECT " + ", ".join(
    f"(SELECT count(*) FROM {table}) AS {table}"
    for table in ("stacks", "measurements", "rays", "maps", "profiles", "velocity_changes")
)


@pytest.fixture(scope="module")
def up_to_date(tmp_path_factory):
    project = unpack(RELEASES[0], tmp_path_factory.mktemp("tiny"))
    tiny_study.run_everything(project)
    project.gc()
    return project


@pytest.fixture
def project(up_to_date, tmp_path):
    return sastrugi.open(shutil.copytree(up_to_date.folder, tmp_path / "study"))


@pytest.fixture
def later(project, tmp_path):
    return EditedPackage(tmp_path / "later", project)


def raise_version(package, step):
    version = REGISTRY.steps[step].version
    package.replace(f"steps/{step}/__init__.py", f"version={version},", f"version={version + 1},")
    return version


def leave_to_the_preset(project, key):
    path = project.folder / "sastrugi.toml"
    path.write_text(re.sub(rf"^{key} = .*\n", "", path.read_text(), flags=re.MULTILINE))


def test_after_a_new_version_the_results_stay_in_view_until_a_run_replaces_them(project, later):
    before, version = rows(project, COUNTS), raise_version(later, "measure")
    assert all(before[0])
    due = later.due()
    assert list(due) == ["measure", "select", "invert", "depth", "convergence"]
    assert f"measure is now at version {version + 1}, not {version}" in due["measure"]
    assert "a step before it has changed" in due["invert"]
    assert "not up to date: measure, select" in later("release", "v2", status=1).stderr
    later("gc")
    assert later.rows(COUNTS) == before
    assert later.run("measure") == ["measure"]
    later("gc")
    assert later.rows(COUNTS) == before
    assert later.run() == ["select", "invert"]
    assert list(later.due()) == ["depth", "convergence"]
    later("gc")
    assert later.rows(COUNTS) == before
    versions = "SELECT DISTINCT version FROM history.measurements JOIN recipes USING (recipe)"
    assert later.rows(versions) == [(version + 1,)]


def test_results_of_other_settings_never_stand_in(project, later):
    raise_version(later, "stack")
    project.configure({"measure.alpha": 30})
    [(stacks, *others)] = later.rows(COUNTS)
    assert stacks == 11
    assert others == [0] * 5  # `monitor` borrows the settings of `measure`


def test_a_changed_default_makes_its_step_due(project, later):
    before = rows(project, COUNTS)
    later.replace("steps/select/settings.py", 'setting(2, "Least path', 'setting(6, "Least path')
    assert later.due() == {}  # the project's file states the old value
    leave_to_the_preset(project, "min_wavelengths")
    assert "select.min_wavelengths is now 6 by default, not 2" in later.due()["select"]
    assert later.rows(COUNTS) == before
    project.configure({"select.min_wavelengths": 6})  # the user's choice, this time
    assert later.rows("SELECT count(*) FROM rays") == [(0,)]
    leave_to_the_preset(project, "min_wavelengths")
    assert later.run("select") == ["select"]
    assert later.rows("SELECT min(wavelengths) >= 6 FROM rays") == [(True,)]


def test_a_deleted_choice_is_no_upgrade(project):
    leave_to_the_preset(project, "min_ridge_snr")  # 4 in this study, which no release had
    assert rows(project, "SELECT count(*) FROM rays") == [(0,)]


def test_a_new_setting_makes_its_step_due_unless_it_is_neutral(project, later):
    file, last = "steps/invert/settings.py", "    seed: Count"
    later.replace(
        file,
        "from typing import",
        "from sastrugi.engine.setting_types import Neutral\nfrom typing import",
    )
    later.replace(
        file, last, f'    wobble: Annotated[bool, Neutral(False)] = setting(False, "")\n{last}'
    )
    assert later.due() == {}
    later.replace(file, "wobble: Annotated[bool, Neutral(False)]", "wobble: bool")
    assert "invert.wobble is new" in later.due()["invert"]
    assert later.rows(COUNTS) == rows(project, COUNTS)


def test_new_columns_and_tables_read_as_null_and_empty(project, later):
    raise_version(later, "stack")
    later.replace("steps/stack/tables.py", "*STACK,", '("mood", FLOATS, ""), *STACK,')
    later.replace("steps/stack/tables.py", "TABLES = (", 'TABLES = (Table("moods", "", STACK), ')
    for table in ("stacks", "history.stacks"):
        assert later.rows(f"SELECT count(*), count(mood) FROM {table}") == [(11, 0)]
    assert later.rows("SELECT count(*) FROM moods") == [(0,)]


def test_files_of_several_versions_make_one_table(project):
    [path] = project.folder.glob("tables/events/*.parquet")
    pq.write_table(pq.ParquetFile(path).read().drop_columns("magnitude"), path.with_stem("0"))
    assert rows(project, "SELECT count(*), count(magnitude) FROM events") == [(10, 5)]
    assert project._study().read("events", ["magnitude"])[0].null_count == 5

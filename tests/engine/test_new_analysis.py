"""A new analysis is one folder and one entry in the registry."""

import shutil
from pathlib import Path

import pytest

from tests.archive import rows
from tests.edited_package import EditedPackage
from tests.released import tiny_study
from tests.released.pin import RELEASES, unpack


@pytest.fixture
def extended(tmp_path):
    package = EditedPackage(tmp_path / "extended", unpack(RELEASES[0], tmp_path / "study"))
    shutil.copytree(Path(__file__).with_name("longest"), package.folder / "analyses" / "longest")
    package.replace("registry.py", '"ice"', '"ice", "longest"')
    return package


def test_it_gets_a_command_a_setting_a_table_a_figure_and_a_part_of_the_report(extended):
    project = extended.project
    tiny_study.run_everything(project)
    query = "SELECT max(distance_km) FROM pairs WHERE 'XX.S0' IN (station_a, station_b)"
    [(longest_km,)] = rows(project, query)
    assert "Find each station's longest pair." in extended("--help").stdout
    assert "enough_km = 100" in extended("config", "show").stdout
    assert extended.run("longest") == ["longest"]
    assert extended.rows("FROM longest_pairs")[0] == ("XX.S0", pytest.approx(longest_km), True)
    assert extended.due() == {}
    assert Path(extended("plot", "longest").stdout.strip()).stat().st_size > 5000
    release = Path(extended("release", "v2").stdout.strip())
    part = (release / "report.html").read_text().partition("Longest pairs</h2>")[2]
    assert f"{longest_km:g}" in part.partition("<h2")[0]
    assert "sastrugi plot longest" in part.partition("<h2")[0]
    assert "longest_pairs,enough" in (release / "dictionary.csv").read_text()
    assert list(release.glob("tables/longest_pairs/*/all.parquet"))


@pytest.mark.slow
def test_its_warnings_are_shown_and_follow_its_recipe(extended):
    extended("config", "set", "longest.enough_km=300")
    printed = extended("longest", "--workers", 2).stderr
    [(step, station, message)] = extended.rows("FROM warnings")
    assert (step, station) == ("longest", "XX.S1")
    assert f"warning: XX.S1: {message}" in printed
    assert f"warning: XX.S1: {message}" in extended("status").stdout
    page = Path(extended("report").stdout.strip()).read_text()
    assert "its longest pair is &lt;" in page.partition("Warnings</h2>")[2]
    extended("config", "set", "longest.enough_km=1")
    assert extended.rows("FROM warnings") == []
    extended("gc")
    assert not list(extended.project.folder.glob("tables/warnings/*"))


def test_it_cannot_read_settings_that_its_recipe_does_not_cover(extended):
    file = "analyses/longest/plan.py"
    extended.replace(
        file,
        "from .settings",
        "from sastrugi.steps.stack.settings import StackSettings\nfrom .settings",
    )
    extended.replace(file, "[LongestSettings].enough_km", "[StackSettings].power")
    assert "[stack] is not in this step's recipe" in extended("longest", status=1).stderr
    extended.replace("analyses/longest/__init__.py", "version=1,", 'version=1, borrows=("stack",),')
    assert extended.run("longest") == ["longest"]
    extended("config", "set", "stack.power=1")
    assert extended.run("longest") == ["longest"]

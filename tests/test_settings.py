"""No setting is dead: each changes a table, a file or where the work is done."""

import json
import shutil
from pathlib import Path

import netCDF4
import pytest

import sastrugi
from tests.archive import rows, value
from tests.setting_cases import CASES
from tests.setting_studies import flawed, two_waves

# Each setting's value, and the attribute of a released map that must hold it.
RELEASE = {
    "release.title": ("Beneath the firn", "title"),
    "release.summary": ("One path.", "summary"),
    "release.authors": (["A. Skua"], "author_name"),
    "release.institution": ("The Floe Institute", "author_institution"),
    "release.reference": ("Skua (2020), Firn Letters 1", "reference"),
    "release.doi": ("10.1234/firn", "reference_pid"),
    "release.licence": ("CC-BY-4.0", "license"),
}
WITH_A_TEST_BY_NAME = {"preset", "cluster.scheduler"}


class Studies:
    """Writes each study once, and runs it once for each set of given settings."""

    def __init__(self, new_folder):
        self.new_folder, self.written, self.bases = new_folder, {}, {}

    def original(self, write):
        if write not in self.written:
            self.written[write] = write(self.new_folder(write.__name__))
        return self.written[write]

    def base(self, write, given, step):
        key = write, repr(given), step
        if key not in self.bases:
            self.bases[key] = self.changed(self.original(write), given, step)
        return self.bases[key]

    def changed(self, project, settings, step):
        """A copy of `project`, run with other settings."""
        folder = self.new_folder("changed") / "study"
        shutil.copytree(project.folder, folder, ignore=shutil.ignore_patterns("releases"))
        copy = sastrugi.open(folder)
        copy.configure({name: inside(folder, wanted) for name, wanted in settings.items()})
        copy.run(step, workers=1, quiet=True)
        return copy


def inside(folder, wanted):
    """A setting's value, with its paths made to start at `folder`."""
    if isinstance(wanted, list):
        return [inside(folder, item) for item in wanted]
    return folder / wanted if isinstance(wanted, Path) else wanted


def answer(project, query):
    return rows(project, f"FROM ({query}) ORDER BY ALL")


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    return Studies(tmp_path_factory.mktemp)


def test_every_setting_has_a_case(tmp_path):
    names = set()
    for heading, section in sastrugi.init(tmp_path).settings.items():
        names |= {f"{heading}.{key}" for key in section} if isinstance(section, dict) else {heading}
    assert names == {case.setting for case in CASES} | set(RELEASE) | WITH_A_TEST_BY_NAME


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.setting)
def test_no_setting_is_dead(studies, case):
    heading = case.setting.split(".")[0]
    step = case.until or {"data": "scan"}.get(heading, heading)
    base = studies.base(case.study, case.given, step)
    changed = studies.changed(base, {case.setting: case.value}, step)
    after = answer(changed, case.query)
    # Compared as text, since NaN differs even from itself.
    is_dead = repr(after) == repr(answer(base, case.query))
    assert not is_dead
    if case.expected is None:
        assert any(cell is not None for row in after for cell in row)
    elif isinstance(case.expected, str):
        assert after == answer(changed, case.expected)
    else:
        assert after == case.expected
    shutil.rmtree(changed.folder)


@pytest.fixture(scope="module")
def release(studies):
    settings = {name: wanted for name, (wanted, _) in RELEASE.items()}
    one_map = {"invert.min_rays": 1, "select.rules": {"rest": "period_s != 20 OR wave = 'love'"}}
    return studies.changed(studies.original(two_waves), settings | one_map, "invert").release("v1")


@pytest.mark.parametrize("name", RELEASE)
def test_a_release_setting_reaches_the_maps(release, name):
    wanted, attribute = RELEASE[name]
    [path] = release.glob("models/*-rayleigh-group-*.nc")
    with netCDF4.Dataset(path) as file:
        assert "".join(wanted) in file.getncattr(attribute)


def test_the_release_settings_reach_the_citation_and_the_report(release):
    citation = json.loads((release / "CITATION.cff").read_text())
    report = (release / "report.html").read_text(encoding="utf-8")
    keys = {"title": "title", "summary": "abstract", "doi": "doi", "licence": "license"}
    for name, key in keys.items():
        assert citation[key] == RELEASE[f"release.{name}"][0]
    assert citation["authors"] == [{"name": "A. Skua"}]
    for name in ("title", "summary", "authors"):
        assert "".join(RELEASE[f"release.{name}"][0]) in report


def test_the_preset_decides_what_is_not_set(studies, tmp_path):
    raw, steps_s = studies.original(flawed).folder / "raw", {}
    for preset in ("regional", "antarctic"):
        settings = {"prepare.min_coverage": 0.01}
        project = sastrugi.init(tmp_path / preset, preset=preset, waveforms=raw, settings=settings)
        project.run("prepare", workers=1, quiet=True)
        steps_s[preset] = value(project, "SELECT DISTINCT delta_s FROM prepared")
    assert steps_s == {"regional": 1, "antarctic": 2}


def test_the_scheduler_gets_the_work(studies):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        settings = {"cluster.scheduler": cluster.scheduler_address}
        project = studies.changed(studies.original(flawed), settings, "correlate")
        assert cluster.workers[0].state.executed_count > 0
    assert value(project, "SELECT count(*) FROM correlations") > 0

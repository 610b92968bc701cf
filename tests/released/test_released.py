"""The two promises: what a release offered still works, and what it wrote still opens."""

import json
from dataclasses import replace

import pytest

import sastrugi
from sastrugi.engine.definitions import sections_of
from sastrugi.engine.recipes import recipes_for
from sastrugi.engine.settings_file import validate
from sastrugi.registry import REGISTRY
from tests.archive import command, rows
from tests.released import tiny_study
from tests.released.pin import RELEASES, row_counts, unpack
from tests.released.surface import surface

# By step and version, what it rested on under the presets, where that has changed since.
FORMER_NEEDS = {("depth", 1): ("select",)}
# Settings that came after 0.1.0 and whose default is not what that release did.
FORMER_BEHAVIOUR = {
    "measure": {"source_correction": False},
    "select": {"min_ridge_span": 0, "max_group_over_phase": 0, "max_over_neighbours": 0},
    "invert": {"rays": "straight"},
    "spac": {"source_correction": False},
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def pinned(request):
    return request.param


@pytest.fixture
def answers(pinned):
    return json.loads((pinned / "answers.json").read_text())


@pytest.fixture
def project(pinned, tmp_path):
    return unpack(pinned, tmp_path / "study")


@pytest.fixture
def release(project):
    return sastrugi.open(project.folder / "releases" / "v1")


def test_the_first_release_is_pinned():
    assert RELEASES[0].name == "0.1.0"


def test_nothing_that_a_program_can_use_is_gone(pinned, release):
    today = set(surface(release.folder))
    promised = (pinned / "surface.txt").read_text().splitlines()
    assert [line for line in promised if line not in today] == []


@pytest.mark.parametrize("preset", ["regional", "antarctic", "local"])
def test_a_released_version_and_its_settings_give_the_released_recipes(project, answers, preset):
    versions = dict(rows(project, "SELECT step, version FROM recipes"))

    def as_released(step):
        step = replace(step, version=versions.get(step.name, 1))
        return replace(step, needs=FORMER_NEEDS.get((step.name, step.version), step.needs))

    chain, analyses = (
        tuple(map(as_released, steps)) for steps in (REGISTRY.chain, REGISTRY.analyses)
    )
    pinned = answers["presets"][preset]
    values = pinned["settings"] | {
        heading: former | pinned["settings"][heading]
        for heading, former in FORMER_BEHAVIOUR.items()
    }
    settings = validate(values, sections_of(REGISTRY))
    recipes = recipes_for(replace(REGISTRY, chain=chain, analyses=analyses), settings)
    assert {step: recipes[step].recipe for step in pinned["recipes"]} == pinned["recipes"]


@pytest.mark.parametrize("preset", ["regional", "antarctic", "local"])
def test_the_released_defaults_are_on_record(pinned, answers, preset):
    record = json.loads(REGISTRY.released_defaults.read_text())
    whole, changes = record["0.1.0"]["regional"], record[pinned.name].get(preset, {})
    for heading, values in answers["presets"][preset]["settings"].items():
        if heading not in ("preset", "cluster", "release"):
            assert whole.get(heading, {}) | changes.get(heading, {}) == values


def test_the_project_and_its_release_show_all_their_rows(project, release, answers):
    for folder, expected in ((project, answers["project"]), (release, answers["release"])):
        counts = row_counts(folder)
        assert {table: counts[table] for table in expected} == expected


def test_the_project_repeats_only_the_steps_that_have_a_new_recipe(project):
    stored = dict(rows(project, "SELECT step, recipe FROM recipes"))
    versions = dict(rows(project, "SELECT step, version FROM recipes"))
    study = project._study()
    changed = {
        step
        for step in stored
        if any(versions.get(name) != REGISTRY.steps[name].version for name in study.lineage(step))
    }
    states = {step["step"]: step["state"] for step in project.status()}
    assert states == {step: "due" if step in changed else "done" for step in stored}
    computed = tiny_study.run_everything(project)
    assert {step for step, units in computed.items() if units} == changed
    assert {step["state"] for step in project.status()} == {"done"}


def test_the_project_can_be_explained_drawn_and_released(project):
    assert "Rayleigh phase velocity" in project.why("XX.S0", "XX.S2")
    assert all(path.stat().st_size > 10_000 for path in project.plot())
    tiny_study.run_everything(project)
    project.release("v2")
    assert project.verify_release("v2") > 50


def test_the_release_is_whole_and_can_be_drawn(project, release, tmp_path):
    assert project.verify_release("v1") > 50
    assert {step["state"] for step in release.status()} == {"frozen"}
    assert "no map explains it" in release.why("YY.P0", "YY.P1")
    done = command("-C", release.folder, "plot", "profile", "--output", tmp_path / "profile.png")
    assert done.returncode == 0, done.stderr

"""`gc --prepared`: nothing becomes due, and later work remakes the days that it needs."""

import os
import shutil

import pytest

import sastrugi
from sastrugi.catalog.store import garbage
from sastrugi.publish.release import freeze
from sastrugi.steps.prepare import prepared
from tests.archive import command, contents, value
from tests.engine.test_overlapping_runs import interrupted
from tests.long_archive import DAYS, TABLES, LongArchive, run, written


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    archive = LongArchive.create(tmp_path_factory.mktemp("dropping"))
    run(archive.project)
    return archive


@pytest.fixture
def kept(original, tmp_path):
    return original.copy(tmp_path / "kept")


@pytest.fixture
def dropped(original, tmp_path):
    archive = original.copy(tmp_path / "dropped")
    size_bytes = sum(path.stat().st_size for path in archive.folder.glob("tables/prepared/*/*"))
    assert archive.project.gc(prepared=True) == size_bytes
    return archive


def states(project):
    return [step["state"] for step in project.status()[:4]]


def test_nothing_becomes_due(kept):
    project, before = kept.project, contents(kept.project, TABLES)
    assert "freed 0.3 MB" in command("-C", kept.folder, "gc", "--prepared").stderr
    assert states(project) == ["done"] * 4
    assert project.status()[1]["detail"].endswith("the samples of 6 days are dropped")
    assert value(project, "SELECT count(*) FROM prepared") == 0
    assert not any(run(project).values())
    assert not any(run(project, verify=True).values())
    assert project.gc() == project.gc(prepared=True) == 0
    shutil.rmtree(kept.folder / "tables/completed")
    assert not any(run(project).values())
    assert contents(project, TABLES) == before


def test_the_days_come_back_without_the_list_of_those_dropped(original, dropped):
    shutil.rmtree(dropped.folder / "tables/dropped_days")
    assert run(dropped.project) == {"scan": 0, "prepare": len(DAYS), "correlate": 0, "stack": 0}
    assert contents(dropped.project, ["prepared"]) == contents(original.project, ["prepared"])
    assert "dropped" not in dropped.project.status()[1]["detail"]


def a_day_in_a_substack(archive):
    archive.record(DAYS[-1] + 1)


def a_station_in_a_substack(archive):
    archive.record(DAYS[2] + 1, stations=[0, 9])


def other_settings(archive):
    archive.project.configure({"correlate.whiten": False})


@pytest.mark.parametrize(
    ("change", "days", "stored"),
    [(a_day_in_a_substack, 2, 1), (a_station_in_a_substack, 1, 1), (other_settings, 6, 0)],
)
def test_later_work_remakes_just_the_days_it_needs(kept, dropped, capsys, change, days, stored):
    for archive in (kept, dropped):
        change(archive)
        run(archive.project, quiet=False)
    assert capsys.readouterr().err.count(f"correlate: remaking {days} dropped day") == 1
    assert contents(dropped.project, TABLES) == contents(kept.project, TABLES)
    assert len(written(dropped.project, "prepared")) == stored
    assert states(dropped.project) == ["done"] * 4


def test_an_analysis_remakes_the_days_too(kept, dropped, capsys):
    for archive in (kept, dropped):
        archive.project.configure({"beam.window_s": 4000})
        run(archive.project, "beam", quiet=False)
    assert capsys.readouterr().err.count("beam: remaking 6 dropped days") == 1
    assert contents(dropped.project, ["beams"]) == contents(kept.project, ["beams"])


def test_a_release_can_have_the_dropped_days(original, dropped, tmp_path):
    freeze._copy_tables(dropped.project._study(), tmp_path / "release", with_prepared=True)
    shutil.copy(dropped.folder / "sastrugi.toml", tmp_path / "release")
    release = sastrugi.open(tmp_path / "release")
    assert contents(release, ["prepared"]) == contents(original.project, ["prepared"])


def test_days_are_not_dropped_before_they_are_correlated(kept):
    a_day_in_a_substack(kept)
    run(kept.project, "prepare")
    with pytest.raises(sastrugi.SastrugiError, match="Run `sastrugi correlate` first"):
        kept.project.gc(prepared=True)
    assert len(written(kept.project, "prepared")) == len(DAYS) + 1


def test_without_the_archive_nothing_is_dropped_or_lost(kept, dropped):
    before = contents(kept.project, TABLES)
    for archive in (kept, dropped):
        (archive.folder / "raw").rename(archive.folder / "away")
        (archive.folder / "raw").mkdir()
    with pytest.raises(sastrugi.SastrugiError, match="Nothing was changed"):
        kept.project.gc(prepared=True)
    with pytest.raises(sastrugi.SastrugiError, match="Nothing was changed"):
        run(dropped.project)
    assert contents(dropped.project, TABLES) == before


def test_a_raw_file_that_goes_during_a_run_costs_no_correlation(kept, dropped):
    before, path = contents(dropped.project, ["correlations"]), dropped.path(DAYS[-1])
    for archive in (kept, dropped):
        a_day_in_a_substack(archive)
        run(archive.project, "prepare")
    with pytest.raises(sastrugi.SastrugiError, match=f"were dropped, and {path} cannot be read"):
        interrupted(dropped.project, 1, lambda: path.rename(dropped.folder / "away"))
    assert contents(dropped.project, ["correlations"]) == before
    (dropped.folder / "away").rename(path)
    for archive in (kept, dropped):
        run(archive.project)
    assert contents(dropped.project, TABLES) == contents(kept.project, TABLES)


def test_raw_records_that_changed_without_a_trace_are_not_taken_for_the_old_ones(dropped):
    path, study = dropped.path(DAYS[0]), dropped.project._study()
    state, content = path.stat(), path.read_bytes()
    path.write_bytes(content[:1024] + bytes(512) + content[1536:])
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))
    with pytest.raises(sastrugi.SastrugiError, match=r"no longer give the day .* for XX.S0"):
        prepared.read(study, ["2020-03-01_000"], ["XX.S0"])


def test_a_gc_that_is_killed_leaves_nothing_to_compute(kept, monkeypatch):
    remove = garbage.remove_file

    def remove_one(path):
        remove(path)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(garbage, "remove_file", remove_one)
        kept.project.gc(prepared=True)
    assert not any(run(kept.project).values())
    assert kept.project.status()[1]["detail"].endswith("the samples of 1 day are dropped")


@pytest.mark.parametrize("moment", [1, 3, 4, 9])
def test_days_may_be_dropped_under_a_run(original, kept, tmp_path, moment):
    expected = original.copy(tmp_path / "undisturbed")
    for archive in (kept, expected):
        other_settings(archive)
    run(expected.project)

    def drop_under_the_former_settings():
        kept.project.configure({"correlate.whiten": True})
        kept.project.gc(prepared=True)
        other_settings(kept)

    assert interrupted(kept.project, moment, drop_under_the_former_settings)
    assert contents(kept.project, TABLES) == contents(expected.project, TABLES)
    assert states(kept.project) == ["done"] * 4

"""Runs that overlap with each other, or with `gc`, at chosen and at random moments."""

import contextlib
import random
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sastrugi
from sastrugi.catalog.store import parquet
from tests.archive import PLACES, Archive, contents, rows, trace

TABLES = ("files", "chunks", "prepared", "pairs", "correlations", "stacks")
SETTINGS = {
    "prepare.sampling_rate_hz": 0.125,
    "prepare.period_band_s": [20, 50],
    "prepare.min_coverage": 0.05,
    "correlate.substack_days": 5,
    # Its results are copied out of the workspace, which the threads of one process would share.
    "correlate.method": "ccgn",
    "stack.method": "linear",
}


def run(project, **options):
    return project.run("stack", workers=1, quiet=True, **options)


@pytest.fixture(scope="module")
def twelve_days(tmp_path_factory):
    archive, noise = Archive(tmp_path_factory.mktemp("days")), np.random.default_rng(0)
    names = [f"XX.S{number}..LHZ" for number in range(3)]
    for name, place in zip(names, PLACES, strict=False):
        archive.describe(name, place)
    for day in range(12):
        traces = [trace(name, noise.normal(0, 100, 1000), 0.125, 86_400 * day) for name in names]
        archive.write(*traces, name=f"day{day + 1}")
    return archive.run("stack", SETTINGS)


@pytest.fixture(scope="module")
def ten_days(twelve_days, tmp_path_factory):
    """Finished with ten days. The eleventh is in the archive, and the twelfth lies aside."""
    project = copy_of(twelve_days, tmp_path_factory.mktemp("ten") / "study")
    for name in ("day11", "day12"):
        (project.folder / "raw" / name).rename(project.folder / name)
    run(project)
    deliver(project, "day11")
    return project


def copy_of(project, folder):
    return sastrugi.open(shutil.copytree(project.folder, folder))


def deliver(project, name):
    (project.folder / name).rename(project.folder / "raw" / name)


@contextlib.contextmanager
def before_each_write(action):
    write = parquet.write

    def act_and_write(*arguments, **options):
        action()
        write(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parquet, "write", act_and_write)
        yield


def interrupted(project, moment, action):
    """Run, and do `action` before the write of this number. False if there are fewer writes."""
    writes = 0

    def count():
        nonlocal writes
        writes += 1
        if writes == moment:
            action()

    with before_each_write(count):
        run(project)
    return writes >= moment


def assert_whole(project, expected):
    assert rows(project, "SELECT DISTINCT days FROM stacks") == [(12,)]
    assert contents(project, TABLES[1:]) == contents(expected, TABLES[1:])
    assert [step["state"] for step in project.status()[:4]] == ["done"] * 4
    assert not any(run(project, verify=True).values())


@pytest.mark.parametrize("moment", range(1, 25))
def test_an_older_run_that_ends_last_leaves_the_newer_ones_days(
    ten_days, twelve_days, tmp_path, moment
):
    project = copy_of(ten_days, tmp_path / "study")

    def newer_run():
        deliver(project, "day12")
        run(project)

    if not interrupted(project, moment, newer_run):
        assert moment > 15
        newer_run()
    assert_whole(project, twelve_days)


def test_an_older_run_takes_up_a_folder_that_was_added_meanwhile(ten_days, twelve_days, tmp_path):
    project = copy_of(ten_days, tmp_path / "study")

    def newer_run():
        project.configure({"data.waveforms": ["raw", "day12"]})
        run(project)

    assert interrupted(project, 12, newer_run)
    assert_whole(project, twelve_days)


class Turns:
    """Lets one of two threads go at a time, and changes between them at random."""

    def __init__(self, seed):
        self.random, self.changed = random.Random(seed), threading.Condition()
        self.turn, self.ended, self.local = 0, set(), threading.local()

    def play(self, number, action):
        self.local.number = number
        self._wait()
        try:
            action()
        finally:
            self.ended.add(number)
            self._hand_over()

    def perhaps_hand_over(self):
        if self.random.random() < 0.3:
            self._hand_over()
            self._wait()

    def _hand_over(self):
        with self.changed:
            self.turn = 1 - self.local.number
            self.changed.notify_all()

    def _wait(self):
        with self.changed:
            assert self.changed.wait_for(lambda: self.turn == self.local.number or self.ended, 300)


@pytest.mark.parametrize("seed", range(10))
def test_runs_that_take_turns_at_random_leave_all_days(ten_days, twelve_days, tmp_path, seed):
    project, turns = copy_of(ten_days, tmp_path / "study"), Turns(seed)

    def newer_run():
        deliver(project, "day12")
        run(project)

    with before_each_write(turns.perhaps_hand_over), ThreadPoolExecutor(2) as threads:
        runs = [lambda: run(project), newer_run]
        list(threads.map(turns.play, (0, 1), runs))
    assert_whole(project, twelve_days)


@pytest.mark.parametrize("moment", range(1, 14))
def test_gc_during_a_run_fails_neither_it_nor_the_next(twelve_days, tmp_path, moment):
    project = copy_of(twelve_days, tmp_path / "study")
    project.configure({"correlate.whiten": False})
    expected = copy_of(project, tmp_path / "undisturbed")
    run(expected)

    def change_settings_and_collect():
        project.configure({"correlate.whiten": True})
        project.gc()
        project.configure({"correlate.whiten": False})

    assert interrupted(project, moment, change_settings_and_collect) or moment > 9
    assert_whole(project, expected)


def test_verify_does_not_trust_the_marks(ten_days, twelve_days, tmp_path):
    """The state that 0.1.0 could leave: stacks of fewer days under a mark that says done."""
    project = copy_of(twelve_days, tmp_path / "study")
    [stacks] = project.folder.glob("tables/stacks/*/000000.parquet")
    shutil.copyfile(ten_days.folder / stacks.relative_to(project.folder), stacks)
    study = project._study()
    path = study.path("completed", study.recipes["stack"].recipe)
    mark = parquet.read(path)
    mark = mark.set_column(2, "listing", [[study.listing("stack")]])
    parquet.write(path, mark, "")
    assert not any(run(project).values())
    assert rows(project, "SELECT DISTINCT days FROM stacks") == [(10,)]
    assert run(project, verify=True)["stack"] == 1
    assert_whole(project, twelve_days)

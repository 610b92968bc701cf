"""Kills, a full disk, two runs at once, queries meanwhile, and Dask."""

import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest

import sastrugi
from tests.archive import command, contents, rows


@pytest.fixture
def fresh(study):
    shutil.rmtree(study.folder / "tables")
    return study


def start(project, *words):
    call = [sys.executable, "-m", "sastrugi", "-C", str(project.folder), "run", *words]
    return subprocess.Popen(call, stderr=subprocess.PIPE, text=True, start_new_session=True)


def written(project):
    return {
        path: path.stat().st_mtime_ns for path in project.folder.glob("tables/*/recipe=*/*.parquet")
    }


def wait_for_files(project, count, process):
    deadline = time.monotonic() + 200
    while len(written(project)) < count and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.002)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 20))]
)
def test_a_rerun_after_a_kill_gives_the_same_tables_and_repeats_only_unfinished_units(
    finished, fresh, seed
):
    process = start(fresh, "--workers", "2" if seed % 5 == 0 else "1")
    wait_for_files(fresh, random.Random(seed).randrange(1, len(written(finished)) - 8), process)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    before = written(fresh)
    assert contents(fresh)  # what is there can be queried
    fresh.run(workers=1, quiet=True)
    assert contents(fresh) == contents(finished)
    # Only a unit that was killed between its several files writes any again.
    again = {path.stem for path, modified in before.items() if path.stat().st_mtime_ns != modified}
    assert len(again) <= (2 if seed % 5 == 0 else 1)


def test_a_killed_worker_is_reported_and_a_rerun_finishes(finished, fresh):
    import psutil

    process = start(fresh, "--workers", "2")
    wait_for_files(fresh, 3, process)
    next(
        child
        for child in psutil.Process(process.pid).children()
        if "popen_loky" in " ".join(child.cmdline())
    ).kill()
    messages = process.communicate()[1]
    assert process.returncode == 1
    assert "a worker process died" in messages
    fresh.run(workers=1, quiet=True)
    assert contents(fresh) == contents(finished)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_full_disk_leaves_nothing_partial(finished, fresh, workers):
    done = command(
        "-C",
        fresh.folder,
        "run",
        "--workers",
        workers,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20)),
    )
    assert done.returncode == 1
    assert "the disk is full" in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(fresh.folder.glob("tables/prepared/*/*.parquet"))
    fresh.run(workers=1, quiet=True)
    assert contents(fresh) == contents(finished)


@pytest.mark.parametrize("is_update", [pytest.param(False, marks=pytest.mark.slow), True])
def test_two_runs_at_once_under_queries(finished, fresh, is_update):
    if is_update:
        last = fresh.folder / "raw/2020-03-06.mseed"
        last.rename(fresh.folder / "aside")
        fresh.run(workers=1, quiet=True)
        (fresh.folder / "aside").rename(last)
    processes = [start(fresh, "--workers", "1") for _ in range(2)]
    twice = "SELECT count(*) - count(DISTINCT (station_a, station_b)) AS n FROM stacks"
    while any(process.poll() is None for process in processes):
        done = command("-C", fresh.folder, "sql", twice, "--format", "csv")
        assert done.stdout == "n\n0\n", done.stderr
    assert [
        (process.returncode, process.stderr.read().count("invert:")) for process in processes
    ] == [(0, 1)] * 2
    assert contents(fresh) == contents(finished)


@pytest.mark.slow
def test_dask_gives_the_same_tables_though_a_worker_is_killed(finished, fresh):
    from distributed import Client, LocalCluster

    with LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        address = cluster.scheduler_address
        call = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--no-nanny",
            "--no-dashboard",
            "--host",
            "127.0.0.1",
        ]
        workers = [
            subprocess.Popen(
                [*call, "--dashboard-address", "127.0.0.1:0", "--nthreads", "2"],
                stderr=subprocess.DEVNULL,
            )
            for _ in range(2)
        ]
        try:
            with Client(address) as client:
                client.wait_for_workers(2, timeout=60)
            fresh.configure({"cluster.scheduler": address})
            process = start(fresh)
            wait_for_files(fresh, 18, process)
            workers[0].kill()
            messages = process.communicate(timeout=240)[1]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert process.returncode == 0, messages
    assert contents(fresh) == contents(finished)


@pytest.mark.parametrize("as_link", [False, True])
def test_a_disk_mounted_within_the_archive_may_be_away(study, as_link):
    raw, disk = study.folder / "raw", study.folder / "disk"
    disk.mkdir()
    (raw / "2020-03-06.mseed").rename(disk / "day")
    (raw / "2020").symlink_to(disk) if as_link else disk.rename(raw / "2020")
    study.run(workers=1, quiet=True)
    shutil.rmtree(disk) if as_link else (raw / "2020/day").unlink()
    with pytest.raises(sastrugi.SastrugiError, match="held 1 file at the last scan"):
        study.run(workers=1, quiet=True)
    assert rows(study, "SELECT DISTINCT days FROM stacks") == [(6,)]
    (raw / "2020").unlink() if as_link else (raw / "2020").rmdir()
    study.run("stack", workers=1, quiet=True)
    assert rows(study, "SELECT DISTINCT days FROM stacks") == [(5,)]


def test_a_changed_raw_file_updates_its_day_alone(study):
    path = study.folder / "raw/2020-03-02.mseed"
    path.write_bytes(path.read_bytes()[4096 * 8 :])
    before = written(study)
    study.run("correlate", workers=1, quiet=True)
    changed = {
        path.stem[:10]
        for path, modified in written(study).items()
        if before[path] != modified and path.stem[:4] == "2020"
    }
    assert changed == {"2020-03-02"}


def test_verify_finds_damage_that_left_no_trace(finished, study):
    path = next(study.folder.glob("tables/correlations/*/*.parquet"))
    stamp, content = path.stat().st_mtime_ns, bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(stamp, stamp))
    assert (
        f"{path} is damaged"
        in command("-C", study.folder, "run", "--verify", "--workers", 1).stderr
    )
    assert contents(study) == contents(finished)

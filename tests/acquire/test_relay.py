import os
import shutil
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import sastrugi
from sastrugi.acquire.relay import delivery as relay_module
from sastrugi.acquire.relay.bandwidth import Limits
from tests.acquire.link import SSHD, Link, Server, until
from tests.archive import command, rows, value

pytestmark = pytest.mark.skipif(
    not (shutil.which("rsync") and SSHD), reason="the relay's tests need rsync and sshd"
)
NAMES = [
    "with space.mseed",
    'it\'s "quoted"',
    "-rf",
    "--delete",
    "#1",
    "$(touch x);*",
    "a/b c/ü\n.x",
    "back\\#012",
    os.fsdecode(b"\xff"),
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("sshd"))
    yield server
    server.process.terminate()
    server.process.wait()


class Field:
    """An outbox, a destination and a project, with a link between."""

    def __init__(self, folder, server):
        server.authorize()
        self.outbox, self.home, self.link = folder / "out box", folder / "home's", Link(server)
        self.outbox.mkdir(parents=True)
        self.home.mkdir()
        self.project, self.processes, self.target = (
            sastrugi.init(folder / "project"),
            [],
            self.link.to(self.home),
        )

    def put(self, name, size=1000, seed=None):
        (self.outbox / name).parent.mkdir(parents=True, exist_ok=True)
        content = np.random.default_rng(list(os.fsencode(name)) if seed is None else seed).bytes(
            size
        )
        (self.outbox / name).write_bytes(content)
        return content

    def once(self, **options):
        options = {"ssh": self.link.ssh(), "settle_s": 0, "wait_s": 0.05} | options
        return self.project.relay(self.outbox, self.target, once=True, **options)

    def start(self, *words):
        words = (
            "-C",
            self.project.folder,
            "relay",
            self.outbox,
            self.target,
            "--ssh",
            self.link.ssh(),
            *words,
        )
        process = subprocess.Popen(
            [sys.executable, "-m", "sastrugi", *map(str, words)],
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.processes.append(process)
        assert "watching" in process.stderr.readline()
        return process

    def log(self):
        return rows(self.project, "SELECT path, status FROM transfers")


def visible(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    named = {str(path.relative_to(folder)): path for path in paths}
    return {name: path.read_bytes() for name, path in named.items() if "/." not in f"/{name}"}


@pytest.fixture
def field(tmp_path, server):
    field = Field(tmp_path, server)
    yield field
    for process in field.processes:
        if process.poll() is None:
            process.terminate()
        process.communicate()
    field.link.listener.close()


@pytest.mark.parametrize("kill", [os.killpg, os.kill], ids=["with rsync", "alone"])
def test_cuts_and_a_kill_cost_few_bytes(field, server, tmp_path, kill):
    calm = Field(tmp_path / "calm", server)
    for site in (calm, field):
        for name, size in (("big", 3_000_000), ("day/one", 300_000), ("day/two", 300_000)):
            site.put(name, size)
    calm.once()
    calm.link.listener.close()
    field.link.cuts = [700_000, 2_600_000]
    words = ("--limit", 12_000, "--settle", 0, "--wait", 0.3)
    first = field.start(*words)
    until(lambda: field.link.bytes > 1_500_000)
    kill(first.pid, signal.SIGKILL)
    assert not visible(field.home)
    assert list(field.home.rglob(".*"))
    observer = sastrugi.init(tmp_path / "observer", waveforms=field.home)
    with pytest.raises(sastrugi.SastrugiError, match="it has no files"):
        observer.run("scan", workers=1, quiet=True)
    field.start(*words)
    until(lambda: ("day/two", "delivered") in field.log())
    print(">>", field.link.bytes / calm.link.bytes)
    assert visible(field.home) == visible(field.outbox)
    assert not field.link.cuts
    assert field.link.bytes < 1.2 * calm.link.bytes
    assert not list(field.home.rglob(".*"))


def test_a_file_is_sent_only_when_it_has_finished_arriving(field):
    with (field.outbox / "early").open("wb", 0) as early:
        early.write(b"begun before the relay")
        process = field.start("--settle", 0.2)
        with (field.outbox / "late").open("wb", 0) as late:
            late.write(b"begun")
            field.put(".hidden")
            field.put("new/folder/whole")
            until(lambda: "new/folder/whole" in visible(field.home))
            time.sleep(0.5)
            assert list(visible(field.home)) == ["new/folder/whole"]
            late.write(b" and ended")
        early.write(b" and ended")
    (field.outbox / ".hidden").rename(field.outbox / "renamed")
    until(lambda: len(field.log()) == 4)
    assert visible(field.home) == visible(field.outbox)
    with pytest.raises(sastrugi.SastrugiError, match="another relay"):
        field.once()
    process.terminate()
    assert process.wait() == 0


def test_once_leaves_an_open_file_and_waits_for_a_fresh_one(field):
    with (field.outbox / "open").open("wb", 0) as file:
        file.write(b"begun")
        field.put("fresh")
        assert field.once(settle_s=0.3)["unfinished"] == 1
    assert list(visible(field.home)) == ["fresh"]


@pytest.mark.parametrize("route", ["ssh", "restricted", "local"])
def test_odd_names_arrive_unchanged_and_are_deleted_when_asked(field, server, route):
    if route == "restricted":
        if not (rrsync := shutil.which("rrsync")):
            pytest.skip("rrsync is not installed")
        field.home = field.home.rename(field.home.with_name("home"))
        server.authorize(f'restrict,command="{rrsync} -wo -no-del {field.home}" ')
    field.target = {"ssh": field.target, "restricted": field.link.to("."), "local": field.home}[
        route
    ]
    expected = {name: field.put(name) for name in NAMES} | {
        "empty": field.put("empty", 0),
        "void": field.put("void", 0),
    }
    assert field.once(limits=[5000])["delivered"] == len(expected)
    assert visible(field.home) == visible(field.outbox) == expected
    found = field.once(delete=True)
    assert (found["delivered"], found["deleted"]) == (0, len(expected))
    assert (visible(field.home), visible(field.outbox)) == (expected, {})


def test_content_is_sent_once_and_deleted_only_if_its_copy_matches(field):
    for name in ("a/first", "a/twin"):
        content = field.put(name, 200_000, seed=1)
    field.once()
    sent = field.link.bytes
    field.put("b/later", 200_000, seed=1)
    assert field.once()["duplicate"] == 1
    assert field.once()["duplicate"] == 0
    assert field.link.bytes == sent < 220_000
    query = (
        "SELECT folder, files, size_bytes, duplicates, link_bytes // 10000 FROM transfers_per_day"
    )
    assert rows(field.project, query) == [("a", 1, 200_000, 1, 20), ("b", 0, 0, 1, 0)]
    copy = field.home / "a/first"
    stamps = copy.stat().st_atime_ns, copy.stat().st_mtime_ns
    copy.write_bytes(content[:-1] + b"?")
    os.utime(copy, ns=stamps)
    assert field.once(delete=True)["deleted"] == 3
    assert copy.read_bytes() == content
    assert ("a/first", "missing") in field.log()


def test_a_grown_file_is_topped_up_and_a_replaced_one_is_kept(field):
    start = field.put("log", 500_000)
    field.once()
    (field.outbox / "log").write_bytes(start + b"more")
    assert field.once()["link_bytes"] < 20_000
    assert visible(field.home) == {"log": start + b"more"}
    (field.outbox / "log").write_bytes(b"anew")
    field.once()
    assert sorted(visible(field.home).values(), key=len) == [b"anew", start + b"more"]


def test_it_compresses(field):
    (field.outbox / "text").write_text("the wind was strong\n" * 100_000)
    field.once()
    assert field.link.bytes < 100_000


def test_it_backs_off_until_the_link_returns(field):
    field.link.down = True
    field.put("one")
    with pytest.raises(sastrugi.SastrugiError, match="5 attempts failed"):
        field.once(wait_s=0.1)
    assert (np.diff(field.link.attempts) >= [0.1, 0.2, 0.4, 0.8]).all()
    field.start("--wait", 0.005, "--settle", 0)
    until(lambda: len(field.link.attempts) > 12)
    field.link.down = False
    until(lambda: visible(field.home))


def test_one_files_trouble_does_not_hold_up_the_rest(field):
    long = "x" * 250  # no room for the suffix under which the remote file would be kept
    (field.home / long).write_bytes(b"precious")
    for name in ("a", long, "z"):
        field.put(name)
    found = field.once(delete=True)
    assert (found["delivered"], found["failed"]) == (2, 1)
    assert list(visible(field.outbox)) == [long]
    assert (field.home / long).read_bytes() == b"precious"


def test_clear_messages(field, server, tmp_path):
    field.put("one")
    with pytest.raises(sastrugi.SastrugiError, match="refused the key"):
        field.once(ssh=field.link.ssh(key="stranger"))
    with pytest.raises(sastrugi.SastrugiError, match=r"host key of .* is unknown"):
        field.once(ssh=field.link.ssh(known="none"))
    server.authorize('command="PATH=/none; eval $SSH_ORIGINAL_COMMAND" ')
    with pytest.raises(sastrugi.SastrugiError, match=r"rsync is not installed on .*127\.0\.0\.1"):
        field.once()
    done = command(
        "relay",
        field.outbox,
        field.home,
        "--once",
        env=os.environ | {"PATH": "/none"},
        cwd=tmp_path,
    )
    assert (done.returncode, done.stderr.split(",")[0]) == (1, "error: rsync is not installed")
    field.target = tmp_path / "unmounted"
    with pytest.raises(sastrugi.SastrugiError, match="is its disk mounted"):
        field.once(wait_s=0.001)
    for target in (field.outbox / "inside", "-e x:y"):
        field.target = target
        with pytest.raises(sastrugi.UsageError):
            field.once()


def test_without_a_project_the_accounts_are_kept_in_the_outbox(field, tmp_path):
    field.put("one")
    done = command("relay", field.outbox, field.home, "--once", "--settle", 0, cwd=tmp_path)
    assert done.stdout.startswith("1 file delivered")
    assert value(sastrugi.open(field.outbox / ".relay"), "SELECT path FROM transfers") == "one"
    assert os.listdir(field.home) == ["one"]


def test_a_transfer_takes_up_the_next_hours_limit(field, monkeypatch):
    """At 80 kbit/s the file would take five minutes."""
    change, started = datetime(2020, 1, 1, 22, tzinfo=UTC), time.monotonic()

    class Evening(datetime):
        @classmethod
        def now(cls, zone):
            return change + timedelta(seconds=time.monotonic() - started - 1.5)

    monkeypatch.setattr(relay_module, "datetime", Evening)
    content = field.put("big", 3_000_000)
    field.once(limits=["06:00-22:00=80", 100_000])
    assert visible(field.home) == {"big": content}
    assert len(field.link.attempts) == 2
    assert value(field.project, "SELECT limit_kbit_s FROM transfers") == 100_000


def test_the_limit_by_time_of_day():
    limits = Limits(["22:00-06:00=400", 128, "12:00-12:30=0"])
    clocks = ((23, 0), (5, 59, 30), (6, 0), (12, 10))
    found = [limits.at(datetime(2020, 1, 1, *clock)) for clock in clocks]
    assert found == [(400, 7 * 3600), (400, 30), (128, 6 * 3600), (0, 1200)]
    assert Limits([]).at(datetime(2020, 1, 1)) == (None, None)
    for wrong in ("fast", "25:00-26:00=10", "-5", "0", "0.5"):
        with pytest.raises(sastrugi.UsageError, match="--limit"):
            Limits([wrong])

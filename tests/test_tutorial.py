"""The commands of docs/tutorial.md, run in order on a small stand-in for the demo's records."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from obspy import Inventory

import sastrugi
from sastrugi.demo.diffuse_field import record
from tests.archive import Archive, command, diffuse_days, rows, trace, value
from tests.stacks import errors

PAGE = (Path(__file__).parents[1] / "docs/tutorial.md").read_text(encoding="utf-8")
# The lines of the shell blocks, and the commands that the text quotes.
LINES = re.findall(r"^(?:sastrugi|cd) .*$|(?<=`)sastrugi [^`]*", PAGE, re.MULTILINE)
PLACES = {
    "SY.A01": (-84, 90),
    "SY.A02": (-84, 40),  # under two wavelengths from SY.A01 at 80 s
    "SY.A03": (-76, 110),
    "SY.A04": (-77, 40),
    "SY.A30": (-79, 170),
}
DAYS, RATE_HZ, FLAT_STATION = 12, 0.25, "SY.A04"


def write_records(folder):
    """What `sastrugi demo` leaves in data/, but in ak135. One station's first day is flat."""
    archive = Archive(folder / "data")
    for station, place in PLACES.items():
        archive.describe(f"{station}..LHZ", place)
    Inventory(archive.channels, "test").write(str(archive.folder / "stations.xml"), "STATIONXML")
    for day, spectra in enumerate(diffuse_days(list(PLACES.values()), DAYS, top_hz=0.11)):
        for station, spectrum in zip(PLACES, spectra, strict=True):
            samples = record(spectrum, RATE_HZ)
            if (station, day) == (FLAT_STATION, 0):
                samples[:] = 0
            archive.write(trace(f"{station}..LHZ", samples, RATE_HZ, 86_400 * day))
    archive.raw.rename(archive.folder / "waveforms")


def front_page(words, folder):
    """What the server shows first. It takes a free port, in place of 8080."""
    call = [sys.executable, "-m", "sastrugi", *words, "--port", "0"]
    with subprocess.Popen(call, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
        try:
            [address] = re.findall(r"http://127\.0\.0\.1:\d+/", server.stderr.readline())
            with build_opener(ProxyHandler({})).open(address, timeout=60) as reply:
                return reply.read().decode()
        finally:
            server.terminate()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("tutorial")


@pytest.fixture(scope="module")
def printed(home):
    """What each line printed, the last time that it was run."""
    folder, printed = home, {}
    for line in LINES:
        program, *words = shlex.split(line)
        if program == "cd":
            folder = folder / words[0]
        elif words[0] == "demo":
            write_records(folder / words[1])
        elif words[0] == "serve":
            printed[line] = front_page(words, folder)
        else:
            done = command(*words, cwd=folder)
            assert done.returncode == 0, f"{line}\n{done.stderr}"
            printed[line] = done.stdout + done.stderr
    return printed


@pytest.fixture
def project(home, printed):
    return sastrugi.open(home / "study")


def test_no_line_of_a_shell_block_is_left_out():
    blocks = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
    assert len(blocks) == 6
    assert set("".join(blocks).splitlines()) <= set(LINES)


def test_the_queries_show_the_stations_and_the_bad_day(printed):
    days, rejected = (text for line, text in printed.items() if line.startswith("sastrugi sql"))
    assert all(re.search(rf"{station}\D+{DAYS}\b", days) for station in PLACES)
    assert re.search(rf"{FLAT_STATION}.*2020-03-01.*flat", rejected)


def test_the_maps_show_the_earth(project):
    assert rows(project, "SELECT DISTINCT period_s FROM maps ORDER BY 1") == [(30,), (80,)]
    assert errors(project, "(FROM maps WHERE hits > 0)").error.abs().median() < 0.01


def test_each_figure_is_drawn(project, printed):
    for line in LINES:
        if line.startswith("sastrugi plot"):
            paths = re.findall(r"^.*\.png$", printed[line], re.MULTILINE)
            assert paths, line
            assert all((project.folder / path).stat().st_size > 10_000 for path in paths)
    assert (project.folder / "figures/section.png").exists()


def test_why_names_a_period_that_was_cut_and_the_setting(printed):
    assert re.search(r"80 s.*min_wavelengths", printed["sastrugi why SY.A01 SY.A02"])


def test_another_stack_correlates_nothing_and_going_back_costs_nothing(project, printed):
    assert re.search(r"^correlate: .*up to date", printed["sastrugi run"], re.MULTILINE)
    assert re.search(r"^invert +done", printed["sastrugi status"], re.MULTILINE)
    assert float(re.search(r"freed ([\d.]+) MB", printed["sastrugi gc"])[1]) > 0
    assert value(project, "SELECT count(DISTINCT recipe) FROM history.stacks") == 1


def test_the_stations_are_checked(printed):
    assert "5 stations checked, 0 faults" in printed["sastrugi check"]


def test_the_release_is_whole_and_served_under_its_title(project, printed):
    assert project.verify_release("v1") > 10
    citation = json.loads((project.folder / "releases/v1/CITATION.cff").read_text())
    assert citation["title"] == "My first map"
    assert "My first map" in (project.folder / "report.html").read_text(encoding="utf-8")
    assert "My first map" in printed["sastrugi serve v1"]

import numpy as np
import obspy
import pytest

import sastrugi
from tests.acquire.centre import Centre
from tests.archive import Archive, command, counts, misfit, prepared, rows, trace, value

DAYS = ("2020-03-01", "2020-03-02")


@pytest.fixture
def serve(tmp_path):
    centres = []

    def start(build):
        archive = Archive(tmp_path / f"centre{len(centres)}")
        build(archive)
        centres.append(Centre(archive))
        return centres[-1]

    yield start
    for centre in centres:
        centre.shutdown()
        centre.server_close()


@pytest.fixture
def project(tmp_path):
    return sastrugi.init(tmp_path / "project")


def two_days(archive, name="XX.A..LHZ", place=(-75, 123)):
    archive.describe(name, place)
    for day in range(2):
        archive.write(trace(name, counts(1, 86_400 * day), 1, 86_400 * day))


def mixed(archive):
    """A has LHZ on the first day only; B, 10 m away, is gappy; NORTH is outside the cap."""
    archive.add("XX.A..LHZ", place=(-75, 123))
    archive.add("XX.A..BHZ", counts(4, 0, 2 * 86_400), 4, place=(-75, 123))
    archive.add("XX.A..VHZ", rate_hz=0.1, place=(-75, 123))
    archive.add("XX.A..LHN", place=(-75, 123))
    archive.describe("XX.B.00.LHZ", (-75.0001, 123))
    archive.write(
        *(
            trace("XX.B.00.LHZ", counts(1, start, 3000), 1, start)
            for start in range(0, 80_000, 9000)
        )
    )
    two_days(archive, "XX.NORTH..LHZ", (10, 179.5))


def files(project):
    return sorted(path.name for path in (project.folder / "archive").rglob("*") if path.is_file())


def test_the_slowest_adequate_channel_arrives_in_an_sds_tree_and_runs(serve, project):
    centre = serve(mixed)
    found = project.fetch(centre.url, *DAYS, cap=-60)
    assert (found["downloaded"], found["no_data"], found["failed"], found["problems"]) == (
        3,
        2,
        0,
        [],
    )
    assert [name for name in files(project) if ".D." in name] == [
        "XX.A..BHZ.D.2020.062",
        "XX.A..LHZ.D.2020.061",
        "XX.B.00.LHZ.D.2020.061",
    ]
    assert (project.folder / "archive/waveforms/2020/XX/A/LHZ.D/XX.A..LHZ.D.2020.061").exists()
    project.run("prepare", workers=1, quiet=True)
    assert misfit(prepared(project, "XX.A")) < 1e-4
    assert value(project, "SELECT gaps FROM chunks WHERE station = 'XX.B'") == 8
    centre.asked.clear()
    assert project.fetch(centre.url, *DAYS, cap=-60)["due"] == 0
    assert centre.asked == []
    project.fetch(centre.url, *DAYS, cap=-60, ask_again=True)
    assert centre.asked == [("XX.B.00.LHZ", 2)]
    assert project.settings["data"]["waveforms"] == ["archive/waveforms"]


@pytest.mark.parametrize(
    ("selection", "stations"),
    [
        ({"box": (0, 20, 170, -170)}, 1),
        ({"circle": (-90, 0, 1700)}, 2),
        ({"station": "A,N*"}, 2),
        ({}, 3),
    ],
)
def test_a_dry_run_estimates_and_downloads_nothing(serve, project, selection, stations):
    centre = serve(mixed)
    found = project.fetch(centre.url, *DAYS, dry_run=True, **selection)
    assert found["stations"] == stations
    assert found["estimated_bytes"] == pytest.approx(stations * 2 * 86_400 * 2, rel=0.2)
    assert (centre.asked, files(project)) == ([], [])


@pytest.mark.parametrize(
    "faults", [[429, 429, 503], [500], ["cut"], ["page"], ["hang up"]], ids=str
)
def test_a_passing_fault_is_retried_after_growing_pauses(serve, project, faults):
    centre = serve(two_days)
    centre.faults = list(faults)
    found = project.fetch(centre.url + "/moved", DAYS[0], DAYS[0], wait_s=0.05)
    assert (found["downloaded"], found["problems"]) == (1, [])
    assert (np.diff(centre.times) >= 0.05 * 2 ** np.arange(len(faults))).all()
    assert (
        next(project.folder.rglob("*.061")).read_bytes()
        == centre.content[: len(centre.content) // 2]
    )


def test_too_large_a_request_is_split(serve, project):
    centre = serve(two_days)
    centre.longest_s = 20_000
    project.fetch(centre.url, *DAYS)
    assert (
        b"".join(path.read_bytes() for path in sorted(project.folder.rglob("*.D.*")))
        == centre.content
    )


def test_failed_is_not_no_data_and_only_it_is_asked_again(serve, project):
    centre = serve(mixed)
    centre.broken = {"XX.A..LHZ"}
    words = [
        "-C",
        project.folder,
        "fetch",
        "--provider",
        centre.url,
        "--start",
        DAYS[0],
        "--end",
        DAYS[1],
        "--cap",
        "-60",
        "--wait",
        "0",
    ]
    done = command(*words)
    assert done.returncode == 1
    assert "1 downloaded" in done.stdout
    assert "Traceback" not in done.stderr
    assert rows(project, "SELECT status, count(*) FROM requests GROUP BY 1 ORDER BY 1") == [
        ("failed", 2),
        ("no data", 1),
        ("ok", 1),
    ]
    centre.broken, centre.asked = set(), []
    assert command(*words).returncode == 0
    assert sorted(centre.asked) == [("XX.A..BHZ", 2), ("XX.A..LHZ", 1), ("XX.A..LHZ", 2)]
    assert value(project, "SELECT count(*) FROM requests WHERE status = 'failed'") == 0


def test_a_day_comes_from_one_centre_and_the_next_fills_in(serve, project):
    first, second = serve(lambda archive: archive.add("XX.A..LHZ")), serve(two_days)
    assert project.fetch([first.url, second.url], *DAYS)["downloaded"] == 2
    assert second.asked == [("XX.A..LHZ", 2)]


def test_connections_are_limited(serve, project):
    centre = serve(lambda archive: [two_days(archive, f"XX.S{number}..LHZ") for number in range(5)])
    centre.delay_s = 0.1
    project.fetch(centre.url, *DAYS, connections=2)
    assert centre.most_open == 2


def test_credentials_come_from_the_environment_and_are_not_stored(serve, project, monkeypatch):
    centre = serve(two_days)
    centre.password = "sesame-1234"
    assert project.fetch(centre.url, *DAYS)["failed"] == 2
    monkeypatch.setenv("SASTRUGI_FDSN_USER", "observer")
    monkeypatch.setenv("SASTRUGI_FDSN_PASSWORD", centre.password)
    assert project.fetch(centre.url, *DAYS)["downloaded"] == 2
    assert "sesame" not in str(rows(project, "FROM requests")) + str(project.settings)
    with pytest.raises(sastrugi.UsageError, match="not in the URL"):
        project.fetch(centre.url.replace("//", "//observer:sesame@"), *DAYS)


def test_codes_stay_inside_the_archive(serve, project):
    project.fetch(serve(lambda archive: two_days(archive, "XX./A'B..LHZ")).url, *DAYS)
    assert files(project) == [
        "XX.%2FA%27B..LH.xml",
        "XX.%2FA%27B..LHZ.D.2020.061",
        "XX.%2FA%27B..LHZ.D.2020.062",
    ]


def test_nothing_to_fetch_and_a_centre_that_is_down(serve, project):
    centre = serve(two_days)
    with pytest.raises(sastrugi.SastrugiError, match="Widen the region"):
        project.fetch(centre.url, *DAYS, cap=60)
    with pytest.raises(sastrugi.SastrugiError, match="did not list its stations"):
        project.fetch(centre.url + "/nothing", *DAYS, wait_s=0)


def test_events_come_from_the_first_centre_with_a_catalogue(serve, project):
    without, centre = serve(two_days), serve(two_days)
    centre.catalogue = obspy.read_events()
    with pytest.raises(sastrugi.SastrugiError, match="no event of"):
        project.fetch_events(centre.url, "2011-12-01", "2012-04-04")
    project.configure({"ice.min_magnitude": 4})
    words = ("--provider", without.url, "--provider", centre.url, "--events", "--wait", 0)
    done = command(
        "-C", project.folder, "fetch", *words, "--start", "2011-12-01", "--end", "2012-04-04"
    )
    assert done.stdout == "2 events\n"
    assert rows(project, "SELECT magnitude FROM events") == [(4.3,), (4.4,)]

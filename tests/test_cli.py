import csv
import io
import json
import subprocess
import sys

import polars as pl
import pytest

import sastrugi
from sastrugi.engine import settings_file
from sastrugi.engine.settings import PRESETS
from tests.archive import command, diffuse_archive


def test_from_init_to_a_query(tmp_path):
    diffuse_archive(tmp_path / "in", stations=3, days=1).project()
    assert (
        command(
            "init",
            "my study",
            "--waveforms",
            "in/raw",
            "--set",
            "measure.periods_s=[20]",
            cwd=tmp_path,
        ).returncode
        == 0
    )
    done = command("-C", tmp_path / "my study", "run")
    assert (done.returncode, done.stdout) == (0, "")
    assert "invert: 2 maps" in done.stderr
    assert command("status", cwd=tmp_path / "my study").stdout.count(" done ") == 7
    found = command(
        "sql",
        "SELECT station_a, common_days FROM pairs LIMIT 1",
        "--format",
        "json",
        cwd=tmp_path / "my study",
    )
    assert json.loads(found.stdout) == [{"station_a": "XX.S0", "common_days": 1}]


def test_output_formats(finished, tmp_path):
    query = (
        "SELECT '=1+1' AS \"a,b\", -2.5 AS n, 'nan'::DOUBLE AS x, DATE '2020-03-01' AS day, "
        "[1.5] AS list"
    )

    def ask(*options):
        return command("-C", finished.folder, "sql", query, *options).stdout

    assert json.loads(ask("--format", "json")) == [
        {"a,b": "=1+1", "n": -2.5, "x": None, "day": "2020-03-01", "list": [1.5]}
    ]
    assert list(csv.reader(io.StringIO(ask("--format", "csv"))))[1] == [
        "'=1+1",
        "-2.5",
        "",
        "2020-03-01",
        "[1.5]",
    ]
    assert ask().splitlines()[2].split() == ["=1+1", "-2.5", "NULL", "2020-03-01", "[1.5]"]
    ask("--output", tmp_path / "out.parquet")
    assert pl.read_parquet(tmp_path / "out.parquet")["a,b"].item() == "=1+1"


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["config", "set", "select.min_snrr=3"], 2, "Did you mean select.min_snr?"),
        (["config", "set", "stack.method=median"], 2, "'two-stage'"),
        (["config", "set", "prepare.period_band_s=[1,50]"], 2, "needs a sampling_rate_hz of 2.5"),
        (["-C", "nowhere", "run"], 2, "does not exist"),
        (["-C", "raw", "run"], 2, "is not a project"),
        (["init", "new", "--waveforms", "nowhere"], 2, "does not exist"),
        (["init", "."], 2, "exists already"),
        (["sql", "SELECT nothing FROM maps"], 2, "nothing"),
        (["why", "XX.S9"], 2, "Did you mean"),
        (["plot", "map", "--period", "9"], 2, "only at 8, 12, 20 s"),
        (["import", "correlations", "sastrugi.toml"], 1, "holds no correlations that are known"),
        (["demo", "raw"], 2, "is not a demo"),
        (["run", "--workers", "0"], 2, "--workers"),
    ],
)
def test_a_mistake_gets_its_cause_and_no_traceback(study, words, status, cause):
    before = (study.folder / "sastrugi.toml").read_text()
    done = command(*words, cwd=study.folder)
    assert (done.returncode, done.stdout) == (status, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert (study.folder / "sastrugi.toml").read_text() == before


def test_help_and_an_idle_run_load_nothing_heavy(finished):
    heavy = (
        "print(sorted({'duckdb', 'numba', 'obspy', 'scipy', 'matplotlib'} & sys.modules.keys()))"
    )
    for code, loaded in (
        ("import sastrugi.cli", []),
        ("import sastrugi; sastrugi.open(sys.argv[1]).run()", ["duckdb"]),
    ):
        done = subprocess.run(
            [sys.executable, "-c", f"import sys; {code}; {heavy}", finished.folder],
            capture_output=True,
            text=True,
        )
        assert done.stdout.strip() == str(loaded)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_written_settings_are_the_presets(tmp_path, preset):
    written = sastrugi.init(tmp_path, preset=preset).settings
    (tmp_path / "sastrugi.toml").write_text(f'preset = "{preset}"', "utf-16")
    assert sastrugi.open(tmp_path).settings == written


def test_editing_keeps_comments_and_can_mend_a_broken_file(tmp_path):
    (tmp_path / "sastrugi.toml").write_text("# mine\n[select]\nmin_snr = -1\n")
    assert (
        command(
            "config", "set", "select.min_snr=7", "correlate.components=[TT,ZZ]", cwd=tmp_path
        ).returncode
        == 0
    )
    assert (tmp_path / "sastrugi.toml").read_text().startswith("# mine\n[select]\nmin_snr = 7\n")
    assert 'components = ["TT", "ZZ"]' in command("config", "show", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    "change",
    [
        "select.min_snr=true",
        "select.min_snr=nan",
        "select=3",
        "a.b.c=1",
        "select.min_snr.x=1",
        "measure.periods_s=[]",
        "measure.periods_s=x",
        "prepare.period_band_s=5",
        "correlate.window_s=100",
        "correlate.max_lag_s=50000",
        "invert.correlation_km=5",
        "preset=local",
        "data.origin=[95,0]",
    ],
)
def test_wrong_settings_are_usage_errors(tmp_path, change):
    with pytest.raises(sastrugi.UsageError, match=change.split("=")[0].split(".")[-1]):
        sastrugi.init(tmp_path, settings=settings_file.parse_assignments([change]))
    assert not list(tmp_path.iterdir())

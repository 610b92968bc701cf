"""What people type is taken as it is meant."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sastrugi
from sastrugi.engine.settings_file import parse_assignments
from tests.archive import command


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("measure.periods_s=10,20", [10, 20]),
        ("measure.periods_s=7.5 10", [7.5, 10]),
        ("measure.periods_s=AUTO", "auto"),
        ("prepare.period_band_s=5,40", [5, 40]),
        ("correlate.networks=TA, CI", ["TA", "CI"]),
        ("correlate.pairs=A B,C D", ["A B", "C D"]),
        ("correlate.components=zz,tt", ["TT", "ZZ"]),
        ("Stack.Method=PWS", "pws"),
        ("correlate.whiten=False", False),
        ("stack.epochs=Months,2010/3/1..2010.166", ["2010-03-01..2010-06-15", "months"]),
        ("stack.epochs=2010-03-01", ["2010-03-01..2010-03-01"]),
        ("release.authors=Survey, The", ["Survey, The"]),
    ],
)
def test_settings(tmp_path, typed, meant):
    project = sastrugi.init(tmp_path, preset="Regional", settings=parse_assignments([typed]))
    heading, key = typed.lower().partition("=")[0].split(".")
    assert project.settings[heading][key] == meant


def test_commas_part_paths_only_if_the_whole_is_none(tmp_path):
    for name in ("a", "b", "b,a"):
        (tmp_path / name).mkdir()
    project = sastrugi.init(tmp_path, waveforms="a,b", metadata="b,a")
    assert project.settings["data"]["waveforms"] == ["a", "b"]
    assert project.settings["data"]["metadata"] == ["b,a"]


def test_a_tilde_and_any_case_in_options(finished, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    drawn = finished.plot(
        "FTAN", pair=("s1", "xx.s0"), components="zz", kind="Group", output="~/a.png"
    )
    assert drawn == [tmp_path / "a.png"]
    with pytest.raises(sastrugi.UsageError, match="--kind is group or phase"):
        finished.plot("map", kind="grup", output="~/b.png")
    with pytest.raises(sastrugi.UsageError, match=r"Did you mean XX\.S"):
        finished.plot("ftan", pair=("XX.S1", "XX.S77"), output="~/b.png")
    done = command(
        "-C", finished.folder, "sql", "SELECT 1 AS a", "--output=~/a.csv", "--format", "CSV"
    )
    assert (done.returncode, (tmp_path / "a.csv").read_text()) == (0, "a\n1\n")


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    source = Path(sastrugi.__file__).parent
    shutil.copytree(source, tmp_path / "sastrugi", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "sastrugi/__pycache__").touch()
    (tmp_path / "sastrugi/doubling.py").write_text(
        "from sastrugi.compute.jit import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"
    )
    kept = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    variables = kept | {"HOME": os.devnull, "TMPDIR": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    code = "from sastrugi.doubling import double; print(double(2))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert done.stdout == "4\n", done.stderr
    assert list(tmp_path.glob("sastrugi-kernels-*/*/*.nbi"))

"""What `make test` may skip, .ci/run may not."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SKIPPING = {
    "test_functions.py": """
import pytest

def test_by_fixture(data): pass

def test_by_call(): pytest.skip("no browser")

@pytest.mark.skipif(True, reason="no sshd")
def test_by_mark(): pass

@pytest.mark.xfail
def test_expected_failure(): assert False

def test_plain(): pass
""",
    "test_module.py": 'import pytest\npytest.skip("no rsync", allow_module_level=True)\n',
}
CAUSES = ("$SASTRUGI_DATA", "no browser", "no sshd", "no rsync")


def run_skipping_tests(folder, no_skips):
    shutil.copy(ROOT / "tests/conftest.py", folder)
    for name, text in SKIPPING.items():
        (folder / name).write_text(text)
    variables = {
        "PYTHONPATH": str(ROOT),
        "SASTRUGI_DATA": str(folder / "absent"),
        "SASTRUGI_NO_SKIPS": no_skips,
    }
    call = [sys.executable, "-m", "pytest", "--continue-on-collection-errors"]
    call += ["--basetemp", folder / "temporary"]
    return subprocess.run(
        call, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )


def test_what_is_missing_is_skipped(tmp_path):
    done = run_skipping_tests(tmp_path, no_skips="")
    assert done.returncode == pytest.ExitCode.OK, done.stdout
    assert "1 passed, 4 skipped, 1 xfailed" in done.stdout


def test_without_skips_it_fails_and_names_the_cause(tmp_path):
    done = run_skipping_tests(tmp_path, no_skips="1")
    assert done.returncode == pytest.ExitCode.TESTS_FAILED, done.stdout
    assert "1 failed, 1 passed, 1 xfailed" in done.stdout
    assert "skipped" not in done.stdout
    for cause in CAUSES:
        assert f"{cause}, and SASTRUGI_NO_SKIPS forbids a skip" in done.stdout


def test_the_script_installs_what_is_missing_and_forbids_skips(tmp_path):
    """It runs with stand-ins that only print, and finds no other program."""
    stand_ins = {"apt-get": 'echo "apt-get $*" >&2', "make": 'echo "make $* [$SASTRUGI_NO_SKIPS]"'}
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "dirname").symlink_to(shutil.which("dirname"))
    call = [shutil.which("bash"), ROOT / ".ci/run"]
    done = subprocess.run(call, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["make lint []", "make test [1]"], done.stderr
    assert {"chromium", "rsync", "python3", "openssh-server"} <= set(done.stderr.split())

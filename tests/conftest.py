import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.archive import Archive, diffuse_archive

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

DATA = Path(os.environ.get("SASTRUGI_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.real_data)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return refuse_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return refuse_skip((yield))


def refuse_skip(report):
    """Under SASTRUGI_NO_SKIPS, which .ci/run sets, a skip is a failure that names its cause."""
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    if is_skip and os.environ.get("SASTRUGI_NO_SKIPS"):
        _, _, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = (
            f"{reason.removeprefix('Skipped: ')}, and SASTRUGI_NO_SKIPS forbids a skip"
        )
    return report


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The tests run in several processes already."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the real data are not in ../shared/data or $SASTRUGI_DATA")
    return DATA


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A small synthetic study, run to its maps. Tests that change it take `study`."""
    project = diffuse_archive(tmp_path_factory.mktemp("finished")).project(
        {"measure.periods_s": [8, 12, 20], "invert.cell_km": 60}
    )
    project.run(workers=1, quiet=True)
    return project


@pytest.fixture
def study(finished, tmp_path):
    import shutil

    import sastrugi

    return sastrugi.open(shutil.copytree(finished.folder, tmp_path / "moved study [1]'s"))

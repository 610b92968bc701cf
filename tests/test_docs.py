import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import sastrugi
from sastrugi.demo.diffuse_field import record
from sastrugi.publish.reference import pages
from tests.archive import PLACES, diffuse_days
from tests.stacks import errors

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("name", pages())
def test_the_references_are_current(name):
    assert (ROOT / "docs" / name).read_text(encoding="utf-8") == pages()[name], "run `make docs`"


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.parametrize("example", ["legovini", "pyle", "muhumuza", "zupo"])
def test_each_example_measures_the_earth(archive, example):
    places = {"legovini": [(45, 7), (45, 20)], "zupo": [(45, 7), (45, 8)]}.get(example, PLACES[:2])
    for day, spectra in enumerate(diffuse_days(places, 4)):
        for number, spectrum in enumerate(spectra):
            archive.add(
                f"XX.S{number}..BHZ", record(spectrum, 5), 5, 86_400 * day, place=places[number]
            )
    archive.project()
    shutil.copy(ROOT / "examples" / f"{example}.toml", archive.folder / "sastrugi.toml")
    project = sastrugi.open(archive.folder)
    project.configure({"data.waveforms": archive.raw})
    project.run("select", workers=1, quiet=True)
    found = errors(project).query("kind == 'group'")
    assert len(found) >= 3
    assert found.sigmas.median() < 2
    assert np.abs(found.error).max() < 0.06

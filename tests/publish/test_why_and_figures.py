import matplotlib.image
import numpy as np
import pytest

import sastrugi
from tests.archive import PLACES, Archive, counts, diffuse_archive, trace


def test_why_follows_a_station_from_files_to_cuts(tmp_path):
    archive = diffuse_archive(tmp_path, stations=3, days=2)
    archive.add("XX.DEAD..LHZ", np.zeros(86_400), place=PLACES[3])
    archive.add("XX.LATE..LHZ", counts(), start_s=5 * 86_400, place=PLACES[4])
    archive.describe("XX.NONE..LHZ")
    archive.write(trace("XX.LOST..LHZ", counts()))
    assert "`sastrugi prepare` has not run" in archive.run("scan").why("S0")
    project = archive.run("select", {"correlate.max_distance_km": 260, "select.min_wavelengths": 4})
    assert "1 rejected for flat" in project.why("XX.DEAD")
    assert "no coordinates" in project.why("lost")
    assert "known from metadata or imports only" in project.why("XX.NONE")
    assert "no accepted day in common with XX.S0" in project.why("XX.LATE", "XX.S0")
    project.configure({"correlate.max_distance_km": 245})
    project.run("select", workers=1, quiet=True)
    assert "correlate.max_distance_km = 245" in project.why("XX.S0", "XX.S2")
    assert "too few wavelengths long (select.min_wavelengths)" in project.why("XX.S1", "XX.S0")


def is_drawn(path):
    return matplotlib.image.imread(path)[..., :3].std() > 0.05


def test_every_figure_is_drawn(study):
    study.configure({"stack.method": "linear"})
    study.run(workers=1, quiet=True)
    files = (
        study.plot() + study.plot("methods") + study.plot("resolution", kind="group", period_s=12)
    )
    assert {path.name.split("_")[0].removesuffix(".png") for path in files} == {
        "section",
        "ftan",
        "histogram",
        "map",
        "methods",
        "resolution",
    }
    assert all(map(is_drawn, files))
    [pdf] = study.plot("ftan", pair=("XX.S3", "XX.S1"), output=study.folder / "pair.pdf")
    assert pdf.read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "box",
    [(-89, -180, -70, 180), (-20, 175, -10, 185), (-80, -180, 80, 180), (47, 8, 47.001, 8.002)],
)
def test_maps_anywhere(tmp_path, box):
    ends = np.random.default_rng(0).uniform(box[:2] * 2, box[2:] * 2, (30, 4))
    np.savetxt(
        tmp_path / "rays",
        np.column_stack([ends, 3 + 0.003 * np.arange(30)]),
        header="lat1 lon1 lat2 lon2 phase",
    )
    project = sastrugi.init(tmp_path, settings={"select.min_wavelengths": 0})
    project.import_measurements(tmp_path / "rays", period_s=1)
    project.run(workers=1, quiet=True)
    assert all(map(is_drawn, project.plot()))


def test_nothing_to_draw(tmp_path):
    with pytest.raises(sastrugi.SastrugiError, match="Run `sastrugi run` first"):
        Archive(tmp_path).project().plot()

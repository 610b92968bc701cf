import itertools

import numpy as np
import pytest

import sastrugi
from tests.archive import rows, scattered_places, true_velocity

PERIODS_S = (10, 15, 20, 25, 30)


def project_with_paths(folder, stations, blunders, sites):
    """Paths through ak135, of which the first few are 30 % too slow."""
    random, places = np.random.default_rng(0), scattered_places(stations, 8)
    lines = ["sta1,lat1,lon1,sta2,lat2,lon2,period,velocity"]
    for period_s in PERIODS_S:
        pairs = list(itertools.combinations(range(stations), 2))
        wrong = pairs[::16][:blunders]
        for pair in pairs:
            factor = (0.7 if pair in wrong else 1) * random.normal(1, 0.002)
            ends = ",".join(f"XX.S{n},{places[n][0]},{places[n][1]}" for n in pair)
            lines.append(f"{ends},{period_s},{factor * true_velocity('phase', period_s)}")
    (folder / "paths.csv").write_text("\n".join(lines))
    settings = {
        "select.histogram_percentile": 0,
        "select.min_wavelengths": 0,
        "invert.cell_km": 150,
        "depth.method": "linearised",
        "depth.sites": sites,
    }
    project = sastrugi.init(folder, settings=settings)
    project.import_measurements(folder / "paths.csv", kind="phase")
    return project


def test_depth_fits_only_the_rays_that_the_maps_kept(tmp_path):
    project = project_with_paths(tmp_path, stations=10, blunders=3, sites=["all"])
    project.run("depth", workers=1, quiet=True)
    fitted = np.ravel(rows(project, "SELECT velocity_km_s FROM depth_fits ORDER BY period_s"))
    assert fitted == pytest.approx([true_velocity("phase", s) for s in PERIODS_S], rel=0.001)
    query = "SELECT 1 / avg(1 / velocity_km_s) FROM rays GROUP BY period_s ORDER BY period_s"
    assert fitted == pytest.approx(np.ravel(rows(project, query)), rel=1e-8)


def test_one_pair_makes_no_map_and_still_has_a_profile(tmp_path):
    project = project_with_paths(tmp_path, stations=2, blunders=0, sites=["XX.S0 XX.S1"])
    project.run("depth", workers=1, quiet=True)
    assert rows(project, "SELECT status FROM depth_sites") == [("ok",)]
    assert rows(project, "FROM maps") == []

import numpy as np
import pytest

import sastrugi
from sastrugi.analyses.depth.volume import Volume
from sastrugi.demo import synthetic_antarctica as truth
from sastrugi.demo.model_3d import true_volume
from sastrugi.demo.run import compare
from tests.archive import command, rows, value


@pytest.mark.slow
def test_the_demo_recovers_its_earth(tmp_path):
    done = command("demo", tmp_path / "demo")
    assert done.returncode == 0, done.stderr
    print(done.stdout)
    assert "SYNTHETIC" in done.stdout
    assert (tmp_path / "demo/figures/demo.png").stat().st_size > 50_000
    assert "nothing here is real data" in (tmp_path / "demo/report.html").read_text()
    project = sastrugi.open(tmp_path / "demo")
    compared = {period: compare(project.connect(), period) for period in (30, 40, 60, 70, 80)}
    assert all(row.path_error < 0.01 and row.correlation >= 0.9 for row in compared.values())
    assert compared[30].west_km_s > compared[30].east_km_s + 0.3
    assert compared[80].east_km_s > compared[80].west_km_s + 0.15
    strongest = "SELECT arg_max(back_azimuth_deg, energy) FROM source_energy WHERE period_s = 60"
    assert value(project, strongest) == pytest.approx(275, abs=10)  # the storms off 85 W
    query = """
        SELECT region
        FROM region_curves
        WHERE kind = 'group' AND period_s = 30
        ORDER BY velocity_km_s
    """
    assert rows(project, query) == [("East Antarctica",), ("West Antarctica",)]
    assert (tmp_path / "demo/figures/demo_3d.png").stat().st_size > 50_000
    volume = Volume.read(project.connect())
    misses = np.abs(volume.vs_km_s - true_volume(volume).vs_km_s)
    assert 0.55 < (misses < volume.sigma_km_s)[volume.resolved].mean() < 0.85
    for site in truth.PROFILES:
        moho = value(project, "SELECT moho_km FROM depth_sites WHERE site = ?", site)
        profile = project.sql("FROM profiles WHERE site = ?", [site]).df()
        earth = truth.earth(site)
        true = earth.vs_km_s[np.searchsorted(earth.tops_km, profile.depth_km, "right") - 1]
        sigmas = np.abs(profile.vs_km_s - true) / profile.sigma_km_s
        print(f"{site}: Moho {moho:.1f} km, {(sigmas < 1).mean():.0%} of depths within one sigma")
        assert abs(moho - truth.moho_km(site)) < 4
        assert (sigmas < 1).mean() > 0.5

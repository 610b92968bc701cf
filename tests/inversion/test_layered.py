import numpy as np
import polars as pl
import pytest

from sastrugi.errors import BadDataError
from sastrugi.inversion.earth import layered
from sastrugi.inversion.earth.reference import reference_curve, reference_velocity

MODEL = "thickness_km,vp_km_s,vs_km_s,density_g_cm3\n{}\n"


def test_a_poisson_half_space_has_rayleighs_velocity(tmp_path):
    (tmp_path / "model.csv").write_text(MODEL.format("5,5.196152,3,2.7\n0,5.196152,3,2.7"))
    np.testing.assert_allclose(
        reference_curve(tmp_path, "model.csv", np.array([0.2, 0.5]), "rayleigh")[0],
        3 * 0.9194,
        rtol=1e-3,
    )


def test_a_table_is_interpolated_and_trusted_less_outside(tmp_path):
    (tmp_path / "curve.txt").write_text("wave T c\nlove 10 4\nrayleigh 40 3.8\nrayleigh 10 3.2\n")
    velocities, spread = reference_curve(tmp_path, "curve.txt", np.array([20.0, 160]), "rayleigh")
    np.testing.assert_allclose(velocities, [3.5, 3.8])
    assert spread[1] > 4 * spread[0]


@pytest.mark.parametrize(
    "layers", ["5,3,3,2.7\n0,8,4.5,3.3", "0,6,3.4,2.7\n0,8,4.5,3.3", "5,6,3.4,2.7\n0,1.5,0,1"]
)
def test_an_impossible_model_names_its_line(tmp_path, layers):
    (tmp_path / "model.csv").write_text(MODEL.format(layers))
    with pytest.raises(BadDataError, match=r"model\.csv, line [23]"):
        reference_curve(tmp_path, "model.csv", np.array([10.0]), "rayleigh")


def test_the_reference_group_velocity(tmp_path):
    expected = layered.group_velocity(layered.built_in("prem"), np.array([50.0]), "love")[0]
    assert reference_velocity(tmp_path, "prem", 50, "love", "group") == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_against_mineos(data, wave):
    table = pl.read_csv(data / "mineos-dispersion/fundamental_dispersion.csv")
    table = table.filter(
        pl.col("wave").str.to_lowercase() == wave,
        pl.col("period_s").is_between(10, 150),
        model="ak135_elastic",
    )
    periods, model = table["period_s"].to_numpy().astype(float), layered.built_in("ak135")
    np.testing.assert_allclose(
        layered.phase_velocity(model, periods, wave), table["phase_kms"], rtol=0.002
    )
    np.testing.assert_allclose(
        layered.group_velocity(model, periods, wave), table["group_kms"], rtol=0.002
    )

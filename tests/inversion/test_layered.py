import numpy as np
import polars as pl
import pytest
from scipy import optimize, special

from sastrugi.compute.earth import modes
from sastrugi.errors import BadDataError
from sastrugi.inversion.earth import layered
from sastrugi.inversion.earth.reference import reference_curve, reference_velocity
from tests import sphere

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


def warm_search(layers, periods_s, wave):
    is_love = wave == "love"
    return modes.phase_velocities(modes.flatten(layers.as_array(), is_love), periods_s, is_love)


# Without flattening, both waves are over 1.6 % too slow at 150 s. The flattening of Rayleigh
# waves is an approximation, which is 0.19 % off there.
@pytest.mark.parametrize(("wave", "tolerance"), [("love", 0.0005), ("rayleigh", 0.002)])
@pytest.mark.parametrize("solve", [layered.phase_velocity, warm_search])
def test_flattening_gives_the_modes_of_a_sphere(solve, wave, tolerance):
    periods_s, ak135 = np.array([20.0, 40, 70, 100, 150]), layered.built_in("ak135")
    exact = sphere.phase_velocity(ak135, periods_s, wave)
    np.testing.assert_allclose(solve(ak135, periods_s, wave), exact, rtol=tolerance)


def test_the_sphere_has_the_toroidal_modes_of_a_uniform_ball():
    """Its surface is free of traction where (l - 1) j_l(x) = x j_l+1(x), for x = omega R / Vs."""
    order, vs_km_s = 60, 4.5

    def traction(x):
        return (order - 1) * special.spherical_jn(order, x) - x * special.spherical_jn(order + 1, x)

    root = optimize.brentq(traction, order, order + 5)
    period_s = 2 * np.pi * sphere.RADIUS_KM / (root * vs_km_s)
    ball = layered.Layers(*np.array([[0], [8], [vs_km_s], [3.3]]))
    [velocity] = sphere.phase_velocity(ball, [period_s], "love")
    assert velocity == pytest.approx(vs_km_s * root / (order + 0.5), rel=1e-4)

"""Responses that cannot be right: what is sound is used, or the response is refused."""

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Response

from sastrugi.catalog.archive.responses import evaluate
from sastrugi.errors import BadDataError
from tests.archive import rows

FREQUENCIES = np.array([0.01, 0.05, 0.2])
POLES = [-0.037 + 0.037j, -0.037 - 0.037j, -400 + 380j, -400 - 380j]
S = 2j * np.pi * FREQUENCIES
TRUE = 1e9 * 304_400 * S**2 / np.prod([S - pole for pole in POLES], axis=0)

pytestmark = pytest.mark.filterwarnings("ignore")


def response(poles=POLES, gain=1e9, sensitivity=None, a0=304_400, units="M/S"):
    made = Response.from_paz([0j, 0j], poles, gain, output_units="COUNTS", normalization_factor=a0)
    made.response_stages[0].input_units = made.instrument_sensitivity.input_units = units
    made.instrument_sensitivity.value = sensitivity or gain
    return made


@pytest.mark.parametrize(
    ("units", "gain", "derivatives"),
    [
        ("um/s", 1e3, 0),
        ("µm/sec", 1e3, 0),
        ("NM", 1, -1),
        ("meters per second", 1e9, 0),
        ("m/s2", 1e9, 1),
        ("M/SEC/SEC", 1e9, 1),
        ("cm/s**2", 1e7, 1),
        ("mm s-1", 1e6, 0),
        ("M/S - Velocity", 1e9, 0),
    ],
)
def test_units_of_ground_motion(units, gain, derivatives):
    values, remarks = evaluate(response(gain=gain, units=units), FREQUENCIES)
    np.testing.assert_allclose(values, TRUE * S**derivatives, rtol=1e-3)
    assert not remarks


@pytest.mark.parametrize(
    ("given", "remark"),
    [
        ({"gain": 2500, "sensitivity": 1e9}, "the sensitivity is used"),
        ({"a0": 1}, "the sensitivity is used"),
        ({"sensitivity": 1}, "the stages are used"),
        ({"poles": [*POLES[:3], POLES[2]]}, "is listed twice"),
    ],
)
def test_what_is_sound_is_used(given, remark):
    values, [said] = evaluate(response(**given), FREQUENCIES)
    np.testing.assert_allclose(values, TRUE, rtol=1e-3)
    assert remark in said


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"poles": POLES[:3]}, "has no conjugate"),
        ({"poles": [0.037 + 0.037j, 0.037 - 0.037j, *POLES[2:]]}, "is unstable"),
        ({"units": "PA"}, "not ground motion"),
    ],
)
def test_the_rest_is_refused(given, reason):
    with pytest.raises(BadDataError, match=reason):
        evaluate(response(**given), FREQUENCIES)


def test_whole_stages_beat_a_wrong_sensitivity():
    sound, wrong = (
        obspy.read_inventory().select(station="FUR", channel="HHZ")[0][0][0].response for _ in "ab"
    )
    wrong.instrument_sensitivity.value = 0.6
    values, [remark] = evaluate(wrong, FREQUENCIES)
    np.testing.assert_allclose(values, evaluate(sound, FREQUENCIES).values)
    assert "the stages are used" in remark


def test_sound_responses_of_a_data_centre_raise_no_doubt():
    for station in obspy.read_inventory().select(network="GR")[0]:
        for channel in station.select(channel="??Z"):
            assert not evaluate(channel.response, FREQUENCIES / 10).remarks


def test_the_user_is_told_which(archive):
    archive.add("XX.A..LHZ", sensor=response(gain=2500, sensitivity=1e9))
    archive.add("XX.B..LHZ", sensor=response(POLES[:3]))
    project = archive.run()
    [(mended, how), (refused, why)] = rows(
        project, "SELECT subject, message FROM warnings ORDER BY 1"
    )
    assert (mended, refused) == ("XX.A..LHZ", "XX.B")
    assert "the sensitivity is used" in how
    assert "has no conjugate" in why
    assert rows(project, "SELECT amplitude FROM chunks WHERE accepted") == [
        (pytest.approx(1e-5, rel=0.3),)
    ]

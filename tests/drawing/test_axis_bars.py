import numpy as np
import pytest
from scipy.spatial import KDTree

from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.drawing.axis_bars import AxisField, draw_bars
from sastrugi.drawing.basemap import Basemap
from sastrugi.drawing.canvas import new_figure


def drawn(latitudes, longitudes, azimuths_deg, percent=2.0, cell_km=10):
    """The axes, and the bars' middles and end-to-end vectors."""
    field = AxisField(*np.broadcast_arrays(latitudes, longitudes, azimuths_deg, percent))
    axes = new_figure(4, 4).add_subplot()
    draw_bars(axes, Basemap.around(unit_vectors(latitudes, longitudes)), field, cell_km)
    ends = np.array(axes.collections[0].get_segments())
    return axes, ends.mean(axis=1), ends[:, 1] - ends[:, 0]


def turn_from(vectors, clockwise_from_up_deg):
    return np.abs((np.degrees(np.arctan2(*vectors.T)) - clockwise_from_up_deg + 90) % 180 - 90)


def around_the_pole():
    latitudes, longitudes = np.meshgrid([-89.9, -88, -86, -84], np.arange(-180, 180, 30))
    return np.append(latitudes, -90), np.append(longitudes, 45)


def test_north_points_away_from_the_south_pole():
    _, middles, vectors = drawn(*around_the_pole(), 0)
    away = np.linalg.norm(middles, axis=1) > 1
    assert away.sum() >= 36
    assert turn_from(vectors[away], np.degrees(np.arctan2(*middles[away].T))).max() < 0.01


@pytest.mark.parametrize("hemisphere", [1, -1], ids=["south", "north"])
def test_a_uniform_fabric_has_parallel_bars_across_a_pole(hemisphere):
    latitudes, longitudes = around_the_pole()
    _, _, vectors = drawn(hemisphere * latitudes, longitudes, 30 - hemisphere * longitudes)
    assert turn_from(vectors, 30).max() < 0.01


def test_bars_on_the_date_line_of_a_world_map_lie_along_their_parallels():
    longitudes = np.array([-180, -90, 0, 90, 180])
    _, _, vectors = drawn(np.array([10, -40, 0, 40, -10]), longitudes, 90)
    assert len(vectors) == 5
    assert turn_from(vectors, 90).max() < 0.01


def test_bars_are_thinned_evenly_and_agree_with_their_scale():
    latitudes, longitudes = (part.ravel() for part in np.mgrid[-2:2:81j, -2:2:81j])
    axes, middles, vectors = drawn(latitudes, longitudes, 60, np.where(longitudes < 0, 1, 2), 5.56)
    gaps, _ = KDTree(middles).query(middles, [2])
    assert 200 < len(middles) < 400
    assert gaps.max() < 1.05 * gaps.min()
    assert [text.get_text() for text in axes.texts] == ["2 %"]
    scale_km = np.ptp(axes.lines[0].get_xdata())
    expected_km = np.where(middles[:, 0] < -1, scale_km / 2, scale_km)
    assert np.linalg.norm(vectors, axis=1) == pytest.approx(expected_km)
    assert scale_km < gaps.min()

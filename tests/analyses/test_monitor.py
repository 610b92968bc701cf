"""Planted velocity changes, in raw records."""

import numpy as np
import pytest

import sastrugi
from tests.archive import diffuse_days, rows, scattered_places, spectral_archive, value

# Days from 1 March that start four seasons, and the change in each.
SEASONS = {0: 0.0, 92: 0.001, 184: 0.0, 275: -0.001}
MEANS = "SELECT list(dv_v ORDER BY epoch), list(sigma ORDER BY epoch) FROM network_velocity_changes"


def colour(frequencies, strength):
    """A microseism peak that moves with the season."""
    return 1 + 4 * np.exp(-(((frequencies - 0.12 - 0.04 * strength) / 0.03) ** 2))


def direct_waves(folder, changes, coloured):
    places = scattered_places(14, 5)

    def days():
        for first, change in SEASONS.items():
            for n, spectra in enumerate(diffuse_days(places, 5, first, faster=change * changes)):
                frequencies = np.arange(spectra.shape[1]) / 86_400
                yield first + n, spectra * colour(frequencies, 1000 * change * coloured)

    settings = {"correlate.whiten": not coloured}
    settings |= {"correlate.substack_days": 5, "measure.periods_s": [7, 10, 14]}
    return spectral_archive(folder, places, days()).run("monitor", settings)


def means(project, method):
    return np.array(rows(project, f"{MEANS} WHERE method = ?", method)[0])


@pytest.fixture(scope="module")
def seasonal(tmp_path_factory):
    return direct_waves(tmp_path_factory.mktemp("seasonal"), True, False)


@pytest.mark.parametrize("method", ["stretching", "mwcs"])
def test_a_seasonal_change_is_recovered_from_the_direct_wave(seasonal, method):
    changes, sigmas = means(seasonal, method)
    pairs = seasonal.sql("FROM velocity_changes WHERE method = ? AND dv_v NOT NULL", [method]).df()
    true = pairs.epoch.map({"2020-06": 0.001, "2020-12": -0.001}).fillna(0)
    within = ((pairs.dv_v - true).abs() < pairs.sigma).mean()
    print(">>", method, changes.round(6), sigmas.round(6), len(pairs), within)
    assert changes == pytest.approx(list(SEASONS.values()), abs=0.0002)
    assert 0.6 < within < 0.82
    assert set(pairs.lags) == {"direct"}


def test_the_dispersion_curves_show_it_too(seasonal):
    query = """SELECT sum(dv_v / sigma ^ 2) / sum(1 / sigma ^ 2) FROM dispersion_changes
        WHERE kind = 'phase' AND epoch = ?"""
    assert value(seasonal, query, "2020-06") == pytest.approx(0.0011, abs=0.0003)
    assert value(seasonal, query, "2020-12") == pytest.approx(-0.0011, abs=0.0003)
    for name in ("monitor", "epochs"):
        assert seasonal.plot(name)[0].stat().st_size > 10_000


def test_a_seasonal_spectrum_alone_is_no_change(tmp_path):
    project = direct_waves(tmp_path, False, True)
    for method in ("stretching", "mwcs"):
        changes, sigmas = means(project, method)
        print(">>", method, changes.round(6), sigmas.round(6))
        assert (np.abs(changes) < 3 * sigmas).all()
    query = "SELECT avg(power_db) FROM epoch_spectra WHERE period_s = 14 AND epoch = ?"
    assert value(project, query, "2020-12") > value(project, query, "2020-06") + 6


@pytest.fixture(scope="module")
def coda(tmp_path_factory):
    """The second station hears the first one's noise through 300 scatterers."""
    random, frequencies = np.random.default_rng(0), np.arange(25_920) / 86_400
    delays = random.uniform(20, 450, 300)
    strengths = random.standard_normal(300) * np.exp(-delays / 300) / 8
    level = 3000 * np.minimum(frequencies / 0.01, 1) * np.minimum((0.3 - frequencies) / 0.03, 1)

    def days():
        for first, change in SEASONS.items():
            medium = np.exp(-2j * np.pi * np.outer(frequencies, delays / (1 + change))) @ strengths
            source, local = random.standard_normal((2, len(frequencies), 2)).view(complex)[..., 0]
            source = source * colour(frequencies, 1000 * change)
            yield first, level * [source, source * medium + local]

    archive = spectral_archive(tmp_path_factory.mktemp("coda"), [(45, 7), (45.5, 7)], days())
    return archive.run(
        "monitor", {"correlate.max_lag_s": 600, "monitor.bands_s": [[5, 10], [8, 20]]}
    )


def test_it_is_recovered_from_one_pairs_coda_in_each_band(coda):
    query = "SELECT list(dv_v ORDER BY epoch) FROM velocity_changes GROUP BY method, min_period_s"
    print(">>", np.round(rows(coda, query), 6).tolist())
    assert rows(coda, query) == 4 * [(pytest.approx(list(SEASONS.values()), abs=0.0002),)]


def test_a_steady_coda_is_chosen(coda):
    assert rows(coda, "SELECT DISTINCT lags FROM velocity_changes") == [("coda",)]


def test_another_reference(coda):
    coda.configure({"monitor.reference": "2020-12"})
    coda.run("monitor", workers=1, quiet=True)
    query = "SELECT avg(dv_v) FROM velocity_changes WHERE epoch = '2020-06'"
    assert value(coda, query) == pytest.approx(0.002, abs=0.0002)


def test_lags_of_pure_noise_give_no_number(study):
    study.configure({"monitor.epochs": "2d", "monitor.window": [450, 900]})
    with pytest.raises(sastrugi.SastrugiError, match=r"none of .* gave a dv/v"):
        study.run("monitor", workers=1, quiet=True)
    with pytest.raises(sastrugi.SastrugiError, match="no dv/v to draw"):
        study.plot("monitor")
    study.configure({"monitor.epochs": "years"})
    with pytest.raises(sastrugi.SastrugiError, match="shorter epochs"):
        study.run("monitor", workers=1, quiet=True)


ALONE = {
    "correlate.autocorrelations": True,
    "monitor.epochs": ["2020-03-04..2020-03-04"],
    "monitor.reference": "2020-03-01..2020-03-03",
}


def lone_station(folder, last_echo_s, strength, seed=0):
    """A station that hears each wave again in 40 echoes. The fourth day is 1 % slower."""
    random, frequencies = np.random.default_rng(seed), np.arange(25_920) / 86_400
    delays = random.uniform(10, last_echo_s, 40)
    strengths = strength * random.standard_normal(40) * np.exp(-2 * delays / last_echo_s)
    level = 3000 * np.interp(frequencies, [0, 0.01, 0.27, 0.3], [0, 1, 1, 0])

    def days():
        for day, change in enumerate((0, 0, 0, -0.01)):
            echoes = np.exp(-2j * np.pi * np.outer(frequencies, delays / (1 + change))) @ strengths
            source = random.standard_normal((len(frequencies), 2)).view(complex)[:, 0]
            yield day, [level * source * (1 + echoes)]

    return spectral_archive(folder, [(45, 7)], days())


@pytest.mark.parametrize(("last_echo_s", "strength"), [(75, 0.15), (50, 0.03), (300, 0.1)])
def test_one_station_is_monitored_by_its_echoes(tmp_path, last_echo_s, strength):
    project = lone_station(tmp_path, last_echo_s, strength).run("monitor", ALONE)
    found = rows(project, "SELECT dv_v, sigma, lags, max_lag_s FROM velocity_changes")
    print(">>", found)
    assert len(found) == 2
    for change, sigma, lags, _ in found:
        assert lags == "coda" and abs(change + 0.01) < min(3 * sigma, 0.002)


def test_the_advice_is_never_what_was_just_tried(tmp_path):
    archive = lone_station(tmp_path, 75, 0)
    for window, wanted in [
        ("auto", "longer monitor.epochs"),
        ("direct", 'monitor.window = "coda"'),
        ("coda", "earlier lags"),
        ([30, 200], 'monitor.window = "auto"'),
        ([5000, 6000], "Raise correlate.max_lag_s"),
    ]:
        with pytest.raises(sastrugi.SastrugiError, match="gave a dv/v") as error:
            archive.run("monitor", ALONE | {"monitor.window": window})
        assert wanted in str(error.value)
        assert f'"{window}"' not in str(error.value) and '"direct"' not in str(error.value)

"""For each setting, a value and a query whose answer that value must change.

A query reads results, never a column that only repeats the setting, such as `cuts.threshold`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tests.setting_studies import (
    CLOCK_ERROR_S,
    array,
    flawed,
    icy,
    late_clock,
    stormy,
    tiny,
    two_waves,
    year,
)


@dataclass(frozen=True)
class Case:
    setting: str
    value: Any  # a `Path` is a file in the study's folder
    query: str
    # The rows after the change, or a second query that gives them. If None, any other rows will do.
    expected: list | str | None = None
    given: dict = field(default_factory=dict)  # settings in force before and after
    study: Callable = tiny
    until: str = ""  # the step to run, if it is not the setting's


def rejected(cause):
    return f"SELECT DISTINCT station FROM chunks WHERE reason LIKE '{cause}%'"


LOST = "SELECT round(latitude, 6), round(longitude, 6) FROM stations WHERE station = 'XX.LOST'"
DATA = [
    Case(
        "data.waveforms",
        [Path("raw"), Path("extra.mseed")],
        "SELECT count(*) FROM availability WHERE station = 'XX.EXTRA'",
        [(1,)],
        study=flawed,
    ),
    Case("data.metadata", [Path("degrees.csv")], LOST, [(12, 34)], study=flawed),
    Case(
        "data.response",
        Path("response.xml"),
        "SELECT accepted FROM chunks WHERE station = 'XX.BARE'",
        [(True,)],
        study=flawed,
        until="prepare",
    ),
    Case(
        "data.station_columns",
        ["station", "longitude", "latitude"],
        LOST,
        [(34, 12)],
        given={
            "data.metadata": [Path("headless.txt")],
            "data.station_columns": ["station", "latitude", "longitude"],
        },
        study=flawed,
    ),
    Case(
        "data.origin",
        [12, 34],
        LOST,
        [(12, 34)],
        given={"data.metadata": [Path("metres.csv")]},
        study=flawed,
    ),
    Case(
        "data.same_site_m",
        20,
        "SELECT count(*) FROM stations WHERE station LIKE 'XX.MOVED%'",
        [(2,)],
        study=flawed,
    ),
]

PREPARE = [
    Case(
        "prepare.sampling_rate_hz",
        2,
        "SELECT DISTINCT delta_s, len(samples) FROM prepared",
        [(0.5, 172_800)],
        study=flawed,
    ),
    Case("prepare.period_band_s", [12, 25], "SELECT samples FROM prepared"),
    Case(
        "prepare.remove_response",
        False,
        "SELECT list_max(samples) > 1000 FROM prepared WHERE station = 'YY.A'",
        [(True,)],
        study=flawed,
    ),
    Case("prepare.min_coverage", 0.04, rejected("coverage"), [("XX.GAPPY",)], study=flawed),
    Case(
        "prepare.channel_priority",
        ["BH", "LH"],
        "SELECT seed_id FROM chunks WHERE station = 'XX.TWO'",
        [("XX.TWO..BHZ",)],
        study=flawed,
    ),
    Case("prepare.max_gaps", 1, rejected("gaps"), [("XX.GAPPY",)], study=flawed),
    Case("prepare.max_spikes", 2, rejected("spikes"), [("XX.SPIKY",)], study=flawed),
    Case("prepare.max_clipped_fraction", 0.5, rejected("clipped"), [], study=flawed),
    Case("prepare.max_amplitude_ratio", 5, rejected("amplitude"), [("XX.LOUD",)], study=flawed),
]

CORRELATIONS = "SELECT samples FROM correlations"
PAIRS = "SELECT DISTINCT station_a, station_b FROM correlations"
WINDOWS = {"correlate.window_s": 1800}
CORRELATE = [
    Case("correlate.method", "ccgn", CORRELATIONS),
    Case("correlate.normalize", "one-bit", CORRELATIONS),
    Case("correlate.whiten", False, CORRELATIONS),
    Case("correlate.window_s", 1800, CORRELATIONS),
    Case("correlate.window_overlap", 0.5, CORRELATIONS, given=WINDOWS),
    Case("correlate.max_window_ratio", 1.01, CORRELATIONS, given=WINDOWS),
    Case("correlate.max_lag_s", 300, "SELECT DISTINCT lag_start_s FROM correlations", [(-300,)]),
    Case(
        "correlate.min_velocity_km_s",
        0.5,
        """SELECT bool_and(-lag_start_s > distance_km / 0.5)
        FROM correlations JOIN pairs USING (station_a, station_b)""",
        [(True,)],
    ),
    Case("correlate.substack_days", 3, "SELECT DISTINCT days FROM correlations", [(3,)]),
    Case(
        "correlate.components",
        ["ZZ", "TT"],
        "SELECT components FROM correlations WHERE station_a = 'YY.A'",
        [("TT",), ("ZZ",)],
        study=flawed,
    ),
    Case(
        "correlate.running_mean_s", 100, CORRELATIONS, given={"correlate.normalize": "running-mean"}
    ),
    Case("correlate.whiten_width_hz", 0.02, CORRELATIONS),
    Case("correlate.harmonics", 2, CORRELATIONS, given={"correlate.method": "pcc1"}),
    Case(
        "correlate.autocorrelation_whiten_hz",
        0.1,
        "SELECT samples FROM correlations WHERE station_a = station_b",
        given={"correlate.autocorrelations": True},
    ),
    Case(
        "correlate.autocorrelations",
        True,
        f"SELECT count(*) FROM ({PAIRS}) WHERE station_a = station_b",
        [(5,)],
    ),
    Case("correlate.min_common_days", 2, PAIRS, [("XX.LOUD", "XX.MOVED")], study=flawed),
    Case("correlate.min_distance_km", 440, PAIRS, [("XX.S3", "XX.S4")]),
    Case("correlate.max_distance_km", 200, PAIRS, [("XX.S1", "XX.S4")]),
    Case("correlate.networks", ["YY"], PAIRS, [("YY.A", "YY.B")], study=flawed),
    Case("correlate.pairs", ["XX.S2 XX.S0"], PAIRS, [("XX.S0", "XX.S2")]),
]

STACKS = "SELECT samples FROM stacks"
STACK = [
    Case("stack.method", "pws", STACKS),
    Case("stack.method", "tf-pws", STACKS, given={"stack.method": "ts-pws"}),
    Case("stack.power", 1, STACKS, given={"stack.unbiased": False}),
    Case("stack.groups", 2, STACKS),
    Case("stack.unbiased", False, STACKS),
    Case(
        "stack.epochs",
        ["years"],
        "SELECT epoch, days FROM stacks",
        [("2021", 120), ("all", 120)],
        study=year,
    ),
    Case(
        "stack.seasons",
        {"thaw": [3, 4]},
        "SELECT epoch, days FROM stacks",
        [("all", 120), ("thaw", 20)],
        given={"stack.epochs": ["seasons"]},
        study=year,
    ),
    Case(
        "stack.faults",
        "exclude",
        "SELECT DISTINCT days FROM stacks WHERE station_a = 'XX.S0'",
        [(5,)],
        study=late_clock,
    ),
]

VELOCITIES = "SELECT velocity_km_s FROM measurements"
MEASURE = [
    Case(
        "measure.periods_s",
        [12],
        "SELECT DISTINCT period_s FROM measurements WHERE method = 'ftan'",
        [(12,)],
    ),
    Case("measure.velocity_window_km_s", [2, 4.5], VELOCITIES),
    Case("measure.reference", "prem", "SELECT velocity_km_s, cycle_margin FROM measurements"),
    Case("measure.side", "causal", VELOCITIES),
    Case("measure.alpha", 30, VELOCITIES),
    Case("measure.guided", False, VELOCITIES),
    Case(
        "measure.source_correction",
        False,
        "SELECT bool_or(source_shift_km_s != 0) FROM measurements",
        [(False,)],
        given={"measure.source_correction": True},
        study=stormy,
    ),
    Case(
        "measure.zero_crossings",
        False,
        "SELECT DISTINCT method FROM measurements",
        [("ftan",), ("imported",)],
    ),
]


def cut_by(rule):
    return f"SELECT station_a, station_b, kind, method, period_s FROM cuts WHERE rule = '{rule}'"


def measured(condition):
    return (
        f"SELECT station_a, station_b, kind, method, period_s FROM measurements WHERE {condition}"
    )


KEPT_BINS = "SELECT kind, period_s, velocity_km_s FROM histogram WHERE kept"
PERCENTILE = {"select.histogram_percentile": 90, "select.histogram_keep_fraction": 0}
SELECT = [
    Case("select.min_snr", 12, cut_by("snr"), measured("snr < 12")),
    Case("select.min_wavelengths", 4, cut_by("wavelengths"), measured("wavelengths < 4")),
    Case("select.min_ridge_snr", 20, cut_by("ridge_snr"), measured("ridge_snr < 20")),
    Case("select.max_sigma_km_s", 0.03, cut_by("sigma"), measured("sigma_km_s > 0.03")),
    Case(
        "select.min_good_seasons",
        0.9,
        cut_by("seasons"),
        measured("good_seasons < 0.9 * seasons"),
        study=year,
    ),
    Case(
        "select.max_side_difference",
        0.002,
        cut_by("sides"),
        measured("side_conflict > 0.002"),
        study=year,
    ),
    Case(
        "select.min_ridge_span",
        0,
        cut_by("snr"),
        measured("snr < 5"),
        given={"select.min_ridge_snr": 3},
        study=stormy,
    ),
    Case("select.max_group_over_phase", 0.9, cut_by("early"), measured("group_over_phase > 0.9")),
    Case(
        "select.max_over_neighbours",
        0.5,
        cut_by("fast"),
        measured("over_neighbours > 0.5"),
        study=stormy,
    ),
    Case("select.max_notch_db", 1, cut_by("notch"), measured("notch_db > 1")),
    Case("select.max_jump", 0.2, cut_by("jump"), measured("jump > 0.2")),
    Case("select.min_cycle_margin", 8.5, cut_by("cycle"), measured("cycle_margin < 8.5")),
    Case(
        "select.max_crossing_mismatch",
        0.01,
        cut_by("crossings"),
        measured("crossing_mismatch > 0.01"),
    ),
    Case(
        "select.max_source_angle_deg",
        30,
        cut_by("source_angle"),
        given={"select.max_source_angle_deg": 60},
        study=array,
    ),
    Case("select.histogram_percentile", 60, KEPT_BINS, given=PERCENTILE),
    Case("select.histogram_per_period", True, KEPT_BINS, given=PERCENTILE),
    Case("select.histogram_keep_fraction", 0.05, KEPT_BINS, given=PERCENTILE),
    Case(
        "select.histogram_bins", 20, "SELECT DISTINCT round(width_km_s, 6) FROM histogram", [(0.1,)]
    ),
    Case(
        "select.rules", {"far": "distance_km > 440"}, cut_by("far"), measured("distance_km > 440")
    ),
    Case(
        "select.rejections",
        Path("rejections.csv"),
        cut_by("manual"),
        measured("station_a = 'XX.S0' AND station_b = 'XX.S2'"),
    ),
]

MAPS = "SELECT velocity_km_s FROM maps"
BAYESIAN = {"invert.method": "bayesian"}
INVERT = [
    Case("invert.method", "bayesian", MAPS),
    Case("invert.anisotropy", True, "SELECT count(fast_azimuth_deg) > 0 FROM maps", [(True,)]),
    Case(
        "invert.cell_km",
        150,
        "SELECT bool_and(sqrt(area_km2) BETWEEN 130 AND 170) FROM cells",
        [(True,)],
    ),
    Case("invert.face_centre", [90, 0], "SELECT latitude, longitude FROM cells"),
    Case(
        "invert.rays",
        "bent",
        "SELECT DISTINCT ray_shape FROM models WHERE status = 'ok'",
        [("bent",)],
    ),
    Case("invert.damping", 3, MAPS),
    Case("invert.smoothing", 0, MAPS),
    Case("invert.prior_sigma_km_s", 0.5, MAPS, given=BAYESIAN),
    Case("invert.correlation_km", 100, MAPS, given=BAYESIAN),
    Case("invert.prior", "reference", "SELECT prior_km_s FROM maps"),
    Case("invert.max_residual", 0, cut_by("residual"), []),
    Case("invert.min_rays", 11, "SELECT DISTINCT period_s FROM maps", [(25,)]),
    Case(
        "invert.epoch",
        "summer",
        MAPS,
        given={"stack.epochs": ["seasons"], "invert.min_rays": 1},
        study=year,
    ),
    Case("invert.checker_km", 300, "SELECT cell, input FROM resolution_tests"),
    Case("invert.samples", 3, "SELECT count(DISTINCT sample) FROM map_samples", [(3,)]),
    Case("invert.seed", 1, "SELECT velocity_km_s FROM map_samples"),
]

PROFILES = "SELECT depth_km, vs_km_s, sigma_km_s FROM profiles"
COVER = (
    "SELECT thickness_km[1], round(vs_km_s[1]::DOUBLE, 2) FROM depth_models WHERE stage = 'best'"
)
ONE_SITE = {"depth.sites": ["all"]}
SEARCH = ONE_SITE | {"depth.method": "neighbourhood", "depth.models": 1000}
DEPTH = [
    Case("depth.method", "linearised", PROFILES, given=SEARCH),
    Case("depth.sites", ["all"], "SELECT site FROM depth_sites", [("all",)]),
    Case(
        "depth.layers",
        [{"name": "crust", "bottom_km": 40, "vs_km_s": [3.2, 4.0]}],
        "SELECT max(depth_km) <= 40 FROM profiles",
        [(True,)],
        given=ONE_SITE,
    ),
    Case(
        "depth.waves",
        ["love"],
        "SELECT DISTINCT wave FROM depth_fits",
        [("love",)],
        study=two_waves,
    ),
    Case(
        "depth.radial_anisotropy",
        True,
        "SELECT count(vsh_km_s) > 0 FROM profiles",
        [(True,)],
        study=two_waves,
    ),
    Case("depth.ice_km", {"all": 0.5}, COVER, [(0.5, 1.95)], given=ONE_SITE),
    Case("depth.water_km", {"all": 0.5}, COVER, [(0.5, 0)], given=ONE_SITE),
    Case("depth.models", 2000, PROFILES, given=SEARCH),
    Case("depth.model_error", 0.05, PROFILES, given=ONE_SITE),
    Case(
        "depth.max_misfit",
        1.4,
        "SELECT site FROM depth_sites WHERE status = 'no fit'",
        "SELECT site FROM depth_sites WHERE misfit > 1.4",
    ),
    Case("depth.min_hits", 6, "SELECT site FROM depth_sites"),
    Case("depth.seed", 1, PROFILES, given=SEARCH),
]

CLOCKS = "SELECT station, round(size) FROM station_faults WHERE fault = 'clock'"
CHECK = [
    Case(
        "check.min_clock_s",
        1,
        CLOCKS,
        [("XX.S0", CLOCK_ERROR_S)],
        given={"check.min_clock_s": 1.5 * CLOCK_ERROR_S},
        study=late_clock,
    ),
    Case(
        "check.max_clock_s",
        2 * CLOCK_ERROR_S,
        CLOCKS,
        [("XX.S0", CLOCK_ERROR_S)],
        given={"check.max_clock_s": CLOCK_ERROR_S / 4},
        study=late_clock,
    ),
    Case(
        "check.partners",
        2,
        "SELECT DISTINCT partners FROM station_checks",
        [(2,)],
        study=late_clock,
    ),
]

SETTLED = "SELECT station_a, station_b, kind, period_s, days FROM convergence WHERE settled"
CONVERGENCE = [
    Case(
        "convergence.epochs",
        ["years"],
        "SELECT DISTINCT epoch FROM convergence",
        [("2021",), ("all",)],
        study=year,
    ),
    Case(
        "convergence.steps",
        3,
        "SELECT count(DISTINCT days) FROM convergence WHERE epoch = 'all'",
        [(3,)],
        study=year,
    ),
    Case("convergence.tolerance", 0.0001, SETTLED),
    Case("convergence.min_snr", 3, SETTLED),
]

CHANGES = "SELECT dv_v FROM velocity_changes"
MONITOR = [
    Case(
        "monitor.epochs",
        ["seasons"],
        "SELECT DISTINCT epoch FROM velocity_changes",
        [("summer",), ("winter",)],
        given={"monitor.window": "direct"},
        study=year,
    ),
    Case("monitor.reference", "summer", CHANGES, given={"monitor.window": "direct"}, study=year),
    Case("monitor.methods", ["mwcs"], "SELECT DISTINCT method FROM velocity_changes", [("mwcs",)]),
    Case("monitor.window", [40, 200], CHANGES),
    Case("monitor.bands_s", [[10, 20]], CHANGES),
    Case("monitor.max_change", 0.0006, CHANGES),
    Case("monitor.min_correlation", 0.97, CHANGES),
]

SPECTRA = [
    Case("spectra.channels", ["XX.S1..LHZ"], "SELECT DISTINCT station FROM spectra", [("XX.S1",)]),
    Case("spectra.window_s", 1800, "SELECT count(DISTINCT start_time) FROM spectra"),
    Case("spectra.smoothing_octaves", 0.5, "SELECT power_db FROM spectra"),
    Case("spectra.remove_response", False, "SELECT bool_and(power_db > 0) FROM spectra", [(True,)]),
    Case("spectra.primary_s", [15, 25], "SELECT power_db FROM microseisms WHERE band = 'primary'"),
    Case(
        "spectra.secondary_s", [11, 14], "SELECT power_db FROM microseisms WHERE band = 'secondary'"
    ),
]

BEAMS = "SELECT back_azimuth_deg, slowness_s_km, power FROM beams"
SKIPPED = "SELECT strftime(start_time, '%H:%M') FROM skipped_windows"
BEAM = [
    Case("beam.stations", ["S[0-5]"], "SELECT DISTINCT stations FROM beams", [(6,)], study=array),
    Case("beam.method", "capon", BEAMS, study=array),
    Case(
        "beam.bands_hz",
        [[0.1, 0.12]],
        "SELECT max(frequency_hz) <= 0.12 FROM beams",
        [(True,)],
        study=array,
    ),
    Case("beam.frequency", "coherent", BEAMS, study=array),
    Case(
        "beam.window_s",
        1800,
        "SELECT DISTINCT minute(start_time) % 30 FROM beams",
        [(0,)],
        study=array,
    ),
    Case(
        "beam.max_slowness_s_km", 0.27, "SELECT DISTINCT at_edge FROM beams", [(True,)], study=array
    ),
    Case("beam.step_s_km", 0.05, BEAMS, study=array),
    Case("beam.min_stations", 9, SKIPPED, [("00:30",), ("01:50",)], study=array),
    Case("beam.max_amplitude_ratio", 0, SKIPPED, [], study=array),
]

CURVE = "SELECT velocity_km_s FROM spac_curve"
SPAC = [
    Case("spac.stations", ["S[0-3]"], "SELECT max(station_b) FROM coherences", [("XX.S3",)]),
    Case("spac.window_s", 1800, "SELECT max(windows) FROM coherences", [(12,)]),
    Case("spac.max_amplitude_ratio", 0, "SELECT windows FROM coherences", study=late_clock),
    Case("spac.start_km_s", 3.4, CURVE),
    Case("spac.prior_sigma", 0.01, CURVE),
    Case("spac.smoothing_octaves", 2, CURVE),
    Case("spac.source_correction", False, "SELECT count(*) FROM spac_sources", [(0,)]),
]

ICE_STACKS = "SELECT samples FROM ice_stacks"
EVENTS = "SELECT DISTINCT round(distance_deg) FROM ice_events WHERE accepted"
THICKNESS = "SELECT round(thickness_m, -2) FROM ice WHERE status = 'ok'"
ICE = [
    Case("ice.channel_priority", ["HH", "BH"], "SELECT samples FROM ice_windows", study=icy),
    Case("ice.min_magnitude", 6.5, EVENTS, [(57,), (68,), (79,)], study=icy),
    Case("ice.distance_deg", [50, 85], EVENTS, [(57,), (68,), (79,)], study=icy),
    Case(
        "ice.before_s",
        5,
        "SELECT DISTINCT len(samples) * delta_s FROM ice_windows",
        [(25,)],
        study=icy,
    ),
    Case(
        "ice.after_s",
        30,
        "SELECT DISTINCT len(samples) * delta_s FROM ice_windows",
        [(40,)],
        study=icy,
    ),
    Case("ice.reject_pp", False, EVENTS, [(35,), (46,), (57,), (68,), (79,), (90,)], study=icy),
    Case("ice.min_snr", 10, EVENTS, [(46,), (57,), (68,), (79,)], study=icy),
    Case("ice.min_events", 5, "SELECT reason FROM ice", [("no S: 4 radials accepted",)], study=icy),
    Case(
        "ice.sampling_rate_hz", 20, "SELECT DISTINCT delta_s FROM ice_windows", [(0.05,)], study=icy
    ),
    Case("ice.whiten_hz", 1, ICE_STACKS, study=icy),
    Case("ice.taper_s", 0.8, ICE_STACKS, study=icy),
    Case("ice.band_hz", [1, 4], ICE_STACKS, study=icy),
    Case("ice.order", 0, ICE_STACKS, study=icy),
    Case("ice.vp_km_s", 3.9 * 1.2, THICKNESS, [(2400,)], study=icy),
    Case(
        "ice.thickness_m",
        [1500, 2500],
        THICKNESS,
        [(2000,)],
        given={"ice.thickness_m": [2600, 5000]},
        study=icy,
    ),
    Case(
        "ice.vp_vs",
        [1.9, 2.1],
        "SELECT round(vp_vs, 1) FROM ice",
        [(2,)],
        given={"ice.vp_vs": [2.2, 2.4]},
        study=icy,
    ),
    Case("ice.seed", 1, "SELECT sigma_m FROM ice", study=icy),
]

CHAIN = DATA + PREPARE + CORRELATE + STACK + MEASURE + SELECT + INVERT
CASES = CHAIN + DEPTH + CHECK + CONVERGENCE + MONITOR + SPECTRA + BEAM + SPAC + ICE

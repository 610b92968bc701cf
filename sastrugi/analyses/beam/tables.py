"""The tables that `beam` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import PERIOD, POSITION, SEASON, WINDOW_START
from sastrugi.catalog.store.table import FLAG, FLOATS, INT, REAL, TEXT, Table

_BAND = (("min_frequency_hz", REAL, "The band's lowest"), ("max_frequency_hz", REAL, "Its highest"))
_BACK_AZIMUTH = ("back_azimuth_deg", REAL, "Where the wave comes from; at a pole, from grid north")
_LIMITS = (
    ("resolution_s_km", REAL, "Half width of the main lobe at half power, where widest"),
    ("alias_s_km", REAL, "Slowness beyond which one wave can pass for another"),
)
_PEAK = (
    _BACK_AZIMUTH,
    ("slowness_s_km", REAL, "Horizontal slowness of the highest peak"),
    ("power", REAL, "Its height: 1 for one plane wave and no other noise"),
    ("at_edge", FLAG, "Whether it lies on the grid's edge, and so perhaps beyond it"),
)
_PART_FREQUENCY = ("frequency_hz", REAL, "The mean of a quarter of an octave or so")

ARRAY_RESPONSES = Table(
    "array_responses",
    "One row per band: what the whole array resolves, and the grid that follows",
    (
        *_BAND,
        *POSITION,
        ("stations", INT, "Stations in the array"),
        *_LIMITS,
        ("max_slowness_s_km", REAL, "Radius of the grid"),
        ("step_s_km", REAL, "Its step"),
        ("response", FLOATS, "The beam of a vertical wave on it, row by row from the south-west"),
    ),
)

BEAMS = Table(
    "beams",
    "One row per window and band",
    (
        WINDOW_START,
        ("frequency_hz", REAL, "The band's geometric centre, or its most coherent frequency"),
        *_PEAK,
        *_BAND,
        SEASON,
        ("stations", INT, "Stations in the window"),
    ),
)

BEAM_PICKS = Table(
    "beam_picks",
    "One row per window and narrow part of a band",
    (WINDOW_START, _PART_FREQUENCY, *_PEAK),
)

BEAM_CURVE = Table(
    "beam_curve",
    "One row per narrow part of a band: the dispersion curve",
    (
        _PART_FREQUENCY,
        PERIOD,
        ("velocity_km_s", REAL, "Phase velocity, from the windows' median slowness"),
        ("sigma_km_s", REAL, "Its error, from their scatter and the array's resolution"),
        ("reason", TEXT, "Why there is no velocity"),
        ("windows", INT, "Windows whose peak is a surface wave inside the grid"),
        *_LIMITS,
    ),
)

SKIPPED_WINDOWS = Table(
    "skipped_windows",
    "One row per window with records but no beam",
    (WINDOW_START, ("reason", TEXT, "Why")),
)

NOISE_SOURCES = Table(
    "noise_sources",
    "One row per band and dominant direction of surface waves",
    (*_BAND, _BACK_AZIMUTH, ("share", REAL, "Share of the band's windows within 15 degrees")),
)

TABLES = (ARRAY_RESPONSES, BEAMS, BEAM_PICKS, BEAM_CURVE, SKIPPED_WINDOWS, NOISE_SOURCES)

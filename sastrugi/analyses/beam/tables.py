"""The tables that `beam` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import POSITION, SEASON, WINDOW_START
from sastrugi.catalog.store.table import FLAG, FLOATS, INT, REAL, TEXT, Table

_BAND = (("min_frequency_hz", REAL, "The band's lowest"), ("max_frequency_hz", REAL, "Its highest"))
_BACK_AZIMUTH = ("back_azimuth_deg", REAL, "Where the wave comes from; at a pole, from grid north")

ARRAY_RESPONSES = Table(
    "array_responses",
    "One row per band: what the whole array resolves, and the grid that follows",
    (
        *_BAND,
        *POSITION,
        ("stations", INT, "Stations in the array"),
        ("resolution_s_km", REAL, "Half width of the main lobe at half power, where widest"),
        ("alias_s_km", REAL, "Slowness beyond which one wave can pass for another"),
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
        _BACK_AZIMUTH,
        ("slowness_s_km", REAL, "Horizontal slowness of the highest peak"),
        ("power", REAL, "Its height: 1 for one plane wave and no other noise"),
        ("at_edge", FLAG, "Whether it lies on the grid's edge, and so perhaps beyond it"),
        *_BAND,
        SEASON,
        ("stations", INT, "Stations in the window"),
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

TABLES = (ARRAY_RESPONSES, BEAMS, SKIPPED_WINDOWS, NOISE_SOURCES)

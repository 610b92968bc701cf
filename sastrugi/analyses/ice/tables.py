"""The tables that `ice` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import DELTA, HYPOCENTRE, STATION, WINDOW_START
from sastrugi.catalog.store.table import FLAG, FLOATS, INT, REAL, TEXT, TIME, Table

_COMPONENT = ("component", TEXT, "Z (up), R (away from the earthquake) or T")
_DISTANCE = ("distance_deg", REAL, "From the earthquake")

ICE_EVENTS = Table(
    "ice_events",
    "One row per station, earthquake on a day with its records, and component",
    (
        STATION,
        WINDOW_START,
        _COMPONENT,
        ("accepted", FLAG, "Whether it is stacked"),
        ("reason", TEXT, "Why not: a keyword, a colon and the figures"),
        ("time", TIME, "The origin; NULL for a window that came cut"),
        *HYPOCENTRE,
        _DISTANCE,
        ("back_azimuth_deg", REAL, "Direction of the earthquake"),
        ("slowness_s_km", REAL, "Ray parameter of P in ak135"),
        ("snr", REAL, "Rms of the loudest 4 s over that of the noise before P"),
    ),
)

ICE_WINDOWS = Table(
    "ice_windows",
    "One row per station, earthquake and component that could be cut",
    (
        STATION,
        WINDOW_START,
        _COMPONENT,
        DELTA,
        ("samples", FLOATS, "In m/s if there is a response"),
    ),
)

AUTOCORRELOGRAMS = Table(
    "autocorrelograms",
    "One row per accepted window",
    (
        STATION,
        WINDOW_START,
        _COMPONENT,
        _DISTANCE,
        DELTA,
        ("samples", FLOATS, "From lag 0, with no moveout correction"),
    ),
)

ICE_STACKS = Table(
    "ice_stacks",
    "One row per station and component",
    (
        STATION,
        _COMPONENT,
        ("events", INT, "Windows stacked"),
        DELTA,
        ("samples", FLOATS, "From lag 0, at vertical incidence"),
    ),
)

ICE = Table(
    "ice",
    "One row per station with an earthquake",
    (
        STATION,
        ("status", TEXT, "ok, no reflection or too few events"),
        ("reason", TEXT, "Why there is no thickness, or no Vp/Vs"),
        ("p_time_s", REAL, "Two-way time of P at vertical incidence"),
        ("p_sigma_s", REAL, "Its bootstrap error"),
        ("s_time_s", REAL, "Two-way time of S at vertical incidence"),
        ("s_sigma_s", REAL, "Its bootstrap error"),
        ("thickness_m", REAL, "At ice.vp_km_s"),
        ("sigma_m", REAL, "Its bootstrap error, without that of the velocity"),
        ("vp_vs", REAL, "Ratio of the two times"),
        ("vp_vs_sigma", REAL, "Its bootstrap error"),
        ("events", INT, "Vertical windows stacked"),
        ("strength", REAL, "Height of the P reflection and its multiples, as a coefficient"),
    ),
)

TABLES = (ICE_EVENTS, ICE_WINDOWS, AUTOCORRELOGRAMS, ICE_STACKS, ICE)

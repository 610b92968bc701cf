"""The tables of `ice`."""

from __future__ import annotations

from sastrugi.catalog.store.columns import (
    DELTA,
    FLAG,
    FLOATS,
    INT,
    POSITION,
    REAL,
    SEED_ID,
    STATION,
    TEXT,
    TIME,
    Table,
)

_HYPOCENTRE = (
    *POSITION,
    ("depth_km", REAL, "The earthquake's depth"),
    ("magnitude", REAL, "Its magnitude"),
)
_START = ("start_time", TIME, "Start of the window, UTC")
_COMPONENT = ("component", TEXT, "Z (up), R (away from the earthquake) or T")
_DISTANCE = ("distance_deg", REAL, "From the earthquake")
SAC_EVENT = (
    SEED_ID,
    _START,
    ("end_time", TIME, "Its end"),
    ("time", TIME, "The origin, if the header has one"),
    *_HYPOCENTRE,
)

ICE: dict[str, Table] = {
    "sac_events": Table("scan", "The earthquakes in SAC headers", SAC_EVENT, internal=True),
    "events": Table(
        None,
        "Earthquakes brought in by `import events` or `fetch --events`",
        (
            ("time", TIME, "Origin time, UTC"),
            *_HYPOCENTRE,
            ("source", TEXT, "The file or the centre"),
        ),
    ),
    "ice_events": Table(
        "ice",
        "One row per station, earthquake on a day with its records, and component",
        (
            STATION,
            _START,
            _COMPONENT,
            ("accepted", FLAG, "Whether it is stacked"),
            ("reason", TEXT, "Why not: a keyword, a colon and the figures"),
            ("time", TIME, "The origin; NULL for a window that came cut"),
            *_HYPOCENTRE,
            _DISTANCE,
            ("back_azimuth_deg", REAL, "Direction of the earthquake"),
            ("slowness_s_km", REAL, "Ray parameter of P in ak135"),
            ("snr", REAL, "Rms of the loudest 4 s over that of the noise before P"),
        ),
    ),
    "ice_windows": Table(
        "ice",
        "One row per station, earthquake and component that could be cut",
        (STATION, _START, _COMPONENT, DELTA, ("samples", FLOATS, "In m/s if there is a response")),
    ),
    "autocorrelograms": Table(
        "ice",
        "One row per accepted window",
        (
            STATION,
            _START,
            _COMPONENT,
            _DISTANCE,
            DELTA,
            ("samples", FLOATS, "From lag 0, with no moveout correction"),
        ),
    ),
    "ice_stacks": Table(
        "ice",
        "One row per station and component",
        (
            STATION,
            _COMPONENT,
            ("events", INT, "Windows stacked"),
            DELTA,
            ("samples", FLOATS, "From lag 0, at vertical incidence"),
        ),
    ),
    "ice": Table(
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
    ),
}

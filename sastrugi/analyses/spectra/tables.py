"""The tables of `spectra`, `beam` and `spac`."""

from __future__ import annotations

from sastrugi.catalog.store.columns import (
    DAY,
    DISTANCE,
    FLAG,
    FLOATS,
    INT,
    PERIOD,
    POSITION,
    REAL,
    SEED_ID,
    STATION,
    STATIONS,
    TEXT,
    TIME,
    Table,
)

_CHANNEL = (STATION, SEED_ID)
_START = ("start_time", TIME, "Start of the window, UTC")
_DAY = ("day", DAY, "The UTC day")
_SEASON = ("season", TEXT, "The first of stack.seasons that holds the month")
_FREQUENCY = ("frequency_hz", REAL, "Frequency")
_BAND = (("min_frequency_hz", REAL, "The band's lowest"), ("max_frequency_hz", REAL, "Its highest"))
_BACK_AZIMUTH = ("back_azimuth_deg", REAL, "Where the wave comes from; at a pole, from grid north")

NOISE: dict[str, Table] = {
    "spectra": Table(
        "spectra",
        "One row per channel, window and period",
        (
            *_CHANNEL,
            _START,
            PERIOD,
            ("power_db", REAL, "Relative to 1 (m/s²)²/Hz, or to 1 count²/Hz if not calibrated"),
            ("calibrated", FLAG, "Whether the response was removed"),
        ),
    ),
    "spectra_days": Table(
        "spectra",
        "One row per channel and day with records",
        (*_CHANNEL, _DAY, ("windows", INT, "Spectra made"), ("reason", TEXT, "Why there is none")),
    ),
    "swell_spectra": Table(
        "spectra",
        "One row per channel and window: the microseisms, unsmoothed",
        (*_CHANNEL, _START, ("power_db", FLOATS, "At 0.04 to 0.28 Hz, every 0.002 Hz")),
    ),
    "microseisms": Table(
        "spectra",
        "One row per channel, day and microseism",
        (
            *_CHANNEL,
            _DAY,
            _SEASON,
            ("band", TEXT, "primary or secondary"),
            (
                "power_db",
                REAL,
                "Median over the windows of the band's power, relative to 1 (m/s²)²",
            ),
        ),
    ),
    "storms": Table(
        "spectra",
        "One row per channel and dispersed ridge in its secondary microseism",
        (
            *_CHANNEL,
            ("origin_time", TIME, "When the swell left the storm"),
            ("origin_sigma_h", REAL, "Its standard error"),
            ("distance_km", REAL, "From the storm to where its swell makes the microseism"),
            ("sigma_km", REAL, "Its standard error"),
            ("start_time", TIME, "Where the ridge starts"),
            ("end_time", TIME, "Where it ends"),
            ("contrast_db", REAL, "Its mean height over the frequencies beside it"),
        ),
    ),
    "array_responses": Table(
        "beam",
        "One row per band: what the whole array resolves, and the grid that follows",
        (
            *_BAND,
            *POSITION,
            ("stations", INT, "Stations in the array"),
            ("resolution_s_km", REAL, "Half width of the main lobe at half power, where widest"),
            ("alias_s_km", REAL, "Slowness beyond which one wave can pass for another"),
            ("max_slowness_s_km", REAL, "Radius of the grid"),
            ("step_s_km", REAL, "Its step"),
            (
                "response",
                FLOATS,
                "The beam of a vertical wave on it, row by row from the south-west",
            ),
        ),
    ),
    "beams": Table(
        "beam",
        "One row per window and band",
        (
            _START,
            ("frequency_hz", REAL, "The band's geometric centre, or its most coherent frequency"),
            _BACK_AZIMUTH,
            ("slowness_s_km", REAL, "Horizontal slowness of the highest peak"),
            ("power", REAL, "Its height: 1 for one plane wave and no other noise"),
            ("at_edge", FLAG, "Whether it lies on the grid's edge, and so perhaps beyond it"),
            *_BAND,
            _SEASON,
            ("stations", INT, "Stations in the window"),
        ),
    ),
    "skipped_windows": Table(
        "beam", "One row per window with records but no beam", (_START, ("reason", TEXT, "Why"))
    ),
    "noise_sources": Table(
        "beam",
        "One row per band and dominant direction of surface waves",
        (*_BAND, _BACK_AZIMUTH, ("share", REAL, "Share of the band's windows within 15 degrees")),
    ),
    "coherence_sums": Table(
        "spac",
        "One row per pair and day",
        (
            *STATIONS,
            ("windows", INT, "Windows summed"),
            ("real", FLOATS, "By frequency"),
            ("imaginary", FLOATS, "By frequency"),
            ("squares", FLOATS, "Of the real part"),
        ),
        internal=True,
    ),
    "coherences": Table(
        "spac",
        "One row per pair and frequency",
        (
            *STATIONS,
            DISTANCE,
            _FREQUENCY,
            ("real", REAL, "Real part of the verticals' mean coherence"),
            ("imaginary", REAL, "Its imaginary part; positive for a wave that reaches a first"),
            ("sigma", REAL, "Standard error of the real part"),
            ("predicted", REAL, "The real part that the fitted curve gives"),
            ("windows", INT, "Windows averaged"),
        ),
    ),
    "spac_curve": Table(
        "spac",
        "One row per frequency",
        (
            _FREQUENCY,
            PERIOD,
            ("velocity_km_s", REAL, "Rayleigh phase velocity; NULL where the array cannot tell"),
            ("sigma_km_s", REAL, "Its posterior standard deviation"),
            ("prior_km_s", REAL, "The starting curve"),
            ("explained", REAL, "Share of the real parts' variance that J0 explains"),
            ("imaginary_ratio", REAL, "Rms imaginary over rms real part: 0 in isotropic noise"),
            ("covariance", FLOATS, "Of log velocity with that of each frequency, ascending"),
        ),
    ),
}

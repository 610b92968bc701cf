"""The columns that several tables share."""

from __future__ import annotations

from sastrugi.catalog.store.table import DAY, FLOATS, INT, REAL, TEXT, TIME

STATION = ("station", TEXT, "NET.STA; NET.STA~2 is the code's second site")
SEED_ID = ("seed_id", TEXT, "NET.STA.LOC.CHA")
PATH = ("path", TEXT, "The file; a relative path starts at the project folder")
DISTANCE = ("distance_km", REAL, "WGS84 geodesic distance between the stations")
PERIOD = ("period_s", REAL, "Period")
WAVE = ("wave", TEXT, "rayleigh or love")
KIND = ("kind", TEXT, "group or phase")
EPOCH = ("epoch", TEXT, "The named set of days")
DELTA = ("delta_s", REAL, "Time between samples")
CELL = ("cell", INT, "Number of the cell on the cubed sphere")
RATE = ("sampling_rate_hz", REAL, "Sampling rate of the raw records")
RESPONSE_ID = ("response_id", TEXT, "Hash of the instrument response")
STATION_PAIR = (
    ("station_a", TEXT, "The station that sorts first; the virtual source"),
    ("station_b", TEXT, "The station that sorts last; the receiver"),
)
PAIR = (*STATION_PAIR, ("components", TEXT, "Component at a, then at b: Z, R or T"))
METHOD = ("method", TEXT, "ftan, zero-crossing or imported")
SOURCE = ("source", TEXT, "The imported file; NULL for the project's own results")
# With `SOURCE`, which comes further right in each table, these are `sql.MEASUREMENT_KEY`.
KEY = (*PAIR, EPOCH, WAVE, KIND, METHOD, PERIOD)
MAP = (WAVE, KIND, PERIOD)
POSITION = (("latitude", REAL, "Degrees north"), ("longitude", REAL, "Degrees east, -180 to 180"))
ENDS = (
    ("lat_a", REAL, "Latitude of station a"),
    ("lon_a", REAL, "Longitude of station a"),
    ("lat_b", REAL, "Latitude of station b"),
    ("lon_b", REAL, "Longitude of station b"),
)
WAVEFORM = (
    ("lag_start_s", REAL, "Lag of the first sample; positive lag is travel from a to b"),
    DELTA,
    ("samples", FLOATS, "The correlation"),
)


STACK = (
    *PAIR,
    EPOCH,
    ("days", INT, "Days stacked; NULL if an import does not say"),
    DISTANCE,
    *ENDS,
    SOURCE,
    *WAVEFORM,
)
VALUE = (
    *KEY,
    ("velocity_km_s", REAL, "Path-average velocity"),
    ("sigma_km_s", REAL, "Its standard error"),
    DISTANCE,
    *ENDS,
    SOURCE,
    ("snr", REAL, "Envelope peak over the rms of the trailing noise, on the linear stack"),
    (
        "wavelengths",
        REAL,
        "Path length in wavelengths, by the path's phase velocity if it is known",
    ),
    ("source_cuts", TEXT, "The rules that an import says it has already failed"),
)
MEASUREMENT = (
    *VALUE,
    ("sigma_from", TEXT, "seasons, substacks, snr or imported"),
    ("seasons", INT, "3-month stacks of the pair; NULL if too few to judge by"),
    ("good_seasons", INT, "Those in which the wave is clear at this period"),
    ("side_difference", REAL, "Causal less acausal velocity, over their mean, if both are clear"),
    ("notch_db", REAL, "Depth of the ridge's amplitude below that at the periods around"),
    ("jump", REAL, "Steepest nearby slope of log group velocity against log period"),
    ("ridge_snr", REAL, "SNR of the whole unbroken stretch of ridge around this period"),
    ("cycle_margin", REAL, "Log-odds of the chosen phase cycle against the next best"),
    ("crossing_mismatch", REAL, "Up- against down-crossings, in units of the zeros' spacing"),
    ("ridge_span", REAL, "Longest over shortest period of that unbroken stretch of ridge"),
    (
        "side_conflict",
        REAL,
        "Relative gap between the sides' arrivals, unless one is clearly wrong",
    ),
    ("group_over_phase", REAL, "Group over phase velocity of the arrival, less what is in doubt"),
    ("over_neighbours", REAL, "How much faster than the nearest paths it is, in their scatter"),
    ("source_shift_km_s", REAL, "What the correction for uneven sources added to the velocity"),
)
REGION = (
    ("region", TEXT, "Its name"),
    ("wkt", TEXT, "Its polygons in longitude and latitude, as well-known text"),
    ("source", TEXT, "The imported file; NULL if it is built in"),
)


HYPOCENTRE = (
    *POSITION,
    ("depth_km", REAL, "The earthquake's depth"),
    ("magnitude", REAL, "Its magnitude"),
)
WINDOW_START = ("start_time", TIME, "Start of the window, UTC")
SEASON = ("season", TEXT, "The first of stack.seasons that holds the month")
DAY_SPAN = (("start_day", DAY, "First day"), ("end_day", DAY, "Last day"))
DAYS = ("days", INT, "Days stacked")
OVERLAP = ("overlap_s", REAL, "Time correlated; the sum is divided by it, and stacked by it")
SNR = ("snr", REAL, "Spectral signal-to-noise ratio")

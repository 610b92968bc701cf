"""Every stored table, with a comment on it and on each of its columns."""

from __future__ import annotations

import pyarrow as pa

from sastrugi.analyses.check.tables import TIME_TABLES
from sastrugi.analyses.depth.tables import DEPTH
from sastrugi.analyses.ice.tables import ICE, SAC_EVENT
from sastrugi.analyses.spectra.tables import NOISE
from sastrugi.catalog.store.columns import (
    BLOB,
    CELL,
    DAY,
    DELTA,
    DISTANCE,
    ENDS,
    EPOCH,
    FLAG,
    FLOATS,
    INT,
    KEY,
    MAP,
    PAIR,
    PATH,
    POSITION,
    RATE,
    REAL,
    RESPONSE_ID,
    SEED_ID,
    STATION,
    STATIONS,
    TEXT,
    TIME,
    WAVEFORM,
    Column,
    Table,
)


def _records(*columns: Column) -> pa.DataType:
    return pa.list_(pa.struct([(name, kind) for name, kind, _ in columns]))


FILE = (
    PATH,
    ("status", TEXT, "ok, partial (some of it is usable), skipped (not seismic data) or error"),
    ("reason", TEXT, "Why the status is not ok"),
    ("format", TEXT, "The format, found from the content"),
    ("size_bytes", INT, "Size when it was read"),
)
SPAN = (
    ("start_time", TIME, "Time of the first sample, UTC"),
    ("end_time", TIME, "Time of the last sample plus one sampling interval, UTC"),
    RATE,
)
PIECE = (
    SEED_ID,
    ("day", DAY, "The UTC day"),
    RATE,
    ("seconds", REAL, "Length of the records within the day"),
    ("first_byte", INT, "Start of the first record"),
    ("last_byte", INT, "End of the last record"),
    ("checksum", INT, "CRC-32 of the records"),
)
CHANNEL = (
    ("start_time", TIME, "Start of the epoch, UTC; NULL if open"),
    ("end_time", TIME, "End of the epoch, UTC; NULL if open"),
    ("azimuth_deg", REAL, "Clockwise from north"),
    ("dip_deg", REAL, "Down from horizontal: -90 is up"),
    *POSITION,
    ("elevation_m", REAL, "Above sea level"),
    ("sensitivity", REAL, "Overall gain; a negative one reverses the polarity"),
    RESPONSE_ID,
)
CHUNK = (STATION, ("component", TEXT, "Z (up), N or E"), ("day", DAY, "The UTC day"))
FIGURES = (
    SEED_ID,
    ("coverage", REAL, "Share of the day with usable samples"),
    ("accepted", FLAG, "Whether the day is correlated"),
    ("reason", TEXT, "Why not: a keyword, a colon and the figures"),
    ("gaps", INT, "Breaks between the day's first and last sample"),
    ("overlap_s", REAL, "Time recorded twice with equal values, and counted once"),
    ("conflict_s", REAL, "Time recorded twice with different values, and treated as a gap"),
    ("flat_fraction", REAL, "Share of the samples in constant stretches, treated as gaps"),
    ("nan_fraction", REAL, "Share of the samples that are not numbers, treated as gaps"),
    ("clipped_fraction", REAL, "Share of the samples at the day's extreme values"),
    ("spikes", INT, "One-sample spikes"),
    ("amplitude", REAL, "Median absolute prepared sample: m/s if the response is removed"),
    ("checksum", TEXT, "Hash of the records and metadata that the chunk was made from"),
    ("unit", TEXT, "Name of the file of `prepared` that holds the samples"),
)
STACK = (
    *PAIR,
    EPOCH,
    ("days", INT, "Days stacked; NULL if an import does not say"),
    DISTANCE,
    *ENDS,
    ("source", TEXT, "The imported file; NULL for the project's own results"),
    *WAVEFORM,
)
VALUE = (
    *KEY,
    ("velocity_km_s", REAL, "Path-average velocity"),
    ("sigma_km_s", REAL, "Its standard error"),
    DISTANCE,
    *ENDS,
    ("source", TEXT, "The imported file; NULL for the project's own results"),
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
)
REGION = (
    ("region", TEXT, "Its name"),
    ("wkt", TEXT, "Its polygons in longitude and latitude, as well-known text"),
    ("source", TEXT, "The imported file; NULL if it is built in"),
)

TABLES: dict[str, Table] = {
    "recipes": Table(
        None,
        "One row per combination of settings that a step has run with",
        (
            ("recipe", TEXT, "Hash of the settings, the algorithm version and the upstream recipe"),
            ("step", TEXT, "The step"),
            ("settings", TEXT, "The step's settings, as JSON"),
            ("version", INT, "Version of the step's algorithm"),
            ("upstream", TEXT, "Recipe of the step before"),
        ),
    ),
    "completed": Table(
        None,
        "A cache: the state in which a recipe was last finished",
        (
            ("inputs", TEXT, "Hash of what the step read"),
            ("outputs", TEXT, "Hash of the fingerprints of its files"),
            ("listing", TEXT, "Hash of the names, sizes and times of its files"),
        ),
        internal=True,
    ),
    "archive_index": Table(
        "scan",
        "A cache: what each raw file holds",
        (
            *FILE,
            ("modified_ns", INT, "Modification time when it was read"),
            ("records_wanted", FLAG, "Whether data.waveforms names it"),
            ("spans", _records(SEED_ID, *SPAN), "Unbroken spans"),
            ("pieces", _records(*PIECE), "Where each channel's days are"),
            ("epochs", _records(SEED_ID, *CHANNEL, ("response", BLOB, "")), "Channel epochs"),
            ("events", _records(*SAC_EVENT), "The earthquake in a SAC header"),
        ),
        internal=True,
    ),
    "pieces": Table(
        "scan",
        "Where in the raw files each channel's days are",
        (
            STATION,
            ("located", FLAG, "Whether metadata say where the station stood on that day"),
            *PIECE,
            ("recorded_id", TEXT, "The code in the file"),
            PATH,
            FILE[3],
        ),
        internal=True,
    ),
    "response_documents": Table(
        "scan",
        "Each distinct instrument response",
        (RESPONSE_ID, ("response", BLOB, "StationXML, compressed with zlib")),
        internal=True,
    ),
    "files": Table("scan", "One row per file seen", FILE),
    "stations": Table(
        "scan", "One row per station", (STATION, *POSITION, ("elevation_m", REAL, "Elevation"))
    ),
    "channels": Table(
        "scan",
        "One row per channel epoch",
        (SEED_ID, STATION, *CHANNEL, ("has_response", FLAG, "Whether the response is known"), PATH),
    ),
    "availability": Table(
        "scan", "One row per unbroken span of records in a file", (SEED_ID, STATION, *SPAN, PATH)
    ),
    "responses": Table(
        "prepare",
        "One row per instrument response, evaluated across the band",
        (
            RESPONSE_ID,
            ("reason", TEXT, "Why it cannot be used"),
            ("frequencies_hz", pa.list_(REAL), "Where it was evaluated"),
            ("gains", pa.list_(REAL), "Counts per m/s"),
            ("phases_rad", pa.list_(REAL), "Unwrapped phase"),
        ),
    ),
    "chunk_figures": Table(
        "prepare", "Chunks before the amplitude check", (*CHUNK, *FIGURES), internal=True
    ),
    "chunks": Table(
        "prepare",
        "One row per station, component and day with records",
        (
            *CHUNK,
            *FIGURES,
            ("amplitude_ratio", REAL, "Amplitude over the channel's median of the year around"),
        ),
    ),
    "prepared": Table(
        "prepare",
        "One row per accepted chunk",
        (*CHUNK, DELTA, ("samples", FLOATS, "The filtered day from midnight; zero in gaps")),
    ),
    "pairs": Table(
        "correlate",
        "One row per pair of stations with accepted days in common",
        (
            *STATIONS,
            DISTANCE,
            ("azimuth_deg", REAL, "Direction of b, seen from a"),
            ("back_azimuth_deg", REAL, "Direction of a, seen from b"),
            ("common_days", INT, "Days that both stations have"),
            ("max_lag_s", REAL, "Largest lag that is stored"),
            *ENDS,
        ),
    ),
    "correlations": Table(
        "correlate",
        "One row per pair and substack",
        (
            *PAIR,
            ("start_day", DAY, "First day in the substack"),
            ("end_day", DAY, "Last day in the substack"),
            ("days", INT, "Days summed"),
            ("overlap_s", REAL, "Time correlated; the sum is divided by it, and stacked by it"),
            *WAVEFORM,
        ),
    ),
    "stacks": Table(
        "stack",
        "One row per pair and epoch",
        (*STACK, ("greens_function", FLOATS, "Minus the symmetric part's derivative, from lag 0")),
    ),
    "first_curves": Table(
        "measure",
        "The unguided curves from which the network's guides are made",
        (
            *PAIR,
            DISTANCE,
            *ENDS,
            ("group_times_s", FLOATS, "Arrival at each filter period; NaN if none"),
            ("sharp_times_s", FLOATS, "The same through narrower filters"),
            ("segments", FLOATS, "Number of the stretch along which the phase is continuous"),
            ("phases_rad", FLOATS, "Unwrapped phase of propagation, up to whole cycles"),
            ("phase_errors_rad", FLOATS, "Its standard error; NaN where the wave is not clear"),
        ),
        internal=True,
    ),
    "guides": Table(
        "measure",
        "What the network expects of each path",
        (
            *PAIR,
            ("group_km_s", FLOATS, "Group velocity at each filter period; NaN if unknown"),
            ("group_spread", FLOATS, "Its relative uncertainty"),
            ("log_shape", FLOATS, "Log group delay, up to a constant"),
            ("phase_km_s", FLOATS, "Phase velocity at each filter period"),
            ("phase_spread", FLOATS, "Its relative uncertainty"),
        ),
        internal=True,
    ),
    "measurements": Table("measure", "One row per velocity measured or imported", MEASUREMENT),
    "histogram": Table(
        "select",
        "One row per bin of period and velocity",
        (
            *MAP,
            ("velocity_km_s", REAL, "Centre of the bin"),
            ("width_km_s", REAL, "Width of the bin"),
            ("count", INT, "Measurements in the bin, before any cut"),
            ("threshold", REAL, "The count that the bin needs"),
            ("kept", FLAG, "Whether it has that count"),
        ),
    ),
    "cuts": Table(
        "select",
        "One row per rule that a measurement fails",
        (
            *KEY,
            ("rule", TEXT, "The rule"),
            ("value", REAL, "The measurement's figure"),
            ("threshold", REAL, "The limit that it breaks"),
        ),
    ),
    "rays": Table("select", "One row per uncut measurement of the epoch `all`", MEASUREMENT),
    "epoch_rays": Table("select", "One row per uncut measurement of another epoch", MEASUREMENT),
    "regions": Table("select", "One row per region, built in or imported", REGION),
    "region_paths": Table(
        "select",
        "One row per region and path that lies wholly inside it",
        (("region", TEXT, "Its name"), *STATIONS),
    ),
    "models": Table(
        "invert",
        "One row per map",
        (
            *MAP,
            EPOCH,
            ("rays", INT, "Rays inverted"),
            ("paths", INT, "Data inverted: the rays of one pair and source are averaged"),
            ("rejected", INT, "Rays left out for their residuals"),
            ("method", TEXT, "least-squares or bayesian"),
            ("damping", REAL, "Weight of the distance from the prior, or its bayesian equivalent"),
            ("smoothing", REAL, "Weight of the Laplacian, or its bayesian equivalent"),
            ("prior", TEXT, "mean, reference or imported"),
            ("prior_sigma_km_s", REAL, "bayesian: standard deviation of a cell about the prior"),
            ("correlation_km", REAL, "bayesian: correlation length"),
            ("sigma_scale", REAL, "Factor on the rays' sigmas that their misfit calls for"),
            ("variance_reduction", REAL, "Share of the prior's weighted misfit that is explained"),
            ("parameters", REAL, "Number of cells' worth resolved: the resolution's trace"),
            ("posterior", TEXT, "exact or stochastic: how sigma and resolution were found"),
            ("cell_km", REAL, "Size of a cell at the centre of a cube face"),
            ("face_latitude", REAL, "Centre of that face"),
            ("face_longitude", REAL, "Centre of that face"),
            ("checker_km", REAL, "Size of the checkerboard's squares"),
        ),
    ),
    "maps": Table(
        "invert",
        "One row per map and cell",
        (
            *MAP,
            CELL,
            *POSITION,
            ("velocity_km_s", REAL, "Posterior mean slowness, as a velocity"),
            ("sigma_km_s", REAL, "Its posterior standard deviation"),
            ("hits", INT, "Paths that cross the cell"),
            ("prior_km_s", REAL, "The prior's velocity"),
            ("resolution", REAL, "Diagonal of the resolution matrix"),
            ("resolution_km", REAL, "Diameter of the disc that holds one resolved parameter"),
            ("ray_density", REAL, "Length of the paths in the cell, in cell widths"),
            ("azimuthal_coverage", REAL, "0 if all paths are parallel, 1 if they run all ways"),
        ),
    ),
    "cells": Table(
        "invert",
        "One row per cell of the maps",
        (
            CELL,
            *POSITION,
            ("area_km2", REAL, "Area"),
            ("corner_latitudes", pa.list_(REAL), "Its four corners, anticlockwise"),
            ("corner_longitudes", pa.list_(REAL), "Its four corners, anticlockwise"),
        ),
    ),
    "ray_cells": Table(
        "invert",
        "One row per path and cell that it crosses",
        (*STATIONS, CELL, ("length_km", REAL, "Length within the cell")),
    ),
    "residuals": Table(
        "invert",
        "One row per ray that a map was asked to fit",
        (
            *KEY,
            ("predicted_km_s", REAL, "The path's velocity through the map"),
            ("residual_s", REAL, "Measured less predicted travel time"),
            ("deviations", REAL, "The path's residual in standard deviations, as it was judged"),
            ("threshold", REAL, "invert.max_residual"),
            ("rejected", FLAG, "Whether it was left out; it is then in `cuts`, and not in `rays`"),
        ),
    ),
    "l_curves": Table(
        "invert",
        "One row per map and multiple of its weights",
        (
            *MAP,
            ("factor", REAL, "Multiple of the map's damping and smoothing"),
            ("misfit", REAL, "Rms of the residuals over their sigmas"),
            ("roughness", REAL, "Norm of the model under the likeliest weights"),
            ("log_evidence", REAL, "Log marginal likelihood, less the greatest"),
            ("parameters", REAL, "Trace of the resolution matrix"),
            (
                "holdout_misfit",
                REAL,
                "The misfit of each station's rays to the map made without them",
            ),
            ("holdout_sigma", REAL, "Its standard error"),
        ),
    ),
    "resolution_tests": Table(
        "invert",
        "One row per map, test and cell: a pattern sent through the map's rays and weights",
        (
            *MAP,
            ("test", TEXT, "checkerboard or spikes"),
            CELL,
            ("input", REAL, "The pattern, from -1 to 1"),
            ("recovered", REAL, "What the inversion makes of it, without noise"),
        ),
    ),
    "map_samples": Table(
        "invert",
        "One row per map, posterior sample and cell",
        (*MAP, ("sample", INT, "Its number"), CELL, ("velocity_km_s", REAL, "Velocity")),
    ),
    **DEPTH,
    **TIME_TABLES,
    **NOISE,
    **ICE,
    "traces": Table(
        None,
        "In a release, one row per stack: the SEED codes and times that stand for it",
        (
            SEED_ID,
            *PAIR,
            EPOCH,
            ("start_time", TIME, "Time of the first sample; lag 0 is 2000-01-01T00:00:00"),
            ("end_time", TIME, "Time of the last sample"),
            ("sampling_rate_hz", REAL, "Sampling rate of the stack"),
        ),
    ),
    "requests": Table(
        None,
        "One row per data centre, channel and day that `fetch` asked for",
        (
            ("centre", TEXT, "The data centre"),
            SEED_ID,
            ("day", DAY, "The UTC day"),
            ("status", TEXT, "ok, no data or failed"),
            ("reason", TEXT, "Why it failed"),
            ("size_bytes", INT, "Size of the records"),
            ("time", TIME, "When it was last asked for, UTC"),
        ),
    ),
    "transfers": Table(
        None,
        "One row per thing that `relay` did with a file",
        (
            ("time", TIME, "When it ended, UTC"),
            ("outbox", TEXT, "The outbox"),
            ("destination", TEXT, "The destination"),
            ("path", TEXT, "The file, from the outbox"),
            ("folder", TEXT, "Its sub-folder; empty at the top"),
            ("status", TEXT, "delivered, duplicate, deleted, interrupted, missing or failed"),
            ("reason", TEXT, "What went wrong"),
            ("same_as", TEXT, "The name under which its content was delivered"),
            ("size_bytes", INT, "Size of the file"),
            (
                "link_bytes",
                INT,
                "Its share of the bytes that rsync counted; NULL if the link broke",
            ),
            ("duration_s", REAL, "Its share of the time"),
            ("limit_kbit_s", REAL, "The limit in force"),
            ("sha256", TEXT, "Its checksum"),
            ("modified_ns", INT, "Its modification time"),
        ),
    ),
    "imported_priors": Table(
        None,
        "Maps brought in by `import prior`",
        (*MAP, *POSITION, ("velocity_km_s", REAL, "Velocity"), ("source", TEXT, "The file")),
    ),
    "imported_regions": Table(None, "Regions brought in by `import regions`", REGION),
    "imported_correlations": Table(None, "Stacks brought in by `import correlations`", STACK),
    "imported_measurements": Table(None, "Velocities brought in by `import measurements`", VALUE),
}


def tables_of(step: str) -> list[str]:
    return [name for name, table in TABLES.items() if table.step == step]

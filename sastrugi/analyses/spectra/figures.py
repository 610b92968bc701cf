"""Figures of one channel's noise: its probability densities, spectrogram and microseisms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sastrugi.compute.signal.storms import FREQUENCIES_HZ, hours_per_hz
from sastrugi.drawing.canvas import (
    BLUE,
    ORANGE,
    Choice,
    Database,
    columns,
    date_axis,
    edges,
    new_figure,
    nothing_to_draw,
    period_axis,
    plain_ticks,
)

# A spectrogram has no more columns than about its width in pixels.
_MOST_COLUMNS = 1500
# A lone window does not show its length, and is drawn with the default one.
_LONE_WINDOW_S = 3600
# The labels of more storms than this would cover each other.
_MOST_LABELS = 25
# Calibrated densities are drawn over this range at least, which holds Peterson's models.
_LOWEST_DB = -190
_HIGHEST_DB = -90
# Uncalibrated ones get this margin.
_MARGIN_DB = 5

_BUSIEST_CHANNEL = """
    SELECT seed_id
    FROM spectra_days
    WHERE windows > 0 AND coalesce($1 IN (station, seed_id, split_part(seed_id, '.', 2)), true)
    GROUP BY seed_id
    ORDER BY sum(windows) DESC, seed_id
    LIMIT 1
"""
# Both spectrograms take the first column's start, the columns' length in seconds, and the channel.
_ALL_PERIODS = """
    SELECT
        floor((epoch(start_time) - epoch(?::TIMESTAMP)) / ?)::INT AS time_bin,
        period_s AS height,
        median(power_db) AS power_db
    FROM spectra
    WHERE seed_id = ?
    GROUP BY ALL
"""
_SWELL = """
    SELECT time_bin, height, median(level_db) AS power_db
    FROM (
        SELECT
            floor((epoch(start_time) - epoch(?::TIMESTAMP)) / ?)::INT AS time_bin,
            generate_subscripts(power_db, 1) AS height,
            unnest(power_db) AS level_db
        FROM swell_spectra
        WHERE seed_id = ?
    )
    GROUP BY ALL
"""


class _Channel(NamedTuple):
    """The channel to draw, and whether its response was removed."""

    seed_id: str
    calibrated: bool

    @property
    def unit(self) -> str:
        return "dB re 1 (m/s²)²/Hz" if self.calibrated else "dB re 1 count²/Hz"


class _TimeBins(NamedTuple):
    """A spectrogram's columns: the times of their edges, and their length."""

    bounds: np.ndarray
    step_s: float


class _Image(NamedTuple):
    """Median levels as (heights, time bins), with NaN where there is none. `heights` ascend."""

    heights: np.ndarray
    power_db: np.ndarray


def density_figure(database: Database, choice: Choice) -> Figure:
    """How often each level occurs at each period, with Peterson's models if it is calibrated."""
    # ObsPy's signal package is slow to load, and only this figure needs it.
    from obspy.signal.spectral_estimation import get_nhnm, get_nlnm

    channel = _channel(database, choice)
    rows = columns(database, "FROM spectral_probabilities WHERE seed_id = ?", channel.seed_id)
    periods, column = np.unique(rows["period_s"], return_inverse=True)
    low, high = rows["power_db"].min(), rows["power_db"].max()
    if channel.calibrated:
        low, high = min(low, _LOWEST_DB), max(high, _HIGHEST_DB)
    else:
        low, high = low - _MARGIN_DB, high + _MARGIN_DB
    image = np.full((int(high - low) + 1, len(periods)), np.nan)
    image[(rows["power_db"] - low).astype(int), column] = 100 * rows["probability"]
    figure = new_figure(8, 5)
    axes = figure.subplots()
    levels = np.arange(len(image) + 1) + low - 0.5
    mesh = axes.pcolormesh(_log_edges(periods), levels, image, cmap="magma_r", vmin=0)
    if channel.calibrated:
        axes.plot(*get_nlnm(), color=BLUE, label="Peterson's low and high noise models")
        axes.plot(*get_nhnm(), color=BLUE)
        axes.legend()
    period_axis(axes, periods[0], periods[-1])
    axes.set(title=channel.seed_id, ylabel=f"Power ({channel.unit})", ylim=(low, high))
    figure.colorbar(mesh, label="Share of the windows (%)")
    return figure


def spectrogram_figure(database: Database, choice: Choice) -> Figure:
    """All periods above; below, the microseisms against their usual level, with the storms."""
    channel = _channel(database, choice)
    bins = _time_bins(database, channel.seed_id)
    figure = new_figure(11, 7)
    upper, lower = figure.subplots(2, sharex=True)
    if image := _image(database, _ALL_PERIODS, channel.seed_id, bins):
        periods = _log_edges(image.heights)
        mesh = upper.pcolormesh(bins.bounds, periods, image.power_db, rasterized=True)
        figure.colorbar(mesh, ax=upper, label=channel.unit)
    if image := _image(database, _SWELL, channel.seed_id, bins):
        excess_db = image.power_db - np.nanmedian(image.power_db, axis=1, keepdims=True)
        frequencies = edges(FREQUENCIES_HZ)
        mesh = lower.pcolormesh(
            bins.bounds, frequencies, excess_db, cmap="RdBu_r", vmin=-12, vmax=12, rasterized=True
        )
        figure.colorbar(mesh, ax=lower, label="dB above the median")
    _draw_storms(lower, database, channel.seed_id)
    upper.set(title=channel.seed_id, yscale="log", ylabel="Period (s)")
    plain_ticks(upper, "y")
    lower.set(title="Microseisms; dashed ridges are storms", ylabel="Frequency (Hz)")
    date_axis(lower)
    return figure


def microseisms_figure(database: Database, choice: Choice) -> Figure:
    """The power of the primary and the secondary microseism, by day and by season."""
    seed_id = _channel(database, choice).seed_id
    rows = columns(database, "FROM microseisms WHERE seed_id = ? ORDER BY day", seed_id)
    seasons = sorted({season for season in rows["season"] if season})
    figure = new_figure(11, 4)
    by_day, by_season = figure.subplots(1, 2, sharey=True, width_ratios=(4, 1))
    for band, colour in (("primary", BLUE), ("secondary", ORANGE)):
        in_band = rows["band"] == band
        by_day.plot(rows["day"][in_band], rows["power_db"][in_band], ".", color=colour, label=band)
        if seasons:
            groups = [rows["power_db"][in_band & (rows["season"] == name)] for name in seasons]
            by_season.boxplot(
                groups, widths=0.5, medianprops={"color": colour, "lw": 2}, manage_ticks=False
            )
    by_season.set_xticks(range(1, len(seasons) + 1), seasons)
    by_day.set(title=f"{seed_id}: microseisms by day", ylabel="Power in the band (dB)")
    by_day.legend()
    date_axis(by_day)
    return figure


def _channel(database: Database, choice: Choice) -> _Channel:
    """Of the channels that match the choice, the one with most spectra."""
    matches = database.sql(_BUSIEST_CHANNEL, params=[choice.station]).fetchall()
    if not matches:
        raise nothing_to_draw(f"spectrum of {choice.station}", "spectra")
    [(seed_id,)] = matches
    [(calibrated,)] = database.sql("SELECT calibrated FROM spectra LIMIT 1").fetchall()
    return _Channel(seed_id, calibrated)


def _log_edges(periods_s: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(edges(np.log(periods_s))))


def _time_bins(database: Database, seed_id: str) -> _TimeBins:
    """Each bin is a whole number of windows long."""
    query = "SELECT DISTINCT start_time FROM spectra WHERE seed_id = ?"
    times = np.unique(columns(database, query, seed_id)["start_time"])
    seconds = (times - times[0]) / np.timedelta64(1, "s")
    window_s = np.diff(seconds).min() if len(times) > 1 else _LONE_WINDOW_S
    step_s = window_s * np.ceil((seconds[-1] + window_s) / window_s / _MOST_COLUMNS)
    count = seconds[-1] // step_s + 1
    return _TimeBins(times[0] + (np.arange(count + 1) * step_s).astype("timedelta64[s]"), step_s)


def _image(database: Database, query: str, seed_id: str, bins: _TimeBins) -> _Image | None:
    cells = columns(database, query, str(bins.bounds[0]), bins.step_s, seed_id)
    if not len(cells["time_bin"]):
        return None
    heights, rows = np.unique(cells["height"], return_inverse=True)
    power_db = np.full((len(heights), len(bins.bounds) - 1), np.nan)
    power_db[rows, cells["time_bin"]] = cells["power_db"]
    return _Image(heights, power_db)


def _draw_storms(axes: Axes, database: Database, seed_id: str) -> None:
    query = "SELECT origin_time, start_time, end_time, distance_km FROM storms WHERE seed_id = ?"
    storms = columns(database, query, seed_id)
    for origin, start, end, distance_km in zip(*storms.values(), strict=True):
        hours = (np.array([start, end]) - origin) / np.timedelta64(1, "h")
        start_hz, end_hz = hours / hours_per_hz(distance_km)
        axes.plot([start, end], [start_hz, end_hz], "k--", lw=1)
        if len(storms["distance_km"]) <= _MOST_LABELS:
            axes.annotate(f"{distance_km:,.0f} km", (end, end_hz), fontsize=7)

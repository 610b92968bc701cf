"""Figures of one channel's noise: its probability densities, spectrogram and microseisms."""

from __future__ import annotations

import numpy as np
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

_MOST_COLUMNS = 1500


def density_figure(database: Database, choice: Choice) -> Figure:
    from obspy.signal.spectral_estimation import get_nhnm, get_nlnm

    seed_id, calibrated, unit = _channel(database, choice)
    rows = columns(database, "FROM spectral_probabilities WHERE seed_id = ?", seed_id)
    periods, column = np.unique(rows["period_s"], return_inverse=True)
    low, high = rows["power_db"].min(), rows["power_db"].max()
    low, high = (min(low, -190), max(high, -90)) if calibrated else (low - 5, high + 5)
    image = np.full((int(high - low) + 1, len(periods)), np.nan)
    image[(rows["power_db"] - low).astype(int), column] = 100 * rows["probability"]
    figure = new_figure(8, 5)
    axes = figure.subplots()
    levels = np.arange(len(image) + 1) + low - 0.5
    mesh = axes.pcolormesh(np.exp(edges(np.log(periods))), levels, image, cmap="magma_r", vmin=0)
    if calibrated:
        axes.plot(*get_nlnm(), color=BLUE, label="Peterson's low and high noise models")
        axes.plot(*get_nhnm(), color=BLUE)
        axes.legend()
    period_axis(axes, periods[0], periods[-1])
    axes.set(title=seed_id, ylabel=f"Power ({unit})", ylim=(low, high))
    figure.colorbar(mesh, label="Share of the windows (%)")
    return figure


def spectrogram_figure(database: Database, choice: Choice) -> Figure:
    """All periods above; below, the microseisms against their usual level, with the storms."""
    seed_id, _, unit = _channel(database, choice)
    times = np.unique(
        columns(database, "SELECT DISTINCT start_time FROM spectra WHERE seed_id = ?", seed_id)[
            "start_time"
        ]
    )
    seconds = (times - times[0]) / np.timedelta64(1, "s")
    window_s = np.diff(seconds).min() if len(times) > 1 else 3600
    step_s = window_s * np.ceil((seconds[-1] + window_s) / window_s / _MOST_COLUMNS)
    bounds = times[0] + (np.arange(seconds[-1] // step_s + 2) * step_s).astype("timedelta64[s]")
    place = "(epoch(start_time) - epoch(?::TIMESTAMP)) / ?"
    values = (str(times[0]), step_s, seed_id)
    queries = (
        f"SELECT floor({place})::INT AS x, period_s AS y, median(power_db) AS v FROM spectra "
        f"WHERE seed_id = ? GROUP BY ALL",
        f"""SELECT x, y, median(v) AS v FROM (
            SELECT floor({place})::INT AS x, generate_subscripts(power_db, 1) AS y,
            unnest(power_db) AS v
            FROM swell_spectra WHERE seed_id = ?) GROUP BY ALL""",
    )
    figure = new_figure(11, 7)
    upper, lower = figure.subplots(2, sharex=True)
    for axes, query in zip((upper, lower), queries, strict=True):
        rows = columns(database, query, *values)
        if not len(rows["x"]):
            continue
        heights, row = np.unique(rows["y"], return_inverse=True)
        image = np.full((len(heights), len(bounds) - 1), np.nan)
        image[row, rows["x"]] = rows["v"]
        if axes is upper:
            mesh = axes.pcolormesh(bounds, np.exp(edges(np.log(heights))), image, rasterized=True)
        else:
            image -= np.nanmedian(image, axis=1, keepdims=True)
            mesh = axes.pcolormesh(
                bounds,
                edges(FREQUENCIES_HZ),
                image,
                cmap="RdBu_r",
                vmin=-12,
                vmax=12,
                rasterized=True,
            )
        figure.colorbar(mesh, ax=axes, label=unit if axes is upper else "dB above the median")
    query = "SELECT origin_time, start_time, end_time, distance_km FROM storms WHERE seed_id = ?"
    storms = columns(database, query, seed_id)
    for origin, start, end, distance in zip(*storms.values(), strict=True):
        hours = (np.array([start, end]) - origin) / np.timedelta64(1, "h")
        lower.plot([start, end], hours / hours_per_hz(distance), "k--", lw=1)
        if len(storms["distance_km"]) <= 25:
            lower.annotate(
                f"{distance:,.0f} km", (end, hours[1] / hours_per_hz(distance)), fontsize=7
            )
    upper.set(title=seed_id, yscale="log", ylabel="Period (s)")
    plain_ticks(upper, "y")
    lower.set(title="Microseisms; dashed ridges are storms", ylabel="Frequency (Hz)")
    date_axis(lower)
    return figure


def microseisms_figure(database: Database, choice: Choice) -> Figure:
    seed_id = _channel(database, choice)[0]
    rows = columns(database, "FROM microseisms WHERE seed_id = ? ORDER BY day", seed_id)
    seasons = sorted({own for own in rows["season"] if own})
    figure = new_figure(11, 4)
    by_day, by_season = figure.subplots(1, 2, sharey=True, width_ratios=(4, 1))
    for band, colour in (("primary", BLUE), ("secondary", ORANGE)):
        own = rows["band"] == band
        by_day.plot(rows["day"][own], rows["power_db"][own], ".", color=colour, label=band)
        if seasons:
            groups = [rows["power_db"][own & (rows["season"] == name)] for name in seasons]
            by_season.boxplot(
                groups, widths=0.5, medianprops={"color": colour, "lw": 2}, manage_ticks=False
            )
    by_season.set_xticks(range(1, len(seasons) + 1), seasons)
    by_day.set(title=f"{seed_id}: microseisms by day", ylabel="Power in the band (dB)")
    by_day.legend()
    date_axis(by_day)
    return figure


def _channel(database: Database, choice: Choice) -> tuple[str, bool, str]:
    """The one that is asked for, or else the one with most spectra; and the unit of its power."""
    found = database.sql(
        """SELECT seed_id FROM spectra_days
        WHERE windows > 0 AND coalesce($1 IN (station, seed_id, split_part(seed_id, '.', 2)), true)
        GROUP BY 1 ORDER BY sum(windows) DESC, 1 LIMIT 1""",
        params=[choice.station],
    ).fetchall()
    if not found:
        raise nothing_to_draw(f"spectrum of {choice.station}", "spectra")
    [(calibrated,)] = database.sql("SELECT calibrated FROM spectra LIMIT 1").fetchall()
    return found[0][0], calibrated, "dB re 1 (m/s²)²/Hz" if calibrated else "dB re 1 count²/Hz"

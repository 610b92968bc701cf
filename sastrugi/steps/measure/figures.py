"""Figures of stacks: the record section, and one pair under different settings."""

from __future__ import annotations

import json
from functools import partial
from statistics import mode
from typing import Any

import duckdb
import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from sastrugi.compute.signal.band import cosine_window
from sastrugi.drawing.canvas import (
    BLUE,
    GREY,
    RED,
    Choice,
    Database,
    Drawings,
    columns,
    new_figure,
)
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.steps.measure.settings import MeasureSettings, reported_periods_s
from sastrugi.steps.stack.lookup import choose_stack

_MOST_TRACES = 70


def record_section(
    database: duckdb.DuckDBPyConnection, settings: Settings, choice: Choice
) -> Figure:
    """Each trace is scaled to its own peak. A large network shows the best stack of each
    distance."""
    components = choose_stack(database, Choice(wave=choice.wave, components=choice.components))[2]
    own = "FROM stacks WHERE components = $1 AND epoch = 'all'"
    stacks = columns(
        database,
        f"""
        SELECT distance_km, lag_start_s, delta_s, samples, total FROM stacks JOIN (
            SELECT station_a, station_b, components, epoch, total
            FROM (SELECT station_a, station_b, components, epoch, distance_km, days,
                count(*) OVER () AS total, max(distance_km) OVER () AS longest {own})
            QUALIFY total <= $2 OR row_number() OVER (
                PARTITION BY floor(distance_km / longest * $2) ORDER BY days DESC, station_a,
                station_b) = 1 ) USING (station_a, station_b, components, epoch)
        """,
        components,
        _MOST_TRACES,
    )
    periods = reported_periods_s(settings)
    band = (
        (choice.period_s / 1.3, choice.period_s * 1.3)
        if choice.period_s
        else (periods[0], periods[-1])
    )
    slow, fast = settings[MeasureSettings].velocity_window_km_s
    longest = stacks["distance_km"].max() or 1.0
    figure = new_figure(8, 7)
    axes = figure.add_subplot()
    gain = longest * max(0.9 / _MOST_TRACES, 0.5 / max(len(stacks["samples"]), 8))
    for distance, start, delta, samples, _ in zip(*stacks.values(), strict=True):
        trace = _filtered(samples, delta, band)
        axes.plot(start + delta * np.arange(len(trace)), distance + gain * trace, "k", lw=0.45)
    for velocity, colour in ((fast, BLUE), (slow, RED)):
        axes.plot(
            np.array([-1.1, 0, 1.1]) * longest / velocity,
            [1.1 * longest, 0, 1.1 * longest],
            color=colour,
            ls="--",
            lw=0.9,
            label=f"{velocity:g} km/s",
        )
    reach = min(
        longest / slow + 2 * band[1],
        max(
            len(s) * d + b
            for s, d, b in zip(
                stacks["samples"], stacks["delta_s"], stacks["lag_start_s"], strict=True
            )
        ),
    )
    shown = f"{len(stacks['total'])} of " * bool(len(stacks["total"]) < stacks["total"][0])
    axes.set(
        xlim=(max(-reach, stacks["lag_start_s"].min()), reach),
        ylim=(-gain, longest + 1.5 * gain),
        xlabel="Lag (s); positive is travel from station a to b",
        ylabel="Distance (km)",
        title=(
            f"{shown}{stacks['total'][0]:,} {components} stacks, {band[0]:.3g} to {band[1]:.3g} s"
        ),
    )
    axes.legend(loc="lower right")
    return figure


def methods_figure(
    database: duckdb.DuckDBPyConnection, settings: Settings, choice: Choice
) -> Figure:
    """One pair's stack under every recipe in `history.stacks`, named by the settings that
    differ."""
    key = choose_stack(database, choice, "history.stacks")
    rows = database.sql(
        """
        SELECT p.settings, c.settings, s.settings, distance_km, lag_start_s, delta_s, samples
        FROM history.stacks
        JOIN recipes AS s USING (recipe)
        JOIN recipes AS c ON c.recipe = s.upstream
        JOIN recipes AS p ON p.recipe = c.upstream
        WHERE station_a = ? AND station_b = ? AND components = ? AND epoch = 'all'
        ORDER BY c.settings ->> 'method', c.settings, s.settings, p.settings
        """,
        params=list(key),
    ).fetchall()
    recipes = [
        {(step, k): v for step, text in enumerate(row[:3]) for k, v in json.loads(text).items()}
        for row in rows
    ]
    reach = (
        rows[0][3] / settings[MeasureSettings].velocity_window_km_s[0] * 1.5
        + 2 * reported_periods_s(settings)[-1]
    )
    figure = new_figure(8, 0.9 + 0.75 * len(rows))
    axes = figure.add_subplot()
    for place, (recipe, (*_, start, delta, samples)) in enumerate(zip(recipes, rows, strict=True)):
        trace = np.array(samples) / (np.abs(samples).max() or 1)
        axes.plot(start + delta * np.arange(len(trace)), 0.42 * trace - place, "k", lw=0.6)
        axes.annotate(
            _label(recipe, recipes),
            (0.008, 0.44 - place),
            xycoords=("axes fraction", "data"),
            va="top",
            color=BLUE,
            fontsize=8,
        )
    axes.axvline(0, color=GREY, lw=0.4)
    reach = min(reach, max(start + delta * len(samples) for *_, start, delta, samples in rows))
    title = f"{key[0]} to {key[1]}, {key[2]}, {rows[0][3]:.4g} km; each stack scaled to its peak"
    axes.set(
        xlim=(-reach, reach), ylim=(0.5 - len(rows), 0.5), yticks=[], xlabel="Lag (s)", title=title
    )
    return figure


def _label(
    recipe: dict[tuple[int, str], Any], all_recipes: list[dict[tuple[int, str], Any]]
) -> str:
    differing = [
        f"{key[1]} = {str(value).lower()}"
        for key, value in recipe.items()
        if key[1] != "method" and str(value) != mode(str(other.get(key)) for other in all_recipes)
    ]
    return f"{recipe[1, 'method']}, {recipe[2, 'method']}" + (
        f" ({', '.join(differing)})" if differing else ""
    )


def _filtered(samples: np.ndarray, delta_s: float, band_s: tuple[float, float]) -> np.ndarray:
    size = 2 * len(samples)
    corners = (0.6 / band_s[1], 1 / band_s[1], 1.001 / band_s[0], 1.4 / band_s[0])
    trace = fft.irfft(
        fft.rfft(samples, size) * cosine_window(fft.rfftfreq(size, delta_s), corners)
    )[: len(samples)]
    return np.asarray(trace / (np.abs(trace).max() or 1))


def plan_section(study: Study, database: Database, choice: Choice) -> Drawings:
    stem = "_".join(filter(None, ("section", choice.components, choice.wave)))
    return {stem: partial(record_section, database, study.settings, choice)}


def plan_methods(study: Study, database: Database, choice: Choice) -> Drawings:
    stem = "_".join(("methods", *choose_stack(database, choice, "history.stacks")))
    return {stem: partial(methods_figure, database, study.settings, choice)}

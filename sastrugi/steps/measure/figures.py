"""Figures of stacks: the record section, and one pair under different settings."""

from __future__ import annotations

import json
from functools import partial
from statistics import mode
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft

from sastrugi.compute.signal.band import cosine_window
from sastrugi.drawing.canvas import BLUE, GREY, RED, Choice, Database, Drawings, new_figure
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.steps.measure.settings import MeasureSettings, reported_periods_s
from sastrugi.steps.stack.lookup import choose_stack

# More traces than this would run into each other.
_MOST_TRACES = 70
# A section of one period shows this factor to either side. A narrower band rings for longer.
_PERIOD_FACTOR = 1.3
# The band-pass for drawing, in multiples of the band's limits in frequency. Its flanks are gentle,
# so that it rings little.
_LOW_STOP = 0.6
_HIGH_STOP = 1.4
# Just over 1, so that the corners stay in order when the band is a single period.
_HIGH_PASS = 1.001
# The lag axis shows this many longest periods after the slowest arrival, for its packet to end.
_TRAILING_PERIODS = 2
# Methods differ most in their noise, so their figure runs to this multiple of that arrival's time.
_METHODS_REACH = 1.5

# Of more than $2 stacks, the one with most days in each of $2 classes of distance.
_SECTION = """
    WITH candidates AS (
        SELECT
            station_a, station_b, components, epoch, distance_km, days,
            count(*) OVER () AS total,
            max(distance_km) OVER () AS longest
        FROM stored.stack_of_pair
        WHERE components = $1 AND epoch = 'all'
    ), shown AS (
        SELECT station_a, station_b, components, epoch, total
        FROM candidates
        QUALIFY total <= $2 OR row_number() OVER (
            PARTITION BY floor(distance_km / longest * $2)
            ORDER BY days DESC, station_a, station_b
        ) = 1
    )
    SELECT distance_km, lag_start_s, delta_s, samples, total
    FROM stored.stack_of_pair
    JOIN shown USING (station_a, station_b, components, epoch)
    ORDER BY distance_km, station_a, station_b
"""
_VERSIONS = """
    SELECT
        distance_km, lag_start_s, delta_s, samples,
        prepared.settings AS prepare,
        correlated.settings AS correlate,
        stacked.settings AS stack
    FROM history.stacks
    JOIN recipes AS stacked USING (recipe)
    JOIN recipes AS correlated ON correlated.recipe = stacked.upstream
    JOIN recipes AS prepared ON prepared.recipe = correlated.upstream
    WHERE station_a = ? AND station_b = ? AND components = ? AND epoch = 'all'
    ORDER BY
        correlated.settings ->> 'method', correlated.settings, stacked.settings, prepared.settings
"""

# The settings that made a stack, by step and key.
_Recipe = dict[tuple[str, str], Any]


class _Trace(NamedTuple):
    """A stack to draw. `samples` is (lags,)."""

    distance_km: float
    lag_start_s: float
    delta_s: float
    samples: np.ndarray

    @classmethod
    def of(cls, row: dict[str, Any], dtype: type) -> _Trace:
        samples: np.ndarray = np.array(row["samples"], dtype)
        return cls(row["distance_km"], row["lag_start_s"], row["delta_s"], samples)

    @property
    def lags_s(self) -> np.ndarray:
        return self.lag_start_s + self.delta_s * np.arange(len(self.samples))

    @property
    def end_s(self) -> float:
        return self.lag_start_s + self.delta_s * len(self.samples)


def plan_section(study: Study, database: Database, choice: Choice) -> Drawings:
    """The file of `sastrugi plot section`."""
    stem = "_".join(part for part in ("section", choice.components, choice.wave) if part)
    return {stem: partial(record_section, database, study.settings, choice)}


def plan_methods(study: Study, database: Database, choice: Choice) -> Drawings:
    """The file of `sastrugi plot methods`."""
    stem = "_".join(("methods", *choose_stack(database, choice, "history.stacks")))
    return {stem: partial(methods_figure, database, study.settings, choice)}


def record_section(database: Database, settings: Settings, choice: Choice) -> Figure:
    """Stacks by distance, each scaled to its peak. A large network shows its best at each."""
    _, _, components = choose_stack(
        database, Choice(wave=choice.wave, components=choice.components)
    )
    rows = _rows(database, _SECTION, components, _MOST_TRACES)
    traces = [_Trace.of(row, np.float32) for row in rows]
    shortest_s, longest_s = _band_s(settings, choice)
    slow, fast = settings[MeasureSettings].velocity_window_km_s
    longest_km = max(trace.distance_km for trace in traces) or 1.0
    figure = new_figure(8, 7)
    axes = figure.add_subplot()
    gain = longest_km * max(0.9 / _MOST_TRACES, 0.5 / max(len(traces), 8))
    for trace in traces:
        filtered = _scaled(_band_passed(trace, shortest_s, longest_s))
        axes.plot(trace.lags_s, trace.distance_km + gain * filtered, "k", lw=0.45)
    _draw_moveout(axes, fast, longest_km, BLUE)
    _draw_moveout(axes, slow, longest_km, RED)
    reach_s = longest_km / slow + _TRAILING_PERIODS * longest_s
    reach_s = min(reach_s, max(trace.end_s for trace in traces))
    total = rows[0]["total"]
    count = f"{len(traces)} of {total:,}" if len(traces) < total else f"{total:,}"
    axes.set(
        xlim=(max(-reach_s, min(trace.lag_start_s for trace in traces)), reach_s),
        ylim=(-gain, longest_km + 1.5 * gain),
        xlabel="Lag (s); positive is travel from station a to b",
        ylabel="Distance (km)",
        title=f"{count} {components} stacks, {shortest_s:.3g} to {longest_s:.3g} s",
    )
    axes.legend(loc="lower right")
    return figure


def methods_figure(database: Database, settings: Settings, choice: Choice) -> Figure:
    """One pair's stack under every stored recipe, each named by the settings that differ."""
    station_a, station_b, components = choose_stack(database, choice, "history.stacks")
    rows = _rows(database, _VERSIONS, station_a, station_b, components)
    traces = [_Trace.of(row, float) for row in rows]
    recipes = [_recipe(row) for row in rows]
    figure = new_figure(8, 0.9 + 0.75 * len(rows))
    axes = figure.add_subplot()
    for place, (trace, recipe) in enumerate(zip(traces, recipes, strict=True)):
        axes.plot(trace.lags_s, 0.42 * _scaled(trace.samples) - place, "k", lw=0.6)
        axes.annotate(
            _label(recipe, recipes),
            (0.008, 0.44 - place),
            xycoords=("axes fraction", "data"),
            va="top",
            color=BLUE,
            fontsize=8,
        )
    axes.axvline(0, color=GREY, lw=0.4)
    distance_km = traces[0].distance_km
    slow, _ = settings[MeasureSettings].velocity_window_km_s
    trailing_s = _TRAILING_PERIODS * reported_periods_s(settings)[-1]
    reach_s = distance_km / slow * _METHODS_REACH + trailing_s
    reach_s = min(reach_s, max(trace.end_s for trace in traces))
    path = f"{station_a} to {station_b}, {components}, {distance_km:.4g} km"
    axes.set(
        xlim=(-reach_s, reach_s),
        ylim=(0.5 - len(rows), 0.5),
        yticks=[],
        xlabel="Lag (s)",
        title=f"{path}; each stack scaled to its peak",
    )
    return figure


def _rows(database: Database, query: str, *values: Any) -> list[dict[str, Any]]:
    return database.sql(query, params=list(values)).to_arrow_table().to_pylist()


def _band_s(settings: Settings, choice: Choice) -> tuple[float, float]:
    if choice.period_s:
        return choice.period_s / _PERIOD_FACTOR, choice.period_s * _PERIOD_FACTOR
    periods_s = reported_periods_s(settings)
    return periods_s[0], periods_s[-1]


def _band_passed(trace: _Trace, shortest_s: float, longest_s: float) -> np.ndarray:
    size = 2 * len(trace.samples)
    corners_hz = (
        _LOW_STOP / longest_s,
        1 / longest_s,
        _HIGH_PASS / shortest_s,
        _HIGH_STOP / shortest_s,
    )
    gains = cosine_window(fft.rfftfreq(size, trace.delta_s), corners_hz)
    return np.asarray(fft.irfft(fft.rfft(trace.samples, size) * gains)[: len(trace.samples)])


def _scaled(samples: np.ndarray) -> np.ndarray:
    return np.asarray(samples / (np.abs(samples).max() or 1))


def _draw_moveout(axes: Axes, velocity_km_s: float, longest_km: float, colour: str) -> None:
    """The lags, on both sides, at which a wave of this velocity arrives."""
    signed_km = np.array([-1.1, 0, 1.1]) * longest_km
    label = f"{velocity_km_s:g} km/s"
    axes.plot(
        signed_km / velocity_km_s, np.abs(signed_km), color=colour, ls="--", lw=0.9, label=label
    )


def _recipe(row: dict[str, Any]) -> _Recipe:
    recipe = {}
    for step in ("prepare", "correlate", "stack"):
        for key, value in json.loads(row[step]).items():
            recipe[step, key] = value
    return recipe


def _label(recipe: _Recipe, all_recipes: list[_Recipe]) -> str:
    """The two methods, and the settings in which `recipe` differs from most of `all_recipes`."""
    differing = []
    for (step, key), value in recipe.items():
        usual = mode(str(compared.get((step, key))) for compared in all_recipes)
        if key != "method" and str(value) != usual:
            differing.append(f"{key} = {str(value).lower()}")
    methods = f"{recipe['correlate', 'method']}, {recipe['stack', 'method']}"
    return f"{methods} ({', '.join(differing)})" if differing else methods

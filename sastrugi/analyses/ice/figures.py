"""A station's autocorrelograms by distance, beside their stack."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sastrugi.analyses.ice.records import Row
from sastrugi.drawing.canvas import (
    BLUE,
    RED,
    Choice,
    Database,
    columns,
    new_figure,
    nothing_to_draw,
)

# A wiggle's height is the span of the distances over this, so that few wiggles overlap ...
_WIGGLES_ACROSS = 45
# ... and that span counts as this at least, so that events at one distance still show.
_LEAST_SPAN_DEG = 10
# The share of the lags that is drawn. Only the multiples of S in very thick ice come later.
_SHOWN_LAGS = 0.7

_BEST_STATION = """
    FROM ice
    WHERE events > 0 AND coalesce($1 IN (station, split_part(station, '.', 2)), true)
    ORDER BY status = 'ok' DESC, events DESC, station
    LIMIT 1
"""
_STACKS = "FROM ice_stacks WHERE station = ? ORDER BY component DESC"
_AUTOCORRELOGRAMS = "FROM autocorrelograms WHERE station = ? AND component = ?"


def ice_figure(database: Database, choice: Choice) -> Figure:
    """A row for Z and one for R, of the chosen station or else the one with most events."""
    matches = database.sql(_BEST_STATION, params=[choice.station]).to_arrow_table().to_pylist()
    if not matches:
        raise nothing_to_draw(f"autocorrelogram of {choice.station or 'any station'}", "ice")
    [ice] = matches
    stacks = columns(database, _STACKS, ice["station"])
    components = stacks["component"]
    figure = new_figure(10, 0.6 + 3.6 * len(components))
    figure.suptitle(_title(ice))
    grid = figure.subplots(len(components), 2, sharey=True, squeeze=False, width_ratios=(6, 1))
    for (left, right), component, stack in zip(grid, components, stacks["samples"], strict=True):
        lags_s = np.arange(len(stack)) * stacks["delta_s"][0]
        events = columns(database, _AUTOCORRELOGRAMS, ice["station"], component)
        _draw_events(left, component, events, lags_s)
        _draw_stack(right, stack, lags_s, ice["p_time_s"] if component == "Z" else ice["s_time_s"])
    return figure


def _title(ice: Row) -> str:
    if not ice["thickness_m"]:
        return f"{ice['station']}: {ice['status']}"
    title = f"{ice['station']}: {ice['thickness_m']:,.0f} ± {ice['sigma_m']:.0f} m of ice"
    return f"{title}, Vp/Vs {ice['vp_vs']:.2f}" if ice["vp_vs"] else title


def _draw_events(
    axes: Axes, component: str, events: dict[str, np.ndarray], lags_s: np.ndarray
) -> None:
    height_deg = max(np.ptp(events["distance_deg"]), _LEAST_SPAN_DEG) / _WIGGLES_ACROSS
    for distance, samples in zip(events["distance_deg"], events["samples"], strict=True):
        wiggle = distance + height_deg * samples / np.abs(samples).max()
        axes.plot(wiggle, lags_s, color="0.3", lw=0.4)
        axes.fill_betweenx(lags_s, distance, wiggle, where=wiggle < distance, color=BLUE, lw=0)
    axes.set(
        title=f"{component}, {len(events['samples'])} events; troughs are filled",
        xlabel="Distance (degrees)",
        ylabel="Lag (s)",
        ylim=(_SHOWN_LAGS * lags_s[-1], 0),
    )


def _draw_stack(axes: Axes, stack: np.ndarray, lags_s: np.ndarray, pick_s: float | None) -> None:
    """With the pick and its first multiple, if there is a pick."""
    axes.plot(stack, lags_s, color="black", lw=0.8)
    axes.fill_betweenx(lags_s, 0, stack, where=(stack < 0).tolist(), color=BLUE, lw=0)
    if pick_s:
        axes.axhline(pick_s, color=RED, lw=0.7, ls="-")
        axes.axhline(2 * pick_s, color=RED, lw=0.7, ls=":")
    axes.set(title="Stack", xticks=[])

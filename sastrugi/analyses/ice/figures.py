"""A station's autocorrelograms by distance, beside their stack."""

from __future__ import annotations

import duckdb
import numpy as np
from matplotlib.figure import Figure

from sastrugi.drawing.canvas import BLUE, RED, Choice, columns, new_figure, nothing_to_draw


def ice_figure(database: duckdb.DuckDBPyConnection, choice: Choice) -> Figure:
    found = database.sql(
        """FROM ice WHERE events > 0 AND coalesce($1 IN (station, split_part(station, '.', 2)),
        true)
        ORDER BY status = 'ok' DESC, events DESC, station LIMIT 1""",
        params=[choice.station],
    ).to_arrow_table()
    if not len(found):
        raise nothing_to_draw(f"autocorrelogram of {choice.station or 'any station'}", "ice")
    [ice] = found.to_pylist()
    stacks = columns(
        database, "FROM ice_stacks WHERE station = ? ORDER BY component DESC", ice["station"]
    )
    figure = new_figure(10, 0.6 + 3.6 * len(stacks["component"]))
    result = (
        f"{ice['thickness_m']:,.0f} ± {ice['sigma_m']:.0f} m of ice"
        if ice["thickness_m"]
        else ice["status"]
    )
    figure.suptitle(
        f"{ice['station']}: {result}" + (f", Vp/Vs {ice['vp_vs']:.2f}" if ice["vp_vs"] else "")
    )
    grid = figure.subplots(
        len(stacks["component"]), 2, sharey=True, squeeze=False, width_ratios=(6, 1)
    )
    for (events, side), component, stack in zip(
        grid, stacks["component"], stacks["samples"], strict=True
    ):
        query = "FROM autocorrelograms WHERE station = ? AND component = ?"
        own = columns(database, query, ice["station"], component)
        lags = np.arange(len(stack)) * stacks["delta_s"][0]
        gain = max(np.ptp(own["distance_deg"]), 10) / 45
        for distance, samples in zip(own["distance_deg"], own["samples"], strict=True):
            wiggle = distance + gain * samples / np.abs(samples).max()
            events.plot(wiggle, lags, color="0.3", lw=0.4)
            events.fill_betweenx(lags, distance, wiggle, where=wiggle < distance, color=BLUE, lw=0)
        side.plot(stack, lags, color="black", lw=0.8)
        side.fill_betweenx(lags, 0, stack, where=stack < 0, color=BLUE, lw=0)
        if time_s := ice["p_time_s" if component == "Z" else "s_time_s"]:
            for multiple, style in ((1, "-"), (2, ":")):
                side.axhline(multiple * time_s, color=RED, lw=0.7, ls=style)
        events.set(
            title=f"{component}, {len(own['samples'])} events; troughs are filled", ylabel="Lag (s)"
        )
        events.set(xlabel="Distance (degrees)", ylim=(0.7 * lags[-1], 0))
        side.set(title="Stack", xticks=[])
    return figure

"""The figure of a map's rays, velocity and error."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sastrugi.drawing.canvas import Choice, Database, Drawings, nothing_to_draw
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.steps.invert.map_key import MapKey
from sastrugi.steps.invert.map_view import LEAST_SCALE_SHARE, NO_DATA_GREY, MapView

# Colour scales end at this percentile of the cells, so that a few extreme ones do not pale the map.
SCALE_PERCENTILE = 98
# Single rays scatter more than cells, so their scale ends sooner.
_RAY_SCALE_PERCENTILE = 95
# More lines than this hide each other, and are slow to draw.
_MOST_RAYS = 4000
# A period that the user types matches within this share, since it is shown rounded.
_PERIOD_TOLERANCE = 1e-4
# Room for the line on the fast axes, without which the titles would run into each other.
_NOTE_HEIGHT_IN = 0.4


def velocity_map(database: Database, key: MapKey) -> Figure:
    """The paths, the map with any fast axes, and its standard deviation."""
    view = MapView.read(database, key)
    figure, (left, middle, right) = view.panels(3, 3, view.title)
    _draw_paths(left, view)
    velocities, scale = view.cells["velocity_km_s"], view.velocity_scale()
    low, high = velocities[view.shown].min(), velocities[view.shown].max()
    label = f"Velocity (km/s), from {low:.3g} to {high:.3g}; faded where not resolved"
    if view.is_anisotropic:
        figure.set_figheight(figure.get_figheight() + _NOTE_HEIGHT_IN)
        label += f"\n{_about_fast_axes(view)}"
    view.paint(middle, velocities, _map_title(view), label, cmap="RdBu", norm=scale)
    view.draw_fast_axes(middle)
    sigma = view.cells["sigma_km_s"]
    top = np.percentile(sigma[view.cells["hits"] > 0], SCALE_PERCENTILE)
    title, label = "(c) Standard deviation", "Sigma (km/s)"
    view.paint(right, sigma, title, label, fade=False, cmap="viridis", vmin=0, vmax=top)
    return figure


def _about_fast_axes(view: MapView) -> str:
    if view.cells["anisotropy_significant"].any():
        return "Bars: fast axes where significant, with lengths by amplitude"
    return "Anisotropy was fitted, but is significant nowhere"


def _map_title(view: MapView) -> str:
    """It is judged by paths that it has not seen: any map fits the rays that it was made from."""
    model = view.model
    if not view.cells["resolved"].any():
        return "(b) Map: nothing is resolved"
    if np.isnan(model["holdout_misfit"]):
        return "(b) Map"
    if view.is_eikonal:  # it leaves no path out, so none is unseen
        return (
            f"(b) Eikonal map, from {model['virtual_sources']} virtual sources\nIts paths miss it "
            f"by {model['holdout_misfit']:.2%}, and the prior by {model['prior_misfit']:.2%}"
        )
    return (
        f"(b) Map, with {model['ray_shape']} rays\nUnseen paths miss it by "
        f"{model['holdout_misfit']:.2%}, and the prior by {model['prior_misfit']:.2%}"
    )


def _draw_paths(axes: Axes, view: MapView) -> None:
    mean_km_s = 1 / np.mean(1 / view.ray_velocities)
    percent = 100 * (view.ray_velocities[:_MOST_RAYS] / mean_km_s - 1)
    limit = max(np.percentile(np.abs(percent), _RAY_SCALE_PERCENTILE), 100 * LEAST_SCALE_SHARE)
    lines = view.basemap.paths(
        axes,
        view.ends[:_MOST_RAYS],
        array=percent,
        cmap="RdBu",
        clim=(-limit, limit),
        linewidths=float(np.clip(12 / len(percent) ** 0.5, 0.2, 1.6)),
    )
    axes.set_facecolor(NO_DATA_GREY)
    shown = f"{len(view.ends):,} paths"
    if len(view.ends) > _MOST_RAYS:
        shown = f"{_MOST_RAYS:,} of {shown}"
    label = f"Difference from the mean of {mean_km_s:.3g} km/s (%)"
    view.finish(axes, lines, f"(a) {shown}", label, percent)


def plan_maps(study: Study, database: Database, choice: Choice) -> Drawings:
    """The files of `sastrugi plot map`."""
    return {
        key.file_stem("map"): partial(velocity_map, database, key)
        for key in chosen_maps(database, choice)
    }


def chosen_maps(database: Database, choice: Choice) -> list[MapKey]:
    """The chosen maps. An overview has only the map of each wave and kind with most rays."""
    query = """
        SELECT wave, kind, period_s
        FROM models
        WHERE status = 'ok' AND coalesce(wave = ?, true) AND coalesce(kind = ?, true)
        ORDER BY rays, period_s
    """
    rows = database.sql(query, params=[choice.wave, choice.kind]).fetchall()
    keys = [MapKey(*row) for row in rows]
    if keys and choice.period_s is not None:
        keys = _at_period(keys, choice.period_s)
    if choice.overview:
        last_of_each = {(key.wave, key.kind): key for key in keys}
        return sorted(last_of_each.values())
    if not keys:
        raise _no_map(database, choice)
    return sorted(keys)


def _no_map(database: Database, choice: Choice) -> SastrugiError:
    """With the reason if `invert` failed to make it, since running it again would not help."""
    query = """
        SELECT reason
        FROM models
        WHERE status = 'failed' AND coalesce(wave = ?, true) AND coalesce(kind = ?, true)
        ORDER BY wave, kind, period_s
    """
    if reasons := database.sql(query, params=[choice.wave, choice.kind]).fetchall():
        return SastrugiError(f"no such map could be made: {reasons[0][0]}")
    return nothing_to_draw("such map", "invert")


def _at_period(keys: list[MapKey], period_s: float) -> list[MapKey]:
    near = [key for key in keys if abs(key.period_s - period_s) <= _PERIOD_TOLERANCE * key.period_s]
    if not near:
        periods_s = sorted({key.period_s for key in keys})
        listed = ", ".join(f"{mapped_s:g}" for mapped_s in periods_s)
        raise UsageError(f"there is no map at {period_s:g} s, only at {listed} s.")
    return near

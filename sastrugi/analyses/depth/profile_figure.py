"""The figure of one site: its ensemble of profiles, and the fit of the best."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sastrugi.analyses.depth.volume import PROFILES
from sastrugi.drawing.canvas import (
    BLUE,
    GREEN,
    ORANGE,
    RED,
    Choice,
    Database,
    Drawings,
    columns,
    edges,
    new_figure,
    nothing_to_draw,
    period_axis,
)
from sastrugi.engine.study import Study

CURVE_COLOURS = {
    ("rayleigh", "group"): RED,
    ("rayleigh", "phase"): BLUE,
    ("love", "group"): ORANGE,
    ("love", "phase"): GREEN,
}
# More posterior models than this would merge into one grey band.
_MOST_DRAWN_MODELS = 150
# The velocity axis holds this many sigmas around the mean, and so nearly all of those models.
_SHOWN_SIGMAS = 3


def depth_stairs(axes: Axes, values: np.ndarray, edges_km: np.ndarray, **style: Any) -> None:
    """Draw one value per layer against depth."""
    axes.stairs(values, edges_km, orientation="horizontal", baseline=None, **style)


def padded_period_axis(axes: Axes, periods_s: np.ndarray) -> None:
    """A period axis with a margin around the ascending periods."""
    period_axis(axes, periods_s[0] / 1.1, periods_s[-1] * 1.1)


def profile_figure(database: Database, site: str) -> Figure:
    """A site's ensemble of profiles, and the fit of the best one."""
    query = """
        SELECT status, misfit, moho_km, moho_sigma_km, vs30_m_s, vs30_sigma_m_s
        FROM depth_sites
        WHERE site = ?
    """
    [row] = database.sql(query, params=[site]).fetchall()
    status, misfit, moho_km, moho_sigma_km, vs30_m_s, vs30_sigma_m_s = row
    figure = new_figure(9, 5)
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    figure.suptitle(site if status == "ok" else f"{site}: {status}")
    profile = columns(database, f"{PROFILES} WHERE site = ? ORDER BY depth_km", site)
    if len(profile["depth_km"]):
        _draw_posterior_models(left, database, site)
        _draw_profile(left, profile)
    title = "(a) Ensemble"
    if moho_km:
        title += f"; Moho at {moho_km:.1f} ± {moho_sigma_km:.1f} km"
    elif vs30_m_s:
        title += f"; Vs30 is {vs30_m_s:.0f} ± {vs30_sigma_m_s:.0f} m/s"
    left.set(xlabel="Vs (km/s)", ylabel="Depth (km)", title=title)
    if misfit is not None:
        fits = columns(database, "FROM depth_fits WHERE site = ? ORDER BY period_s", site)
        _draw_fits(right, fits, misfit)
    return figure


def _draw_posterior_models(axes: Axes, database: Database, site: str) -> None:
    # The order of the hash shuffles the models, so that the first ones are a fair sample.
    query = f"""
        FROM depth_models
        WHERE site = ? AND stage = 'posterior'
        ORDER BY hash(vs_km_s)
        LIMIT {_MOST_DRAWN_MODELS}
    """
    models = columns(database, query, site)
    for thickness_km, vs_km_s in zip(models["thickness_km"], models["vs_km_s"], strict=True):
        edges_km = np.append(0, np.cumsum(thickness_km))
        depth_stairs(axes, vs_km_s, edges_km, color="0.6", lw=0.3, alpha=0.4)


def _draw_profile(axes: Axes, profile: dict[str, np.ndarray]) -> None:
    depths_km, mean, sigma = profile["depth_km"], profile["vs_km_s"], profile["sigma_km_s"]
    axes.fill_betweenx(depths_km, mean - sigma, mean + sigma, color=BLUE, alpha=0.3, lw=0, zorder=2)
    axes.plot(mean, depths_km, color=BLUE, label="Mean and spread")
    axes.plot(profile["best_vs_km_s"], depths_km, color=RED, lw=0.9, label="Best model")
    if np.isfinite(profile["vsh_km_s"]).any():
        axes.plot(profile["vsh_km_s"], depths_km, color=GREEN, label="Mean Vsh")
    if not profile["resolved"].all():
        axes.fill_betweenx(
            np.repeat(edges(depths_km), 2)[1:-1],
            0,
            1,
            where=np.repeat(~profile["resolved"], 2).tolist(),
            transform=axes.get_yaxis_transform(),
            color="white",
            edgecolor="0.7",
            hatch="//",
            lw=0.4,
            alpha=0.7,
            zorder=3,
            label="Not resolved",
        )
    margin = _SHOWN_SIGMAS * sigma
    axes.set(ylim=(depths_km[-1], 0), xlim=((mean - margin).min(), (mean + margin).max()))
    axes.legend(loc="lower left")


def _draw_fits(axes: Axes, fits: dict[str, np.ndarray], misfit: float) -> None:
    for (wave, kind), colour in CURVE_COLOURS.items():
        rows = (fits["wave"] == wave) & (fits["kind"] == kind)
        if rows.any():
            axes.errorbar(
                fits["period_s"][rows],
                fits["velocity_km_s"][rows],
                fits["sigma_km_s"][rows],
                fmt="o",
                ms=3,
                lw=0.8,
                color=colour,
                label=f"{wave.capitalize()} {kind}",
            )
            axes.plot(fits["period_s"][rows], fits["predicted_km_s"][rows], color=colour, lw=1)
    padded_period_axis(axes, fits["period_s"])
    axes.set(ylabel="Velocity (km/s)", title=f"(b) Data and best model, {misfit:.2f} sigma apart")
    axes.legend()


def plan_profiles(study: Study, database: Database, choice: Choice) -> Drawings:
    """The files of `sastrugi plot profile`: the chosen site, or else every named one."""
    query = """
        SELECT site
        FROM depth_sites
        WHERE coalesce(site = ?, cell IS NULL)
        ORDER BY site
    """
    sites = [site for (site,) in database.sql(query, params=[choice.site]).fetchall()]
    if not sites:
        raise nothing_to_draw("such site", "depth")
    return {f"profile_{site}": partial(profile_figure, database, site) for site in sites}

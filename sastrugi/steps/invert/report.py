"""The report's maps."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from html import escape

from matplotlib.figure import Figure

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Database
from sastrugi.engine.study import Study
from sastrugi.steps.invert.azimuth_figure import azimuth_figure, typical_cell
from sastrugi.steps.invert.figures import velocity_map
from sastrugi.steps.invert.map_key import MapKey
from sastrugi.steps.invert.resolution_figure import resolution_figure

# Of each wave and kind. The pictures are embedded, so this bounds the page's size.
_MOST_MAPS = 16
_MAP_CAPTION = (
    "The paths, the map and its standard deviation. Cells that are not resolved are faded."
)
_RESOLUTION_CAPTION = "What these rays can resolve. `sastrugi plot resolution` draws every period."
_AZIMUTH_CAPTION = (
    "Velocity against azimuth in a typical, well-sampled cell. "
    "`sastrugi plot azimuth --at LAT LON` draws any other."
)
_PERIODS = """
    SELECT wave, kind, list(period_s ORDER BY period_s)
    FROM models
    WHERE status = 'ok'
    GROUP BY ALL
    ORDER BY wave DESC, kind
"""
_SUMMARY = """
    SELECT
        wave,
        kind,
        period_s AS "period (s)",
        paths,
        rejected AS outliers,
        if(method = 'eikonal', method, ray_shape) AS rays,
        round(100 * holdout_misfit, 2) AS "{judges} miss by (%)",
        round(100 * prior_misfit, 2) AS "the prior by (%)",
        round(parameters) AS "resolved parameters",
        round(sigma_scale, 2) AS "misfit / sigma",
        reason AS "why there is no map"
    FROM models
    ORDER BY wave DESC, kind, period_s
"""
_ANISOTROPY = """
    SELECT
        wave,
        kind,
        period_s AS "period (s)",
        round(anisotropy_evidence, 1) AS "log evidence for anisotropy",
        round(100 * avg(anisotropy_significant::INT), 1) AS "resolved cells with a fast axis (%)",
        round(median(anisotropy_percent) FILTER (anisotropy_significant), 2)
            AS "their median amplitude (%)",
        round(median(anisotropy_leak_percent), 2) AS "median leak (%)",
        round(models.one_psi_percent, 2) AS "median 1-psi term (%)"
    FROM models
    JOIN maps USING (wave, kind, period_s)
    WHERE resolved AND anisotropy_percent IS NOT NULL
    GROUP BY wave, kind, period_s, anisotropy_evidence, models.one_psi_percent
    ORDER BY wave DESC, kind, period_s
"""


def write(study: Study, database: Database) -> Iterator[str | html.Menu]:
    """The maps of each wave and kind; resolution and azimuths at two periods; tables of all."""
    for wave, kind, periods_s in database.sql(_PERIODS).fetchall():
        keys = [MapKey(wave, kind, period_s) for period_s in periods_s]
        yield f"<h3>{escape(keys[0].quantity)}</h3>"
        shown = keys[:: math.ceil(len(keys) / _MOST_MAPS)]
        yield html.Menu("Period", _by_period(velocity_map, shown, _MAP_CAPTION))
        quartiles = sorted({keys[len(keys) // 4], keys[3 * len(keys) // 4]})
        figures = _by_period(resolution_figure, quartiles, _RESOLUTION_CAPTION)
        yield html.Menu("Resolution at", figures)
        yield html.choice("Azimuths at", _by_azimuth(database, quartiles))
    # An eikonal map leaves no path out, so none is unseen.
    is_eikonal = database.sql("FROM models WHERE method = 'eikonal'").fetchall()
    yield html.table(database, _SUMMARY.format(judges="paths" if is_eikonal else "unseen paths"))
    yield html.table(database, _ANISOTROPY)


def _by_azimuth(database: Database, keys: Iterable[MapKey]) -> dict[str, str]:
    """Of those maps that have velocities by azimuth."""
    return {
        f"{key.period_s:g} s": html.figure(azimuth_figure(database, key, cell), _AZIMUTH_CAPTION)
        for key in keys
        if (cell := typical_cell(database, key)) is not None
    }


def _by_period(
    draw: Callable[[Database, MapKey], Figure], keys: Iterable[MapKey], caption: str
) -> dict[str, html.Picture]:
    return {
        f"{key.period_s:g} s": html.Picture(draw, (key,), caption, in_series=True) for key in keys
    }

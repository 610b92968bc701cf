"""The report's maps."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Database
from sastrugi.engine.study import Study
from sastrugi.steps.invert.figures import resolution_figure, velocity_map

_MOST_MAPS = 16


def write(study: Study, database: Database) -> Iterator[str]:
    kinds = database.sql(
        "SELECT wave, kind, list(period_s ORDER BY period_s) FROM models GROUP BY ALL ORDER "
        "BY wave DESC, kind"
    ).fetchall()
    for wave, kind, periods in kinds:
        yield f"<h3>{escape(wave.capitalize())} {escape(kind)} velocity</h3>"
        caption = "The paths, the map and its standard deviation. Cells with few rays are faded."
        shown = periods[:: -(-len(periods) // _MOST_MAPS)]
        yield html.choice(
            "Period",
            {
                f"{own:g} s": html.figure(velocity_map(database, (wave, kind, own)), caption)
                for own in shown
            },
        )
        caption = "What these rays can resolve. `sastrugi plot resolution` draws every period."
        shown = dict.fromkeys(periods[len(periods) * share // 4] for share in (1, 3))
        yield html.choice(
            "Resolution at",
            {
                f"{own:g} s": html.figure(resolution_figure(database, (wave, kind, own)), caption)
                for own in shown
            },
        )
    yield html.table(
        database,
        """SELECT wave, kind, period_s AS "period (s)", paths, rejected AS outliers, round(100 *
        variance_reduction) AS "explained (%)",
            round(parameters) AS "resolved parameters", round(sigma_scale, 2) AS "misfit / sigma"
            FROM models ORDER BY 1 DESC, 2, 3""",
    )

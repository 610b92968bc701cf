"""The report's part on depth."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.analyses.depth.figures import cross_section, has_cells, profile_figure, slices_figure
from sastrugi.drawing import html
from sastrugi.drawing.canvas import Choice, Database
from sastrugi.engine.study import Study


def write(study: Study, database: Database) -> Iterator[str]:
    sites = database.sql(
        "SELECT site FROM depth_sites WHERE cell IS NULL ORDER BY 1 LIMIT 12"
    ).fetchall()
    caption = "Profiles that fit the site's curves, and the fit of the best."
    yield html.choice(
        "Site",
        {site: html.figure(profile_figure(database, site), caption) for (site,) in sites},
    )
    if has_cells(database):
        yield html.figure(slices_figure(database, Choice()), "Slices through the cells' profiles.")
        yield html.figure(cross_section(database, Choice()), "A section along a great circle.")
    yield html.table(
        database,
        "SELECT status, count(*) AS sites, min(reason) AS example FROM depth_sites WHERE "
        "status != 'ok' GROUP BY 1",
    )

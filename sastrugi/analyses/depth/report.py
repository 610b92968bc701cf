"""The report's part on depth."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.analyses.depth.profile_figure import profile_figure
from sastrugi.analyses.depth.section import cross_section
from sastrugi.analyses.depth.slices import checkerboard_figure, slices_figure
from sastrugi.analyses.depth.volume import has_cells
from sastrugi.drawing import html
from sastrugi.drawing.canvas import Choice, Database
from sastrugi.engine.study import Study

# The pictures are embedded, so this bounds the page's size.
_MOST_SITES = 12
_NAMED_SITES = f"""
    SELECT site
    FROM depth_sites
    WHERE cell IS NULL
    ORDER BY site
    LIMIT {_MOST_SITES}
"""
_MODEL = """
    SELECT paths, ray_shape, start_rms_s, rms_s, parameters, correlation_km
    FROM direct_model
"""
_FLAGGED_SITES = """
    SELECT status, count(*) AS sites, min(reason) AS example
    FROM depth_sites
    WHERE status != 'ok'
    GROUP BY status
"""


def write(study: Study, database: Database) -> Iterator[str]:
    """The named sites' profiles, views of the 3-D model, and a count of the flagged sites."""
    caption = "Profiles that fit the site's curves, and the fit of the best."
    profiles = {
        site: html.figure(profile_figure(database, site), caption)
        for (site,) in database.sql(_NAMED_SITES).fetchall()
    }
    yield html.choice("Site", profiles)
    if has_cells(database):
        yield html.figure(
            slices_figure(database, Choice()), "Slices through the model. Grey is not resolved."
        )
        yield html.figure(cross_section(database, Choice()), "A section along a great circle.")
    if study.count("direct_checkerboard"):
        caption = "A checkerboard that alternates with depth too, as the inversion recovers it."
        yield html.figure(checkerboard_figure(database), caption)
        yield html.table(database, _MODEL)
    yield html.table(database, _FLAGGED_SITES)

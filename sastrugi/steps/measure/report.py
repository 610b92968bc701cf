"""The report's record sections."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Choice, Database
from sastrugi.engine.study import Study
from sastrugi.steps.measure.figures import record_section

_PRODUCTS = """
    SELECT DISTINCT components
    FROM stacks
    ORDER BY components = 'ZZ' DESC, components
"""


def write(study: Study, database: Database) -> Iterator[str]:
    """A record section for each component product, with ZZ first."""
    caption = "Stacks by distance, each scaled to its peak. The lines bound the velocity window."
    sections = {}
    for (components,) in database.sql(_PRODUCTS).fetchall():
        figure = record_section(database, study.settings, Choice(components=components))
        sections[components] = html.figure(figure, caption)
    yield html.choice("Components", sections)

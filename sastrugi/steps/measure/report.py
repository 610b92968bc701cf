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


def write(study: Study, database: Database) -> Iterator[html.Menu]:
    """A record section for each component product, with ZZ first."""
    caption = "Stacks by distance, each scaled to its peak. The lines bound the velocity window."
    sections = {}
    for (components,) in database.sql(_PRODUCTS).fetchall():
        arguments = study.settings, Choice(components=components)
        sections[components] = html.Picture(record_section, arguments, caption)
    yield html.Menu("Components", sections)

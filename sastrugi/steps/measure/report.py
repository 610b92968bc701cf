"""The report's record sections."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Choice, Database
from sastrugi.engine.study import Study
from sastrugi.steps.measure.figures import record_section


def write(study: Study, database: Database) -> Iterator[str]:
    products = database.sql(
        "SELECT DISTINCT components FROM stacks ORDER BY components = 'ZZ' DESC, 1"
    ).fetchall()
    caption = "Stacks by distance, each scaled to its peak. The lines bound the velocity window."
    yield html.choice(
        "Components",
        {
            name: html.figure(
                record_section(database, study.settings, Choice(components=name)), caption
            )
            for (name,) in products
        },
    )

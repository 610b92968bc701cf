"""The report's part on dispersion and cuts."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Choice, Database
from sastrugi.engine.study import Study
from sastrugi.steps.select.figures import ftan_diagram, histogram_figure

_PAIRS_SHOWN = 6


def write(study: Study, database: Database) -> Iterator[str]:
    pairs = database.sql(
        """
        SELECT station_a, station_b, components, distance_km FROM (
            SELECT station_a, station_b, components, distance_km, median(snr) AS snr, ntile(?) OVER
            (ORDER BY distance_km) AS class
            FROM measurements SEMI JOIN (SELECT station_a, station_b, components FROM stacks) USING
            (station_a, station_b, components)
            WHERE method = 'ftan' AND epoch = 'all' GROUP BY 1, 2, 3, 4)
        QUALIFY row_number() OVER (PARTITION BY class ORDER BY snr, 1, 2) = count(*) OVER (PARTITION
        BY class) // 2 + 1
        ORDER BY distance_km
        """,
        params=[_PAIRS_SHOWN],
    ).fetchall()
    caption = (
        "Frequency-time diagram of a typical pair: the one of median SNR among those of its length."
    )
    diagrams = {
        f"{a} to {b}, {product}, {distance:.4g} km": ftan_diagram(
            database, study.settings, Choice((a, b), components=product)
        )
        for a, b, product, distance in pairs
    }
    yield html.choice("Pair", {label: html.figure(own, caption) for label, own in diagrams.items()})
    kinds = database.sql(
        "SELECT DISTINCT wave, kind FROM histogram ORDER BY wave DESC, kind"
    ).fetchall()
    caption = "Velocities before and after the cuts."
    yield html.choice(
        "Velocity",
        {
            " ".join(key).capitalize(): html.figure(histogram_figure(database, *key), caption)
            for key in kinds
        },
    )
    yield html.table(
        database,
        'SELECT rule AS cut, count(*) AS "measurements that fail it" FROM cuts '
        "WHERE epoch = 'all' GROUP BY 1 ORDER BY 2 DESC, 1",
    )

"""The report's part on dispersion and cuts."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Choice, Database
from sastrugi.engine.study import Study
from sastrugi.steps.select.figures import ftan_diagram, histogram_figure

# Enough to span the distances; each diagram adds to the report's size.
_PAIRS_SHOWN = 6
# The pair of median SNR in each of so many classes of distance.
_TYPICAL_PAIRS = """
    WITH pairs AS (
        SELECT
            station_a, station_b, components, distance_km,
            median(snr) AS snr,
            ntile(?) OVER (ORDER BY distance_km) AS class
        FROM measurements
        SEMI JOIN (SELECT station_a, station_b, components FROM stacks)
            USING (station_a, station_b, components)
        WHERE method = 'ftan' AND epoch = 'all'
        GROUP BY station_a, station_b, components, distance_km
    )
    SELECT station_a, station_b, components, distance_km
    FROM pairs
    QUALIFY row_number() OVER (PARTITION BY class ORDER BY snr, station_a, station_b)
        = count(*) OVER (PARTITION BY class) // 2 + 1
    ORDER BY distance_km
"""
_VELOCITIES = """
    SELECT DISTINCT wave, kind
    FROM histogram
    ORDER BY wave DESC, kind
"""
_FAILURES = """
    SELECT rule AS cut, count(*) AS "measurements that fail it"
    FROM cuts
    WHERE epoch = 'all'
    GROUP BY rule
    ORDER BY count(*) DESC, rule
"""


def write(study: Study, database: Database) -> Iterator[str | html.Menu]:
    """Some typical pairs' diagrams, the histograms, and the number of failures of each rule."""
    yield html.Menu("Pair", _diagrams(study, database))
    yield html.Menu("Velocity", _histograms(database))
    yield html.table(database, _FAILURES)


def _diagrams(study: Study, database: Database) -> dict[str, html.Picture]:
    caption = (
        "Frequency-time diagram of a typical pair: the one of median SNR among those of its length."
    )
    diagrams = {}
    pairs = database.sql(_TYPICAL_PAIRS, params=[_PAIRS_SHOWN]).fetchall()
    for station_a, station_b, components, distance_km in pairs:
        choice = Choice((station_a, station_b), components=components)
        label = f"{station_a} to {station_b}, {components}, {distance_km:.4g} km"
        diagrams[label] = html.Picture(
            ftan_diagram, (study.settings, choice), caption, in_series=True
        )
    return diagrams


def _histograms(database: Database) -> dict[str, html.Picture]:
    caption = "Velocities before and after the cuts."
    return {
        f"{wave} {kind}".capitalize(): html.Picture(histogram_figure, (wave, kind), caption)
        for wave, kind in database.sql(_VELOCITIES).fetchall()
    }

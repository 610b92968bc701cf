"""The networks whose records a study rests on."""

from __future__ import annotations

import duckdb

# The second pattern leaves out stations that are named by position, such as 70.50000S_120.25000W.
_NETWORKS = r"""
    SELECT split_part(station, '.', 1) AS network, count(*)
    FROM (
        SELECT station_a AS station FROM pairs
        UNION
        SELECT station_b FROM pairs
    )
    WHERE regexp_matches(station, '^[A-Za-z0-9]{1,8}\.')
        AND NOT regexp_matches(station, '[NS]_.*[EW]$')
    GROUP BY network
    ORDER BY network
"""


def networks_of(database: duckdb.DuckDBPyConnection) -> list[tuple[str, int]]:
    """The code and number of stations of each network that is in a pair."""
    return [(code, count) for code, count in database.sql(_NETWORKS).fetchall()]

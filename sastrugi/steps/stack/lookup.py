"""Find the pair that a figure shows."""

from __future__ import annotations

import duckdb

from sastrugi.drawing.canvas import Choice, nothing_to_draw

OF_PAIR = "WHERE station_a = ? AND station_b = ? AND components = ?"


def choose_stack(
    database: duckdb.DuckDBPyConnection, choice: Choice, table: str = "stacks"
) -> tuple[str, str, str]:
    """The pair that is asked for, or else the one with most rays and then the clearest."""
    a, b = sorted(choice.pair) if choice.pair else (None, None)
    found = database.sql(
        f"""
        SELECT station_a, station_b, components
        FROM (SELECT DISTINCT station_a, station_b, components FROM {table})
        LEFT JOIN rays USING (station_a, station_b, components)
        WHERE coalesce(station_a = ? AND station_b = ?, true) AND coalesce(components = ?, true)
        GROUP BY station_a, station_b, components
        ORDER BY components = 'ZZ' DESC, count(period_s) DESC, median(snr) DESC, 1, 2, 3
        LIMIT 1
        """,
        params=[a, b, _components(choice)],
    ).fetchall()
    if not found:
        raise nothing_to_draw(f"stack of {a} and {b}" if a else "such stack", "stack")
    return found[0]


def _components(choice: Choice) -> str | None:
    return choice.components or ("TT" if choice.wave == "love" else None)

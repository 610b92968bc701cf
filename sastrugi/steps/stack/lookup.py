"""Find the pair that a figure shows."""

from __future__ import annotations

from typing import NamedTuple

import duckdb

from sastrugi.drawing.canvas import Choice, nothing_to_draw

OF_PAIR = "WHERE station_a = ? AND station_b = ? AND components = ?"


class ChosenStack(NamedTuple):
    """A pair and its product of components, in the order of the parameters of `OF_PAIR`."""

    station_a: str
    station_b: str
    components: str


def choose_stack(
    database: duckdb.DuckDBPyConnection, choice: Choice, table: str = "stacks"
) -> ChosenStack:
    """The pair that is asked for, or else the one with most rays and then the clearest."""
    a, b = sorted(choice.pair) if choice.pair else (None, None)
    if choice.pair and (components := _components(choice)):  # which leaves nothing to rank
        named = ChosenStack(str(a), str(b), components)
        if database.sql(f"SELECT 1 FROM {table} {OF_PAIR} LIMIT 1", params=named).fetchall():
            return named
    # A parameter that is NULL leaves the choice open.
    best = database.sql(
        f"""
        SELECT station_a, station_b, components
        FROM (SELECT DISTINCT station_a, station_b, components FROM {table})
        LEFT JOIN rays USING (station_a, station_b, components)
        WHERE coalesce(station_a = ? AND station_b = ?, true)
            AND coalesce(components = ?, true)
        GROUP BY station_a, station_b, components
        ORDER BY
            components = 'ZZ' DESC,
            count(period_s) DESC,
            median(snr) DESC,
            station_a, station_b, components
        LIMIT 1
        """,
        params=[a, b, _components(choice)],
    ).fetchall()
    if not best:
        raise nothing_to_draw(f"stack of {a} and {b}" if a else "such stack", "stack")
    return ChosenStack(*best[0])


def _components(choice: Choice) -> str | None:
    if choice.components:
        return choice.components
    return "TT" if choice.wave == "love" else None

"""The tables that `stack` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import STACK
from sastrugi.catalog.store.table import FLOATS, Table

STACKS = Table(
    "stacks",
    "One row per pair and epoch",
    (*STACK, ("greens_function", FLOATS, "Minus the symmetric part's derivative, from lag 0")),
)

TABLES = (STACKS,)

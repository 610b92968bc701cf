"""The table that `longest` writes."""

from sastrugi.catalog.store.columns import DISTANCE, STATION
from sastrugi.catalog.store.table import FLAG, Table

TABLES = (
    Table(
        "longest_pairs",
        "One row per station",
        (STATION, DISTANCE, ("enough", FLAG, "Whether it reaches longest.enough_km")),
    ),
)

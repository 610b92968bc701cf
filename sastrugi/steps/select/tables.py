"""The tables that `select` writes."""

from __future__ import annotations

from sastrugi.catalog.store.columns import KEY, MAP, MEASUREMENT, REGION, SOURCE, STATION_PAIR
from sastrugi.catalog.store.table import FLAG, INT, REAL, TEXT, Table

HISTOGRAM = Table(
    "histogram",
    "One row per bin of period and velocity",
    (
        *MAP,
        ("velocity_km_s", REAL, "Centre of the bin"),
        ("width_km_s", REAL, "Width of the bin"),
        ("count", INT, "Measurements in the bin, before any cut"),
        ("threshold", REAL, "The count that the bin needs"),
        ("kept", FLAG, "Whether it has that count"),
    ),
)

CUTS = Table(
    "cuts",
    "One row per rule that a measurement fails",
    (
        *KEY,
        ("rule", TEXT, "The rule"),
        ("value", REAL, "The measurement's figure"),
        ("threshold", REAL, "The limit that it breaks"),
        SOURCE,
    ),
)

RAYS = Table("rays", "One row per uncut measurement of the epoch `all`", MEASUREMENT)

EPOCH_RAYS = Table("epoch_rays", "One row per uncut measurement of another epoch", MEASUREMENT)

REGIONS = Table("regions", "One row per region, built in or imported", REGION)

REGION_PATHS = Table(
    "region_paths",
    "One row per region and path that lies wholly inside it",
    (("region", TEXT, "Its name"), *STATION_PAIR),
)

TABLES = (HISTOGRAM, CUTS, RAYS, EPOCH_RAYS, REGIONS, REGION_PATHS)

"""The `rays` query: one map's rays, and the paths that they average to."""

from __future__ import annotations

import duckdb
import numpy as np
import pyarrow as pa

from sastrugi.catalog.store.database import working
from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.engine.study import Study
from sastrugi.inversion.maps.tomography import Paths
from sastrugi.sql import literal, script
from sastrugi.steps.invert.settings import InvertSettings


def mapped_rays(study: Study) -> duckdb.DuckDBPyConnection:
    """A connection in which `mapped` is the uncut measurements of ``invert.epoch``."""
    database = working(study, "rays", "epoch_rays")
    epoch = literal(study.settings[InvertSettings].epoch)
    database.execute(
        f"CREATE VIEW mapped AS FROM (FROM rays UNION ALL FROM epoch_rays) WHERE epoch = {epoch}"
    )
    return database


def read_rays(study: Study, key: tuple[str, str, float]) -> tuple[pa.Table, Paths]:
    """The rays of a wave, kind and period, each with the number of its `path`, and the paths."""
    with mapped_rays(study) as database:
        for name, value in zip(("wave", "kind", "period_s"), key, strict=True):
            database.execute(f"SET VARIABLE {name} = ?", [value])
        database.execute(script("paths", __package__))
        rays = database.table("numbered").to_arrow_table()
        table = database.table("paths").to_arrow_table()
    columns = {name: table[name].to_numpy() for name in table.column_names}
    ends = np.stack(
        [unit_vectors(columns[f"lat_{end}"], columns[f"lon_{end}"]) for end in "ab"], axis=1
    )
    stations = np.column_stack([columns["number_a"], columns["number_b"]])
    values = (columns[name] for name in ("distance_km", "velocity_km_s", "sigma_km_s", "source"))
    return rays, Paths(ends, stations, *values)

"""The cells' profiles as one 3-D model, for its figures and exports."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sastrugi.drawing.canvas import Database, columns
from sastrugi.steps.invert.map_view import MapView

_MAP_WITH_MOST_RAYS = """
    SELECT wave, kind, period_s
    FROM models
    WHERE status = 'ok'
    ORDER BY rays DESC, wave, kind, period_s
    LIMIT 1
"""


@dataclass(frozen=True)
class Volume:
    """Values in the order of the maps' grid, which are NaN for a cell without a profile."""

    # The map with most rays, which lends its grid and its basemap.
    view: MapView
    # (depths,), ascending.
    depths_km: np.ndarray
    # Both (cells, depths).
    vs_km_s: np.ndarray
    sigma_km_s: np.ndarray
    # (cells,)
    moho_km: np.ndarray

    @classmethod
    def read(cls, database: Database) -> Volume:
        """Read the model of a study that `has_cells`."""
        [key] = database.sql(_MAP_WITH_MOST_RAYS).fetchall()
        view = MapView.read(database, key)
        rows = columns(database, "FROM profiles WHERE cell IS NOT NULL")
        depths_km, levels = np.unique(rows["depth_km"], return_inverse=True)
        places = view.grid.positions_of(rows["cell"])
        vs_km_s, sigma_km_s = np.full((2, len(view.grid), len(depths_km)), np.nan)
        vs_km_s[places, levels] = rows["vs_km_s"]
        sigma_km_s[places, levels] = rows["sigma_km_s"]
        sites = columns(database, "SELECT cell, moho_km FROM depth_sites WHERE cell IS NOT NULL")
        moho_km = np.full(len(view.grid), np.nan)
        moho_km[view.grid.positions_of(sites["cell"])] = sites["moho_km"]
        return cls(view, depths_km, vs_km_s, sigma_km_s, moho_km)

    @property
    def has_moho(self) -> bool:
        """Whether the layers define a Moho."""
        return bool(np.isfinite(self.moho_km).any())


def has_cells(database: Database) -> bool:
    """Whether any cell has a profile."""
    return bool(database.sql("SELECT 1 FROM profiles WHERE cell IS NOT NULL LIMIT 1").fetchall())

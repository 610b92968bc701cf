"""The cells' profiles as one 3-D model, for its figures and exports."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sastrugi.drawing.canvas import Database, columns, nothing_to_draw
from sastrugi.steps.invert.map_view import MapView

# A profile from before the column `resolved` is shown whole.
PROFILES = """
    SELECT * REPLACE (
        coalesce(resolved, true) AS resolved, coalesce(vsh_resolved, false) AS vsh_resolved
    )
    FROM profiles
"""
_CELLS = """
    SELECT * REPLACE (if(coalesce(moho_resolved, true), moho_km, NULL) AS moho_km)
    FROM depth_sites
    WHERE cell IS NOT NULL
"""
_FLAGS = ("resolved", "vsh_resolved")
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
    # All (cells, depths). Vsh is NaN if it was not fitted.
    vs_km_s: np.ndarray
    sigma_km_s: np.ndarray
    vsh_km_s: np.ndarray
    vsh_sigma_km_s: np.ndarray
    resolved: np.ndarray
    vsh_resolved: np.ndarray
    # All (cells,). A Moho whose relief is not resolved is NaN.
    moho_km: np.ndarray
    moho_sigma_km: np.ndarray
    ice_km: np.ndarray
    water_km: np.ndarray

    @classmethod
    def read(cls, database: Database) -> Volume:
        """Read the model of a study that `has_cells`."""
        view = base_view(database)
        rows = columns(database, f"{PROFILES} WHERE cell IS NOT NULL")
        depths_km, levels = np.unique(rows["depth_km"], return_inverse=True)
        places = view.grid.positions_of(rows["cell"])
        fields: dict[str, np.ndarray] = {}
        for name in ("vs_km_s", "sigma_km_s", "vsh_km_s", "vsh_sigma_km_s", *_FLAGS):
            fields[name] = np.full((len(view.grid), len(depths_km)), np.nan)
            fields[name][places, levels] = rows[name]
        fields |= {name: fields[name] == 1 for name in _FLAGS}
        sites = columns(database, _CELLS)
        for name in ("moho_km", "moho_sigma_km", "ice_km", "water_km"):
            fields[name] = np.full(len(view.grid), np.nan)
            fields[name][view.grid.positions_of(sites["cell"])] = sites[name]
        return cls(view, depths_km, **fields)

    @property
    def seen_km_s(self) -> np.ndarray:
        """Vs, with NaN where it is not resolved."""
        return np.where(self.resolved, self.vs_km_s, np.nan)

    @property
    def has_vsh(self) -> bool:
        return bool(np.isfinite(self.vsh_km_s).any())

    @property
    def has_moho(self) -> bool:
        """Whether any cell has a Moho."""
        return bool(np.isfinite(self.moho_km).any())


def base_view(database: Database) -> MapView:
    """The map with most rays."""
    [key] = database.sql(_MAP_WITH_MOST_RAYS).fetchall()
    return MapView.read(database, key)


def require_cells(database: Database) -> None:
    """Raise the error of a figure that has no model to draw."""
    if not has_cells(database):
        raise nothing_to_draw("profile of cells (depth.sites)", "depth")


def has_cells(database: Database) -> bool:
    """Whether any cell has a profile."""
    return bool(database.sql("SELECT 1 FROM profiles WHERE cell IS NOT NULL LIMIT 1").fetchall())

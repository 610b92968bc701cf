"""Named regions: East and West Antarctica, imported polygons, and the paths inside them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import IMPORTED_REGIONS
from sastrugi.compute.earth.geodesy import angle_between, great_circle, positions, unit_vectors
from sastrugi.errors import BadDataError, UsageError

# Longitude and latitude, drawn by eye. The divide runs from the Filchner Ice Shelf along the
# inland edge of the Transantarctic Mountains to Oates Land. The outer edges lie offshore, so that
# paths between coastal stations count as inside.
DIVIDE = [
    (-37, -76), (-48, -80), (-65, -84), (-72, -87.3), (170, -88.8), (138, -83), (148, -78.5),
    (156, -73.5), (152, -69.5), (150, -65.5),
]  # fmt: skip
_EAST_COAST = [(135, -64), (100, -63.5), (55, -64), (30, -67), (0, -68), (-20, -71)]
_WEST_COAST = [
    (172, -69), (-175, -74), (-140, -72.5), (-100, -70), (-76, -67), (-62, -60.5), (-52, -61),
    (-55, -70),
]  # fmt: skip
_NAME_COLUMNS = ("region", "name", "label", "id")
_PATH_POINTS = 65


def built_in() -> dict[str, dict[str, Any]]:
    rings = {"East Antarctica": DIVIDE + _EAST_COAST, "West Antarctica": DIVIDE + _WEST_COAST}
    regions = {}
    for name, ring in rings.items():
        corners = unit_vectors(*np.array([*ring, ring[0]]).T[::-1])
        latitudes, longitudes = positions(
            great_circle(corners[:-1], corners[1:], 9)[:, :-1].reshape(-1, 3)
        )
        regions[name] = {"region": name, "wkt": _wkt(ring_polygon(longitudes, latitudes))}
    return regions


def import_regions(
    store: Store, paths: Sequence[Path], name_column: str | None = None
) -> list[str]:
    """Returns the names. Features with one name are one region, which replaces an earlier one."""
    new: dict[str, dict[str, Any]] = {}
    for path in paths:
        if not path.exists():
            raise UsageError(f"{path} does not exist.")
        for name, polygons in _read(path, name_column).items():
            new[name] = {
                "region": name,
                "wkt": _wkt(shapely.union_all(polygons)),
                "source": path.name,
            }
    merged = {row["region"]: row for row in store.read("imported_regions").to_pylist()} | new
    rows = [merged[name] for name in sorted(merged)]
    parquet.write_import(store.path("imported_regions"), parquet.conform(IMPORTED_REGIONS, rows))
    return list(new)


def holds_points(wkt: str, latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    polygon = shapely.from_wkt(wkt)
    shapely.prepare(polygon)
    return np.asarray(shapely.intersects_xy(polygon, longitudes, latitudes))


def holds_paths(
    wkt: str, lat_a: np.ndarray, lon_a: np.ndarray, lat_b: np.ndarray, lon_b: np.ndarray
) -> np.ndarray:
    """Whether each great-circle path stays inside, judged at 65 points along it."""
    inside = holds_points(wkt, lat_a, lon_a) & holds_points(wkt, lat_b, lon_b)
    a, b = unit_vectors(lat_a, lon_a), unit_vectors(lat_b, lon_b)
    inside &= angle_between(a, b) < 0.999 * np.pi
    candidates = np.flatnonzero(inside)
    for some in np.array_split(candidates, len(candidates) // 10_000 + 1):
        inside[some] = holds_points(
            wkt, *positions(great_circle(a[some], b[some], _PATH_POINTS))
        ).all(axis=1)
    return np.asarray(inside)


def ring_polygon(longitudes: np.ndarray, latitudes: np.ndarray) -> Any:
    """A ring of short edges as a valid polygon within -180 to 180, also around a pole."""
    unwrapped = np.unwrap(np.append(longitudes, longitudes[0]), period=360)
    points = list(zip(unwrapped, np.append(latitudes, latitudes[0]), strict=True))
    if abs(unwrapped[-1] - unwrapped[0]) > 180:
        pole = np.copysign(90, np.mean(latitudes))
        points += [(unwrapped[-1], pole), (unwrapped[0], pole)]
    return _within_180(shapely.Polygon(points))


def _within_180(polygon: Any) -> Any:
    polygon = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    if polygon.bounds[0] >= -180 and polygon.bounds[2] <= 180:
        return polygon
    world = shapely.box(-180, -90, 180, 90)
    moved = (
        shapely.transform(polygon, lambda xy, x=x: xy + np.array([x, 0])) for x in (-360, 0, 360)
    )
    parts = shapely.get_parts([shapely.intersection(part, world, grid_size=1e-9) for part in moved])
    return shapely.union_all(parts[shapely.area(parts) > 0], grid_size=1e-9)


def _read(path: Path, name_column: str | None) -> dict[str, list[Any]]:
    import geopandas
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        frame = (
            geopandas.read_parquet(path)
            if path.suffix.endswith("parquet")
            else geopandas.read_file(path)
        )
    except (DataSourceError, DataLayerError, ValueError, OSError) as error:
        raise BadDataError(f"{path.name} cannot be read as polygons: {error}") from None
    if not isinstance(frame, geopandas.GeoDataFrame) or not len(frame):
        raise BadDataError(f"{path.name} holds no geometry.")
    headers = {str(column).lower(): column for column in frame.columns}
    if name_column and name_column.lower() not in headers:
        raise UsageError(
            f"{path.name} has no attribute {name_column}; it has {', '.join(headers)}."
        )
    column = next(
        (
            headers[key.lower()]
            for key in (name_column or "", *_NAME_COLUMNS)
            if key.lower() in headers
        ),
        None,
    )
    regions: dict[str, list[Any]] = {}
    for number, geometry in enumerate(frame.geometry):
        if geometry is None or "Polygon" not in geometry.geom_type:
            raise BadDataError(f"{path.name}: feature {number + 1} is not a polygon.")
        name = (
            path.stem
            if column is None or frame[column].isna().iloc[number]
            else str(frame[column].iloc[number]).strip()
        )
        regions.setdefault(name, []).extend(
            _geographic(part, frame.crs, path) for part in shapely.get_parts(geometry)
        )
    return regions


def _geographic(polygon: Any, crs: Any, path: Path) -> Any:
    from pyproj import Transformer

    west, south, east, north = polygon.bounds
    if crs is None or crs.is_geographic:
        if max(-south, north) > 90.001 or max(-west, east) > 360.001:
            raise BadDataError(f"{path.name} is not in degrees, and names no projection.")
        steps = np.abs(np.diff(shapely.get_coordinates(polygon.exterior)[:, 0]))
        # Edges are straight in longitude and latitude, as in a GIS, unless they jump the date line.
        if not ((steps > 180) & (steps < 359.999)).any():
            return _within_180(polygon)
        dense, project = polygon, lambda x, y: (x, y)
    else:
        dense = shapely.segmentize(polygon, max(east - west, north - south) / 200)
        project = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    rings = [
        ring_polygon(*project(*shapely.get_coordinates(r)[:-1].T)) for r in shapely.get_rings(dense)
    ]
    return shapely.difference(rings[0], shapely.union_all(rings[1:])) if rings[1:] else rings[0]


def _wkt(polygon: Any) -> str:
    return str(shapely.to_wkt(shapely.set_precision(polygon, 1e-6), rounding_precision=6))

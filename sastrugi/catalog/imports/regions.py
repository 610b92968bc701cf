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
# These three counts trade time against how closely straight pieces follow a curve: the points
# on a path, those on an edge of a built-in region, and the pieces across a projected polygon.
_PATH_POINTS = 65
_EDGE_POINTS = 9
_PIECES_ACROSS = 200
# Paths are tested about this many at a time, so that their points fit in memory.
_PATHS_AT_ONCE = 10_000
# Between near antipodes no one great circle is the path, so such a path lies in no region.
_LONGEST_PATH_RAD = 0.999 * np.pi
# Coordinates may miss the poles and a full turn by this much through rounding.
_ROUNDING_DEG = 0.001
# Parts that were cut at the date line are snapped to this grid, so that they join without slivers.
_SNAP_DEG = 1e-9
# Polygons are stored to about 0.1 m.
_STORED_DECIMALS = 6


def built_in() -> dict[str, dict[str, Any]]:
    """The rows of East and West Antarctica by name, with edges that are great circles."""
    rings = {"East Antarctica": DIVIDE + _EAST_COAST, "West Antarctica": DIVIDE + _WEST_COAST}
    regions = {}
    for name, ring in rings.items():
        corner_longitudes, corner_latitudes = np.array([*ring, ring[0]]).T
        corners = unit_vectors(corner_latitudes, corner_longitudes)
        edges = great_circle(corners[:-1], corners[1:], _EDGE_POINTS)
        # Each edge's last point is the next one's first.
        latitudes, longitudes = positions(edges[:, :-1].reshape(-1, 3))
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
    """Whether each point, in degrees, lies inside the region or on its edge."""
    polygon = shapely.from_wkt(wkt)
    shapely.prepare(polygon)
    return np.asarray(shapely.intersects_xy(polygon, longitudes, latitudes))


def holds_paths(
    wkt: str, lat_a: np.ndarray, lon_a: np.ndarray, lat_b: np.ndarray, lon_b: np.ndarray
) -> np.ndarray:
    """Whether each great-circle path stays inside, judged at `_PATH_POINTS` points along it."""
    inside = holds_points(wkt, lat_a, lon_a) & holds_points(wkt, lat_b, lon_b)
    starts, ends = unit_vectors(lat_a, lon_a), unit_vectors(lat_b, lon_b)
    inside &= angle_between(starts, ends) < _LONGEST_PATH_RAD
    candidates = np.flatnonzero(inside)
    for batch in np.array_split(candidates, len(candidates) // _PATHS_AT_ONCE + 1):
        latitudes, longitudes = positions(great_circle(starts[batch], ends[batch], _PATH_POINTS))
        inside[batch] = holds_points(wkt, latitudes, longitudes).all(axis=1)
    return np.asarray(inside)


def ring_polygon(longitudes: np.ndarray, latitudes: np.ndarray) -> Any:
    """A ring of short edges as a valid polygon within -180 to 180, also around a pole."""
    unwrapped = np.unwrap(np.append(longitudes, longitudes[0]), period=360)
    points = list(zip(unwrapped, np.append(latitudes, latitudes[0]), strict=True))
    if abs(unwrapped[-1] - unwrapped[0]) > 180:  # it has gone once around a pole
        pole = np.copysign(90, np.mean(latitudes))
        points += [(unwrapped[-1], pole), (unwrapped[0], pole)]
    return _within_180(shapely.Polygon(points))


def _within_180(polygon: Any) -> Any:
    """The polygon made valid, with what lies beyond the date line moved to the other side."""
    polygon = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    west, _, east, _ = polygon.bounds
    if west >= -180 and east <= 180:
        return polygon
    world = shapely.box(-180, -90, 180, 90)
    copies = [_moved_east(polygon, degrees) for degrees in (-360, 0, 360)]
    clipped = [shapely.intersection(copy, world, grid_size=_SNAP_DEG) for copy in copies]
    parts = shapely.get_parts(clipped)
    return shapely.union_all(parts[shapely.area(parts) > 0], grid_size=_SNAP_DEG)


def _moved_east(polygon: Any, degrees: float) -> Any:
    return shapely.transform(polygon, lambda points: points + np.array([degrees, 0]))


def _read(path: Path, name_column: str | None) -> dict[str, list[Any]]:
    """The file's polygons in degrees, by region. A feature without a name takes the file's."""
    frame = _read_frame(path)
    column = _find_name_column(frame, path, name_column)
    regions: dict[str, list[Any]] = {}
    for number, geometry in enumerate(frame.geometry):
        if geometry is None or "Polygon" not in geometry.geom_type:
            raise BadDataError(f"{path.name}: feature {number + 1} is not a polygon.")
        if column is None or frame[column].isna().iloc[number]:
            name = path.stem
        else:
            name = str(frame[column].iloc[number]).strip()
        polygons = [_geographic(part, frame.crs, path) for part in shapely.get_parts(geometry)]
        regions.setdefault(name, []).extend(polygons)
    return regions


def _read_frame(path: Path) -> Any:
    import geopandas
    from pyogrio.errors import DataLayerError, DataSourceError

    read = geopandas.read_parquet if path.suffix.endswith("parquet") else geopandas.read_file
    try:
        frame = read(path)
    except (DataSourceError, DataLayerError, ValueError, OSError) as error:
        raise BadDataError(f"{path.name} cannot be read as polygons: {error}") from None
    if not isinstance(frame, geopandas.GeoDataFrame) or not len(frame):
        raise BadDataError(f"{path.name} holds no geometry.")
    return frame


def _find_name_column(frame: Any, path: Path, name_column: str | None) -> Any:
    """The attribute that the user named, in any case, or else a usual one, or else None."""
    headers = {str(column).lower(): column for column in frame.columns}
    wanted = (name_column or "").lower()
    if wanted and wanted not in headers:
        raise UsageError(
            f"{path.name} has no attribute {name_column}; it has {', '.join(headers)}."
        )
    return next((headers[key] for key in (wanted, *_NAME_COLUMNS) if key in headers), None)


def _geographic(polygon: Any, crs: Any, path: Path) -> Any:
    """A polygon of any coordinate system as one in longitude and latitude within -180 to 180."""
    from pyproj import Transformer

    west, south, east, north = polygon.bounds
    if crs is None or crs.is_geographic:
        if max(-south, north) > 90 + _ROUNDING_DEG or max(-west, east) > 360 + _ROUNDING_DEG:
            raise BadDataError(f"{path.name} is not in degrees, and names no projection.")
        # Edges are straight in longitude and latitude, as in a GIS, unless they jump the date line.
        if not _jumps_date_line(polygon):
            return _within_180(polygon)
        rings = _ring_coordinates(polygon)
    else:
        dense = shapely.segmentize(polygon, max(east - west, north - south) / _PIECES_ACROSS)
        to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
        rings = [
            to_degrees(eastings, northings) for eastings, northings in _ring_coordinates(dense)
        ]
    outline, *holes = [ring_polygon(longitudes, latitudes) for longitudes, latitudes in rings]
    return shapely.difference(outline, shapely.union_all(holes)) if holes else outline


def _jumps_date_line(polygon: Any) -> bool:
    """An edge of a full turn is no jump: it runs along a parallel from one side to the other."""
    steps = np.abs(np.diff(shapely.get_coordinates(polygon.exterior)[:, 0]))
    return bool(((steps > 180) & (steps < 360 - _ROUNDING_DEG)).any())


def _ring_coordinates(polygon: Any) -> list[Any]:
    """The outline and then each hole as (2, points), without the point that closes the ring."""
    return [shapely.get_coordinates(ring)[:-1].T for ring in shapely.get_rings(polygon)]


def _wkt(polygon: Any) -> str:
    rounded = shapely.set_precision(polygon, 1 / 10**_STORED_DECIMALS)
    return str(shapely.to_wkt(rounded, rounding_precision=_STORED_DECIMALS))

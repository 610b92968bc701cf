"""Bring in maps of ice and water thickness, for the depth inversion to put on top of each cell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats import classic_netcdf, packing
from sastrugi.catalog.formats.cover import netcdf, text
from sastrugi.catalog.formats.cover.layers import Stated, layers_of
from sastrugi.catalog.imports.account import Account
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import IMPORTED_COVER
from sastrugi.errors import BadDataError, UsageError
from sastrugi.wording import counted

# From latitudes and longitudes to the name of the ice sheet at each, or an empty text.
IceSheets = Callable[[np.ndarray, np.ndarray], np.ndarray]

# netCDF-4 is HDF5.
_NETCDF_STARTS = (*classic_netcdf.STARTS, b"\x89HDF")
# TIFF and BigTIFF, in both byte orders.
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Enough to tell a compression, and the format within it.
_HEAD_BYTES = 16


def import_cover(
    store: Store, paths: Sequence[Path], ice_sheet_at: IceSheets, account: Account
) -> int:
    """Returns the number of points kept. A file replaces the earlier import of its name."""
    files: dict[str, Path] = {}
    for path in expand(paths):
        if not path.samefile(files.setdefault(path.name, path)):
            raise UsageError(
                f"{files[path.name]} and {path} have one name, and one would replace the other.\n"
                "Rename one."
            )
    new = pa.concat_tables([_rows(path, ice_sheet_at, account) for path in files.values()])
    earlier = store.read("imported_cover")
    kept = earlier.filter(~pc.field("source").isin(list(files)))
    merged = pa.concat_tables([kept, new]).sort_by("source")
    parquet.write_import(store.path("imported_cover"), merged)
    return len(new)


def _read(path: Path) -> Stated:
    """Told by its start alone, since a grid may be larger than memory."""
    try:
        with path.open("rb") as file:
            is_packed = bool(packing.compression_of(file.read(_HEAD_BYTES)))
            file.seek(0)
            head = packing.read_start(file, _HEAD_BYTES)
    except (OSError, BadDataError) as error:
        reason = getattr(error, "strerror", None) or error
        raise BadDataError(f"{path} cannot be read: {reason}.") from None
    if head.startswith(_TIFF_STARTS):
        raise BadDataError(
            f"{path.name} is a GeoTIFF, which is not read. Convert it, and name what it holds:\n"
            f"gdal_translate -of netCDF {path.name} cover.nc\n"
            "ncrename -v Band1,ice_thickness_m cover.nc"
        )
    if not head.startswith(_NETCDF_STARTS):
        return text.read(path)
    if is_packed:
        raise BadDataError(f"{path.name} is compressed netCDF. Unpack it first.")
    return netcdf.read(path)


def _rows(path: Path, ice_sheet_at: IceSheets, account: Account) -> pa.Table:
    stated = _read(path)
    layers = layers_of(path.name, stated)
    account.add(path.name, *stated.remarks, *layers.remarks)
    is_kept = np.isfinite(layers.ice_km) | np.isfinite(layers.water_km)
    is_kept &= np.isfinite(stated.latitudes) & np.isfinite(stated.longitudes)
    if layers.water_from == "elevation" and np.isnan(layers.ice_km).all():
        is_on_ice = is_kept & (ice_sheet_at(stated.latitudes, stated.longitudes) != "")
        is_kept &= ~is_on_ice
        _account_for_ice_sheets(path.name, int(is_on_ice.sum()), int(is_kept.sum()), account)
    if not is_kept.any():
        raise BadDataError(f"{path.name} has no point with both a position and a thickness.")
    longitudes = stated.longitudes
    columns = {
        "latitude": stated.latitudes,
        "longitude": np.where(np.abs(longitudes) > 180, (longitudes + 180) % 360 - 180, longitudes),
        "ice_km": layers.ice_km,
        "water_km": layers.water_km,
        "spacing_km": stated.spacing_km,
    }
    kept = {key: values[is_kept] for key, values in columns.items()}
    account.add(path.name, _summary(kept, len(is_kept)))
    about = {"water_from": layers.water_from, "source": path.name}
    return parquet.from_columns(IMPORTED_COVER, [{**kept, **about}])


def _account_for_ice_sheets(name: str, on_ice: int, elsewhere: int, account: Account) -> None:
    """There a bed below sea level may carry grounded ice, and a surface above it may hide a sea."""
    if on_ice and not elsewhere:
        raise BadDataError(
            f"{name} lies on an ice sheet, where heights alone do not tell ice from water. "
            "Import a map with the ice thickness, such as Bedmap3 or BedMachine."
        )
    if on_ice:
        account.add(
            name,
            f"{counted(on_ice, 'point')} in Antarctica or Greenland left out, "
            "where heights alone do not tell ice from water",
        )


def _summary(kept: dict[str, np.ndarray], count: int) -> str:
    parts = [
        f"{len(kept['latitude']):,} of {counted(count, 'point')} taken",
        f"about {np.median(kept['spacing_km']):,.4g} km apart",
    ]
    for layer in ("ice", "water"):
        if np.isfinite(thickness_km := kept[f"{layer}_km"]).any():
            parts.append(f"{layer} up to {np.nanmax(thickness_km):.3g} km")
    return ", ".join(parts)

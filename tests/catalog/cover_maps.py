"""Maps of a made-up ice sheet, in the layouts of the published grids."""

import netCDF4
import numpy as np

HALF_WIDTH_KM = 3333.25
GROUNDED_KM, FRONT_KM = 1200, 1800
SOUTH_POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "latitude_of_projection_origin": -90.0,
    "standard_parallel": -71.0,
    "straight_vertical_longitude_from_pole": 0.0,
    "false_easting": 0.0,
    "false_northing": 0.0,
}


def sheet(x_km, y_km):
    """Metres: grounded ice on a bed below sea level, a shelf, and a sea. None is symmetric."""
    radius_km = np.hypot(x_km, y_km)
    is_grounded, is_sea = radius_km < GROUNDED_KM, radius_km >= FRONT_KM
    bed = -1000 + 0.1 * x_km - 0.05 * y_km
    ice = np.where(is_grounded, 2500 + 0.5 * x_km + 0.2 * y_km, np.where(is_sea, 0, 400))
    # The shelf rides higher than plain ice would, as one with firn does.
    base = np.where(is_grounded, bed, -0.85 * ice)
    zone = np.where(is_grounded, 0, np.where(is_sea, 2, 1))
    return {"ice": ice, "bed": bed, "surface": base + ice, "water": base - bed, "zone": zone}


def write_grid(path, axes, variables, mapping=None, format="NETCDF4", **attributes):
    """`axes` and `variables` hold values and attributes by name. Variables lie along all axes."""
    with netCDF4.Dataset(path, "w", format=format) as dataset:
        dataset.setncatts(attributes)
        if mapping:
            dataset.createVariable("mapping", "S1").setncatts(mapping)
        for name, (values, _) in axes.items():
            dataset.createDimension(name, len(values))
        for name, (values, about) in (axes | variables).items():
            values, about = np.asarray(values), dict(about)
            dimensions = about.pop("along", (name,) if name in axes else tuple(axes))
            fill = about.pop("_FillValue", None)
            variable = dataset.createVariable(name, values.dtype, dimensions, fill_value=fill)
            variable[:] = values
            variable.setncatts(about)
    return path


def polar_axes(count):
    """The axes in metres, with y running down, and the sheet on them."""
    x_km = np.linspace(-HALF_WIDTH_KM, HALF_WIDTH_KM, count)
    axes = {"y": (-1000 * x_km, {"units": "meter"}), "x": (1000 * x_km, {"units": "meter"})}
    return axes, sheet(*np.meshgrid(x_km, -x_km))


def write_bedmachine(path, count=101, **options):
    axes, truth = polar_axes(count)
    metres = {"units": "meters", "grid_mapping": "mapping"}
    flags = {
        "flag_values": np.arange(5, dtype="i1"),
        "flag_meanings": "ocean ice_free_land grounded_ice floating_ice lake_vostok",
    }
    variables = {
        "mask": (np.array([2, 3, 0], "i1")[truth["zone"]], flags),
        "surface": (truth["surface"].astype("f4"), metres),
        "thickness": (truth["ice"].astype("f4"), metres | {"standard_name": "land_ice_thickness"}),
        "bed": (truth["bed"].astype("f4"), metres | {"standard_name": "bedrock_altitude"}),
        "errbed": (np.full((count, count), 30, "f4"), metres),
    }
    about = {"proj4": "+init=EPSG:3031", "Projection": "Polar Stereographic South (71S,0E)"}
    ellipsoid = {"semi_major_axis": 6378273.0, "inverse_flattening": 298.27940504282}
    return write_grid(
        path, axes, variables, SOUTH_POLAR | ellipsoid, no_data=-9999.0, **about, **options
    )


def write_bedmap(path, count=101):
    """In whole metres, and with no value for ice, surface or mask on the sea."""
    axes, truth = polar_axes(count)
    metres = {"units": "m", "grid_mapping": "mapping", "_FillValue": -9999}

    def on_ice(values):
        return np.where(truth["zone"] == 2, -9999, np.round(values)).astype("i2")

    flags = {
        "flag_values": np.arange(1, 5, dtype="i2"),
        "flag_meanings": "grounded_ice transiently_grounded_ice_shelf floating_ice_shelf rock",
        "_FillValue": -9999,
    }
    variables = {
        "bed_topography": (truth["bed"].round().astype("i2"), metres),
        "surface_topography": (on_ice(truth["surface"]), metres),
        "ice_thickness": (on_ice(truth["ice"]), metres),
        "thickness_uncertainty": (on_ice(50), metres),
        "mask": (on_ice(1 + 2 * truth["zone"]), flags),
    }
    return write_grid(path, axes, variables, SOUTH_POLAR)

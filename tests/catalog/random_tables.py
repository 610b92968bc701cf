"""Write tables of known values with random headers, units, quotes and extra columns.

The writers share nothing with the reader. `python -m tests.catalog.random_tables COUNT` tries more
seeds than the tests do.
"""

import random
import sys
from collections import Counter

import numpy as np

from sastrugi.catalog.formats import station_lists
from sastrugi.catalog.formats.paths.layout import LAYOUT
from sastrugi.catalog.formats.tables import reading
from sastrugi.catalog.formats.tables.decoding import decode
from sastrugi.catalog.formats.tables.headers import Layout
from sastrugi.catalog.formats.tables.waves import Given
from sastrugi.catalog.imports.path_rows import measurement_rows
from sastrugi.errors import BadDataError
from sastrugi.inversion.earth.model_tables import MODEL_COLUMNS, read_layers

# Each unit with how many of it make the true value's. Some are ones that the reader cannot know.
SPEEDS = [
    ("km/s", 1),
    ("km s-1", 1),
    ("KM/SEC", 1),
    ("m/s", 1e3),
    ("m s⁻¹", 1e3),
    ("ft/s", 3280.84),
    ("km/h", 3600),
]
LENGTHS = [("km", 1), ("m", 1e3), ("metres", 1e3), ("ft", 3280.84), ("miles", 0.621371)]
NOTES = ["ok", '"good', 'about 5"', '"', "it's", "R", "N", "", "#2", "m", "a-b", "=1+1"]
EXTRAS = ["note", "quality", "picker", "id", "Comment (free text)"]


class Sheet:
    """Columns as a header, a unit that is yet to be placed, and cells."""

    def __init__(self, seed):
        self.random, self.columns = random.Random(seed), []
        self.rows = self.random.randint(2, 6)

    def values(self, low, high):
        return np.round([self.random.uniform(low, high) for _ in range(self.rows)], 3)

    def add(self, names, cells, unit=""):
        self.columns.append([(self.random.choice(names), unit, list(cells))])

    def measured(self, names, values, units, bare=()):
        """`bare` are the factors in which the column may come with no unit at all."""
        choices = [*units[:-1], *units[:-1], units[-1], *(("", factor) for factor in bare)]
        unit, factor = self.random.choice(choices)
        self.add(names, values * factor, unit)

    def coordinate(self, names, values, sides):
        form = self.random.choice(["plain", "plain", "unit", "letter", "column", "far"])
        letters = [sides[int(value < 0)] for value in values]
        if form == "letter":
            self.add(
                names, [f"{abs(value)}{side}" for value, side in zip(values, letters, strict=True)]
            )
        elif form == "column":
            self.add(names, np.abs(values))
            self.columns[-1].append((self.random.choice([sides, "hemisphere"]), "", letters))
        elif form == "far" and (values < 0).all():
            self.add(names, -values, f"deg {sides[1]}")
        else:
            self.add(names, values, "deg" * (form == "unit"))

    def content(self):
        pick = self.random.choice
        for name in self.random.sample(EXTRAS, self.random.randint(0, 2)):
            self.add([name], [pick(NOTES) for _ in range(self.rows)])
        self.random.shuffle(self.columns)
        delimiter = pick([",", ",", ";", "\t", "|", " "])
        columns = self._with_units(
            [column for group in self.columns for column in group], delimiter
        )
        point = pick([".", ".", ","]) if delimiter != "," else "."
        is_quoted = self.random.random() < 0.2
        lines = pick([[], [], ["Survey of 2020", ""], ["# exported"]])
        for row in zip(*columns, strict=True):
            cells = [
                cell if isinstance(cell, str) else f"{cell:.10g}".replace(".", point)
                for cell in row
            ]
            if is_quoted:
                cells = ['"{}"'.format(cell.replace('"', '""')) for cell in cells]
            lines = [*lines, delimiter.join(cells)]
        return (
            pick(["\n", "\r\n"]).join([*lines, ""]).encode(pick(["utf-8", "utf-8-sig", "utf-16"]))
        )

    def _with_units(self, columns, delimiter):
        pick, placed = self.random.choice, []
        has_row_of_units = (
            delimiter != " " and any(unit for _, unit, _ in columns) and pick([0, 0, 0, 1])
        )
        for name, unit, cells in columns:
            # In the first column it would be a comment.
            cells = ["2" if cell == "#2" and not placed else cell for cell in cells]
            name = pick([str, str, str.upper, str.title])(name)
            form = pick(["{} ({})", "{} [{}]", "{}({})", "{}_{}", "column"])
            if has_row_of_units:
                placed.append([name, unit, *cells])
            elif unit and form == "column" and " " not in unit:
                placed += [[name, *cells], [f"{name}_unit", *[unit] * self.rows]]
            elif unit:
                is_known = unit not in ("km/h", "miles", "dB") and " " not in unit
                form = form if form != "column" and (is_known or form != "{}_{}") else "{} ({})"
                placed.append([form.format(name, unit), *cells])
            else:
                placed.append([name, *cells])
        return placed


def paths(seed):
    sheet = Sheet(seed)
    truth = {"period_s": sheet.values(2, 80), "velocity_km_s": sheet.values(1, 4.5)}
    for end, letter, low in (("1", "a", 10), ("2", "b", 70)):
        # The first end's name, which is its position, sorts first.
        truth[f"lat_{letter}"] = -sheet.values(low, low + 9)
        truth[f"lon_{letter}"] = sheet.values(-170, 170)
        sheet.coordinate([f"lat{end}", f"latitude_{letter}"], truth[f"lat_{letter}"], "NS")
        sheet.coordinate([f"lon{end}", f"long_{end}"], truth[f"lon_{letter}"], "EW")
    if sheet.random.random() < 0.7:
        sheet.measured(
            ["period", "per", "T"], truth["period_s"], [("s", 1), ("ms", 1e3), ("sec", 1)], [1]
        )
    else:
        sheet.measured(
            ["freq", "frequency"], 1 / truth["period_s"], [("Hz", 1), ("mHz", 1e3), ("Hz", 1)], [1]
        )
    sheet.measured(["velocity", "vel", "speed"], truth["velocity_km_s"], SPEEDS, [1, 1e3])
    truth["sigma_km_s"] = 0.02 * truth["velocity_km_s"]
    if sheet.random.random() < 0.5:
        sheet.add(["sigma", "error"], [2.0] * sheet.rows, "%")
    else:
        sheet.measured(["sigma", "std"], truth["sigma_km_s"], SPEEDS)
    is_love = np.array([sheet.random.random() < 0.5 for _ in range(sheet.rows)])
    name, rayleigh, love = sheet.random.choice(
        [
            ("wave", "Rayleigh", "Love"),
            ("comp", "ZZ", "TT"),
            ("type", "R", "L"),
            ("what", "rayleigh", "love"),
        ]
    )
    sheet.add([name], [love if one else rayleigh for one in is_love])
    return sheet.content(), truth | {"is_love": is_love}


def read_paths(content):
    table = reading.read_content("table", content, LAYOUT)
    rows = measurement_rows(table, Given(kind="phase"), None).to_pydict()
    rows["is_love"] = [wave == "love" for wave in rows["wave"]]
    return rows, table


def stations(seed):
    sheet = Sheet(seed)
    truth = {"latitude": sheet.values(-89, 20), "longitude": sheet.values(-179, 179)}
    truth["elevation_m"] = sheet.values(1, 4000)
    sheet.add(["station", "sta", "name"], [f"S{row}" for row in range(sheet.rows)])
    if sheet.random.random() < 0.8:
        sheet.coordinate(["lat", "latitude"], truth["latitude"], "NS")
        sheet.coordinate(["lon", "longitude"], truth["longitude"], "EW")
    else:
        sheet.add(["y"], truth["latitude"], "deg")
        sheet.add(["x"], truth["longitude"], "degrees")
    sheet.measured(["elevation", "alt"], truth["elevation_m"] / 1000, LENGTHS, [1e3])
    return sheet.content(), truth


def read_stations(content):
    table = station_lists.parse("table", decode(content), ())
    epochs = station_lists.read_epochs(table, (0, 0))
    return {
        key: [epoch.get(key) for epoch in epochs]
        for key in ("latitude", "longitude", "elevation_m")
    }, table


def model(seed):
    sheet = Sheet(seed)
    is_shallow = sheet.random.random() < 0.5
    vs = np.sort(sheet.values(0.1, 0.9) if is_shallow else sheet.values(2.5, 4.6))
    thickness = sheet.values(5, 40) / (1000 if is_shallow else 1)
    thickness[-1] = 0
    truth = {
        "thickness_km": thickness,
        "vs_km_s": vs,
        "vp_km_s": 1.8 * vs,
        "density_g_cm3": sheet.values(1.7, 3.3),
    }
    sheet.measured(["thickness", "h"], thickness, LENGTHS, [1e3] if is_shallow else [1, 1e3])
    sheet.measured(["vp"], truth["vp_km_s"], SPEEDS, [1, 1e3])
    sheet.measured(["vs"], vs, SPEEDS, [1, 1e3])
    units = [("g/cm³", 1), ("g cm-3", 1), ("kg/m^3", 1e3), ("gm/cc", 1)]
    sheet.measured(["density", "rho"], truth["density_g_cm3"], units, [1, 1e3])
    return sheet.content(), truth


def read_model(content):
    table = reading.read_content("table", content, Layout(MODEL_COLUMNS))
    layers = read_layers(table)
    return {key: getattr(layers, key) for key in MODEL_COLUMNS}, table


def outcome(write, read, seed):
    """Whether the table is read or refused. Other values than the true ones fail."""
    content, truth = write(seed)
    try:
        found, table = read(content)
    except BadDataError:
        return "refused"
    for key, values in truth.items():
        if all(value is None for value in found[key]):  # left out, which must be reported
            assert key in ("sigma_km_s", "elevation_m") and table.unused(), (seed, key)
        else:
            message = f"seed {seed}, {key}:\n{decode(content)}"
            np.testing.assert_allclose(
                np.array(found[key], float), values, rtol=1e-5, err_msg=message
            )
    return "read"


if __name__ == "__main__":
    for write, read in ((paths, read_paths), (stations, read_stations), (model, read_model)):
        print(
            write.__name__, Counter(outcome(write, read, seed) for seed in range(int(sys.argv[1])))
        )

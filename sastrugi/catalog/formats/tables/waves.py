"""Which wave a row's velocity belongs to: Rayleigh or Love, group or phase, and which mode."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sastrugi.catalog.formats.tables import columns
from sastrugi.catalog.formats.tables.headers import Column
from sastrugi.catalog.formats.tables.reading import is_note
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.catalog.formats.tables.units import simplify, spellings, words
from sastrugi.errors import BadDataError, UsageError

_WAVES = {"rayleigh": "rayleigh", "r": "rayleigh", "love": "love", "l": "love"}
_KINDS = {"group": "group", "u": "group", "g": "group", "phase": "phase", "c": "phase"}
# A single letter stands for that component at both stations.
WAVE_OF_COMPONENTS = {
    "ZZ": "rayleigh",
    "RR": "rayleigh",
    "ZR": "rayleigh",
    "RZ": "rayleigh",
    "TT": "love",
}
_COMPONENTS_IN_WORDS = {"VERTICAL": "Z", "RADIAL": "R", "TRANSVERSE": "T", "TANGENTIAL": "T"}
_FUNDAMENTAL = re.compile(r"([rlm]|mode ?)?0([.,]0*)?|f|fund(amental)?|")
_OVERTONE = re.compile(r"([rlm]|mode ?)?[1-9]\d?([.,]0*)?|(\w+ )?(overtone|higher)( \w+)?")
_PICKING_MODES = {"", "auto", "automatic", "manual"}
_SPEED = "velocity vel v speed"
# By wave and kind, the names of a velocity's column that say so. None is left open.
_WAVE_WORDS = {None: "_", "rayleigh": "rayleigh rayleighwave", "love": "love lovewave"}
_KIND_NAMES = {
    None: spellings(_SPEED),
    "group": [*spellings("group grp", f"_ {_SPEED}"), *spellings("u vg gv gvel velocitygroup")],
    "phase": [*spellings("phase", f"_ {_SPEED}"), *spellings("c vph phv phvel velocityphase")],
}
_MEANING_OF_VELOCITY = {
    joined: (wave, kind)
    for wave, wave_words in _WAVE_WORDS.items()
    for kind, names in _KIND_NAMES.items()
    for word in spellings(wave_words)
    for name in names
    for joined in (word + name, name + word)
}
_WAVE_IN_TITLE = {
    "rayleigh": re.compile(r"(?i:rayleigh)|(?<![A-Za-z0-9])(ZZ|RR)(?![A-Za-z0-9])"),
    "love": re.compile(
        r"((?<![A-Za-z])(love|LOVE)|Love)(?![a-z]| et al|,? \(?\d{4})|(?i:comp\w*\W+TT\b)"
    ),
}
_OF_WAVE = re.compile("type|comp|cmp|chan|pol|wave|orient")
_LOVE_WORD = re.compile(r"(?<![a-z])love(?![a-z])", re.IGNORECASE)
_LOVE_CODE = re.compile(r"love|transv|tangen|\b(l|sh|t|tt|\wht)\b", re.IGNORECASE)
_KIND_IN_TITLE = re.compile(r"\b(group|phase) (?:vel|speed|travel|time|disp)")

COLUMNS = {
    "period_s": columns.PERIOD,
    "velocity_km_s": Column(list(_MEANING_OF_VELOCITY), ("velocity",)),
    "wave": Column(spellings("wave", "_ type"), values=("rayleigh", "love", "r", "l")),
    "kind": Column(spellings("kind velocitytype veltype"), values=("group", "phase", "u", "c")),
    "frequency_hz": columns.FREQUENCY,
    "components": Column(
        spellings("components component comp cmp ccomp"),
        values=[*map(str.lower, WAVE_OF_COMPONENTS), *spellings("l b h e s", "h", "z r t")],
        is_ranked=True,
    ),
    "mode": Column(
        spellings("_ n i", "mode overtone branch harmonic", "_ number no num index id order"),
        values=("fundamental", "overtone"),
        is_ranked=True,
    ),
}


@dataclass(frozen=True)
class Given:
    """What the user says of a table that lacks these columns."""

    wave: str | None = None
    kind: str | None = None
    period_s: float | None = None

    def __post_init__(self) -> None:
        for option in ("wave", "kind"):
            if isinstance(value := getattr(self, option), str):
                object.__setattr__(self, option, value.lower())
        if self.wave not in (None, "rayleigh", "love") or self.kind not in (None, "group", "phase"):
            raise UsageError("--wave is rayleigh or love, and --kind is group or phase.")
        if self.period_s is not None and not 0 < self.period_s < np.inf:
            raise UsageError("--period must be a positive number of seconds.")


def read_map_keys(table: TextTable, given: Given) -> dict[str, np.ndarray]:
    """The columns wave, kind and period_s, from the table or else from the user.

    Only the wave has a default, which is Rayleigh.
    """
    waves = stated_waves(table, given.wave)
    if not any(waves):
        table.remarks.append("nothing names the wave, so it is taken as Rayleigh; see --wave")
    kinds = stated_kinds(table, given.kind)
    if not any(kinds):
        raise BadDataError(
            f"{table.name} does not say if it holds group or phase velocities. Give --kind."
        )
    return {
        "wave": _whole(table, "wave", waves) if any(waves) else np.full(len(table), "rayleigh"),
        "kind": _whole(table, "kind", kinds),
        "period_s": _read_periods(table, given.period_s),
    }


def stated_waves(table: TextTable, given: str | None = None) -> list[str]:
    """Each row's wave, or "" where nothing says it.

    Its own cells count first, then the velocity's header, the user, the title and the file's name.
    """
    waves = read_choice(table, "wave", _WAVES)
    for row, product in enumerate(read_components(table)):
        implied = WAVE_OF_COMPONENTS.get(product, "")
        if implied and waves[row] not in ("", implied):
            raise table.error(
                row, f"the wave is {waves[row]}, but {product} holds {implied} waves."
            )
        if product and not (implied or waves[row] or given):
            raise table.error(row, f"{product} does not tell the wave. Give --wave.")
        waves[row] = waves[row] or implied
    in_header, _ = _velocity_meaning(table)
    in_title = {
        wave
        for wave, named in _WAVE_IN_TITLE.items()
        if named.search(f"{table.title} {table.name}")
    }
    if re.search(r"(?<![A-Za-z0-9])TT(?![A-Za-z0-9])", table.name):
        in_title.add("love")
    if not (any(waves) or in_header or given):
        _refuse_hidden_love(table, in_title)
    return _completed(table, "wave", waves, in_header, given, in_title)


def _refuse_hidden_love(table: TextTable, in_title: set[str]) -> None:
    """Before Rayleigh is assumed, anything that speaks of Love waves must be cleared up."""
    if len(in_title) > 1:
        raise BadDataError(f"{table.name} speaks of both waves. Add a column wave, or give --wave.")
    for other in table.others:
        is_of_wave = _OF_WAVE.search(simplify(other.header))
        signs = _LOVE_CODE if is_of_wave else _LOVE_WORD
        if not is_note(other.header) and any(map(signs.search, set(other.cells))):
            raise BadDataError(
                f"{table.name}: the column {other.header!r} seems to name Love waves. "
                "Call it wave, with rayleigh or love in it, or give --wave."
            )


def stated_kinds(table: TextTable, given: str | None = None) -> list[str]:
    """As `stated_waves`, for group or phase."""
    _, in_header = _velocity_meaning(table)
    in_title = set(_KIND_IN_TITLE.findall(_title_words(table)))
    return _completed(table, "kind", read_kinds(table), in_header, given, in_title)


def read_waves(table: TextTable) -> list[str]:
    """The column wave: ``rayleigh``, ``love``, or empty."""
    return read_choice(table, "wave", _WAVES)


def read_kinds(table: TextTable) -> list[str]:
    """The column kind: ``group``, ``phase``, or empty."""
    return read_choice(table, "kind", _KINDS)


def read_components(table: TextTable) -> list[str]:
    """The column components as two capitals, or empty."""
    if "components" not in table:
        return [""] * len(table)
    cells = table.texts("components")
    products = {}
    for cell in dict.fromkeys(cells):
        letters = _COMPONENTS_IN_WORDS.get(cell.upper(), re.sub("[-_ ]", "", cell.upper()))
        letters = re.sub("[LMBHESD][HP](?=[ZRTNE])", "", letters)  # of channels, such as BHZ-BHZ
        if not re.fullmatch("[ZRTNE]{0,2}", letters):
            raise table.error(cells.index(cell), f"components is {cell!r}, not such as ZZ or TT.")
        products[cell] = letters * 2 if len(letters) == 1 else letters
    return [products[cell] for cell in cells]


def is_fundamental(table: TextTable) -> np.ndarray:
    """(rows,): false for an overtone, which no step can use."""
    written = {cell.lower() for cell in table.cells.get("mode", ())}
    if written <= _PICKING_MODES:
        return np.ones(len(table), bool)
    cells = [cell.lower() for cell in table.texts("mode")]
    for cell in dict.fromkeys(cells):
        if not (_FUNDAMENTAL.fullmatch(cell) or _OVERTONE.fullmatch(cell)):
            raise table.error(cells.index(cell), f"mode is {cell!r}, not a number from 0.")
    kept = np.array([bool(_FUNDAMENTAL.fullmatch(cell)) for cell in cells], bool)
    if len(table) and not kept.any():
        raise BadDataError(
            f"{table.name} has no row of the fundamental mode, which is mode 0. "
            "If it counts modes from 1, count them from 0."
        )
    if not kept.all():
        table.remarks.append(f"{(~kept).sum():,} of its rows are overtones, and left out")
    return kept


def read_choice(table: TextTable, column: str, meanings: Mapping[str, str]) -> list[str]:
    """What each cell means, in any case; "" for an empty one, and if there is no such column."""
    if column not in table:
        return [""] * len(table)
    cells = table.texts(column)
    for row, cell in enumerate(cells):
        if cell and cell.lower() not in meanings:
            allowed = " or ".join(dict.fromkeys(meanings.values()))
            raise table.error(row, f"{column} is {cell!r}, not {allowed}.")
    return [meanings.get(cell.lower(), "") for cell in cells]


def _velocity_meaning(table: TextTable) -> tuple[str | None, str | None]:
    """The wave and the kind that the velocity's header names."""
    name = table.headers["velocity_km_s"].name if "velocity_km_s" in table else ""
    return _MEANING_OF_VELOCITY.get(name, (None, None))


def _title_words(table: TextTable) -> str:
    return " ".join(words(re.sub(r"(?<=[A-Za-z])(?=\d)", " ", f"{table.title} {table.name}")))


def _completed(
    table: TextTable,
    column: str,
    cells: list[str],
    in_header: str | None,
    given: str | None,
    in_title: set[str],
) -> list[str]:
    """The cells, with what is stated for the whole table in place of the empty ones."""
    if in_header and given not in (None, in_header):
        raise BadDataError(
            f"{table.name}: the velocity's header says {in_header}, and --{column} says {given}."
        )
    for row, cell in enumerate(cells):
        if in_header and cell not in ("", in_header):
            raise table.error(
                row, f"{column} is {cell}, but the velocity's header says {in_header}."
            )
    if given and all(cells) and set(cells) != {given}:
        table.remarks.append(f"--{column} is not used, since each row has its own")
    stated = in_header or given
    if not any(cells) and len(in_title) == 1:
        [titled] = in_title
        if stated is None:
            table.remarks.append(f"the {column} is {titled}, as its title or name says")
        elif stated != titled:
            table.remarks.append(
                f"the {column} is {stated}, though its title or name says {titled}"
            )
        stated = stated or titled
    return [cell or stated or "" for cell in cells]


def _whole(table: TextTable, column: str, cells: list[str]) -> np.ndarray:
    if "" in cells:
        raise table.error(cells.index(""), f"{column} is missing. Fill it in, or give --{column}.")
    return np.array(cells)


def _read_periods(table: TextTable, given_s: float | None) -> np.ndarray:
    periods_s = columns.read_periods(table)
    if periods_s is None and given_s is None:
        raise BadDataError(f"{table.name} has no column period_s. Give the period with --period.")
    if periods_s is None:
        return np.full(len(table), given_s, float)
    if given_s is not None and not np.allclose(periods_s, given_s):
        table.remarks.append("--period is not used, since each row has its own")
    return periods_s

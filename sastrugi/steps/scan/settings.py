"""The settings of `scan`."""

from __future__ import annotations

from typing import ClassVar

from sastrugi.engine.setting_types import Position, Positive, Texts, setting
from sastrugi.engine.settings import Presets, Section


class DataSettings(Section):
    """Where the raw data are. They are only ever read."""

    heading = "data"
    inputs = ("waveforms", "metadata", "response")
    presets: ClassVar[Presets] = {
        "antarctic": {"same_site_m": 1000},
        "local": {"same_site_m": 20},
    }

    waveforms: Texts = setting(
        (), "Files, folders or globs of records, such as miniSEED or SAC; relative to the project."
    )
    metadata: Texts = setting(
        (), "The same of StationXML, SeisComP XML, SEED, RESP, pole-zero files or station lists."
    )
    response: str = setting("", "A file with one response, for every channel that has none.")
    station_columns: Texts = setting(
        (), 'The header of station lists that have none, such as ["station", "x_m", "y_m"].'
    )
    origin: Position = setting((0, 0), "Latitude and longitude that x_m and y_m count from.")
    same_site_m: Positive = setting(
        100, "Positions of one station code further apart than this are always separate stations."
    )

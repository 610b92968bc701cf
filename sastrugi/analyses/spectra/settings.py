"""The settings of `spectra`."""

from __future__ import annotations

from sastrugi.engine.setting_types import Positive, Range, Texts, setting
from sastrugi.engine.settings import Section


class SpectraSettings(Section):
    """Power spectral densities of the raw records."""

    heading = "spectra"

    channels: Texts = setting(
        ("*Z",), "Channel codes or whole seed ids; * and ? match.", min_length=1
    )
    window_s: Positive = setting(3600, "Time that one spectrum stands for.", ge=10, le=86_400)
    smoothing_octaves: Positive = setting(
        1, "Width over which each period is averaged.", ge=0.125, le=2
    )
    remove_response: bool = setting(True, "Give ground acceleration; if false, raw counts.")
    primary_s: Range = setting((10, 20), "Periods of the primary microseism.")
    secondary_s: Range = setting((4, 10), "Periods of the secondary microseism.")

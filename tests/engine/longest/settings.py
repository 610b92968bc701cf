"""The settings of `longest`."""

from sastrugi.engine.setting_types import Positive, setting
from sastrugi.engine.settings import Section


class LongestSettings(Section):
    """Each station's longest pair."""

    heading = "longest"

    enough_km: Positive = setting(100, "Warn of a station whose longest pair is shorter.")

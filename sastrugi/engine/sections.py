"""The sections of the settings that belong to no step."""

from __future__ import annotations

from sastrugi.engine.setting_types import Texts, setting
from sastrugi.engine.settings import Section


class ClusterSettings(Section):
    """Where the work is done. It has no effect on the results."""

    heading = "cluster"

    scheduler: str = setting("", "Address of a Dask scheduler; empty means this machine.")


class ReleaseSettings(Section):
    """What the report and a release say about the study. It has no effect on the results."""

    heading = "release"

    prose = ("authors",)

    title: str = setting("", "Title of the study.")
    summary: str = setting("", "A few sentences on it.")
    authors: Texts = setting((), "Its authors.")
    institution: str = setting("", "Their institution.")
    reference: str = setting("", "The publication to cite.")
    doi: str = setting("", "Its DOI, such as 10.1234/example.")
    licence: str = setting("", "The results' licence, as an SPDX name such as CC-BY-4.0.")

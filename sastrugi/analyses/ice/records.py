"""What the parts of `ice` hand to each other."""

from __future__ import annotations

from datetime import date
from typing import Any

from sastrugi.catalog.archive.instruments import ChannelDay

Row = dict[str, Any]
Days = dict[date, list[ChannelDay]]

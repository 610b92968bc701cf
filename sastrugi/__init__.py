"""Image the Earth with ambient seismic noise.

>>> import sastrugi
>>> project = sastrugi.open("my-study")  # doctest: +SKIP
>>> project.run()  # doctest: +SKIP
>>> project.sql("SELECT * FROM maps").pl()  # doctest: +SKIP

The names in ``__all__`` and the methods of `Project` are the whole public Python API.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sastrugi.errors import SastrugiError, UsageError
from sastrugi.version import __version__

if TYPE_CHECKING:
    from sastrugi.project import Project, init, open

__all__ = ["Project", "SastrugiError", "UsageError", "__version__", "init", "open"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `sastrugi --help` does not wait for DuckDB and Arrow.
    if name in ("Project", "init", "open"):
        from sastrugi import project

        return getattr(project, name)
    raise AttributeError(f"module 'sastrugi' has no attribute {name!r}")

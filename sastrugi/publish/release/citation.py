"""How to cite a release."""

from __future__ import annotations

import json
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

import duckdb

from sastrugi.engine.sections import ReleaseSettings
from sastrugi.engine.study import Study
from sastrugi.publish.networks import networks_of
from sastrugi.version import __version__

_SOFTWARE = {
    "type": "software",
    "title": "Sastrugi",
    "version": __version__,
    "authors": [{"name": "The Sastrugi developers"}],
}
_MESSAGE = "If you use these results, cite them and the seismic networks in the references."


def write_citation(release: Study, database: duckdb.DuckDBPyConnection, name: str) -> None:
    """The Citation File Format, written as JSON, which is valid YAML. Empty fields are left out."""
    about = release.settings[ReleaseSettings]
    networks = [_network_reference(code, stations) for code, stations in networks_of(database)]
    fields = {
        "cff-version": "1.2.0",
        "message": _MESSAGE,
        "type": "dataset",
        "title": about.title or name,
        "version": name,
        "date-released": datetime.now(UTC).date().isoformat(),
        "authors": [{"name": author} for author in about.authors or ("anonymous",)],
        "abstract": about.summary,
        "doi": about.doi.removeprefix("doi:"),
        "license": about.licence,
        "references": [*networks, _SOFTWARE],
    }
    filled = {key: value for key, value in fields.items() if value}
    text = json.dumps(filled, indent=1, ensure_ascii=False)
    (release.folder / "CITATION.cff").write_text(text + "\n", encoding="utf-8")


def _network_reference(code: str, stations: int) -> dict[str, Any]:
    return {
        "type": "data",
        "title": f"Seismic network {code}",
        "authors": [{"name": f"The operators of network {code}"}],
        "url": f"https://www.fdsn.org/networks/detail/{quote(code)}/",
        "notes": f"Stations used: {stations}. Cite the DOI that the FDSN lists for the network.",
    }

"""How to cite a release."""

from __future__ import annotations

import json
from datetime import UTC, datetime
from urllib.parse import quote

import duckdb

from sastrugi.engine.sections import ReleaseSettings
from sastrugi.engine.study import Study
from sastrugi.publish.networks import networks_of
from sastrugi.version import __version__


def write_citation(release: Study, database: duckdb.DuckDBPyConnection, name: str) -> None:
    """The Citation File Format, written as JSON, which is valid YAML."""
    about = release.settings[ReleaseSettings]
    networks = [
        {
            "type": "data",
            "title": f"Seismic network {code}",
            "authors": [{"name": f"The operators of network {code}"}],
            "url": f"https://www.fdsn.org/networks/detail/{quote(code)}/",
            "notes": f"Stations used: {count}. Cite the DOI that the FDSN lists for the network.",
        }
        for code, count in networks_of(database)
    ]
    software = {
        "type": "software",
        "title": "Sastrugi",
        "version": __version__,
        "authors": [{"name": "The Sastrugi developers"}],
    }
    fields = {
        "cff-version": "1.2.0",
        "message": (
            "If you use these results, cite them and the seismic networks in the references."
        ),
        "type": "dataset",
        "title": about.title or name,
        "version": name,
        "date-released": datetime.now(UTC).date().isoformat(),
        "authors": [{"name": author} for author in about.authors or ("anonymous",)],
        "abstract": about.summary,
        "doi": about.doi.removeprefix("doi:"),
        "license": about.licence,
        "references": [*networks, software],
    }
    text = json.dumps(
        {key: value for key, value in fields.items() if value}, indent=1, ensure_ascii=False
    )
    (release.folder / "CITATION.cff").write_text(text + "\n", encoding="utf-8")

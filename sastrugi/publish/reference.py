"""Write the references of settings and tables from their definitions: ``make docs``."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

from sastrugi.catalog.store.database import derived_views, sql_type
from sastrugi.engine import settings_file
from sastrugi.engine.definitions import schema_of, sections_of
from sastrugi.engine.settings import PRESETS
from sastrugi.registry import REGISTRY


def pages() -> dict[str, str]:
    return {"settings.md": "\n".join(_settings()) + "\n", "tables.md": "\n".join(_tables()) + "\n"}


def _settings() -> Iterator[str]:
    yield "# Settings\n\nMade by `make docs` from each step's `settings.py`. Change one with"
    yield (
        "`sastrugi config set SECTION.KEY=VALUE`, or edit `sastrugi.toml`. An unknown key is "
        "an error."
    )
    presets = {
        name: settings_file.validate({"preset": name}, sections_of(REGISTRY)).as_dict()
        for name in PRESETS
    }
    for name, section in sections_of(REGISTRY).items():
        yield (
            f"\n## {name}\n\n{section.__doc__}\n\n"
            "| key | default (regional) | other presets | meaning |\n|---|---|---|---|"
        )
        for key, field in section.model_fields.items():
            values = {
                preset: f"`{settings_file.as_toml(settings[name][key])}`"
                for preset, settings in presets.items()
            }
            others = ", ".join(
                f"{preset} {value}"
                for preset, value in values.items()
                if value != values["regional"]
            )
            meaning = field.description
            if options := settings_file.choices(field.annotation):
                meaning = f"{meaning} One of {options}."
            yield f"| `{key}` | {values['regional']} | {others} | {meaning} |"


def _tables() -> Iterator[str]:
    yield "# Tables\n\nMade by `make docs` from each step's `tables.py` and from the views."
    yield "The same comments are in `duckdb_views()` and `duckdb_columns()`. Each table that a step"
    yield "writes is also in `history`, with a column `recipe`."
    for name, table in schema_of(REGISTRY).tables.items():
        if not table.internal:
            written = f" Written by `{table.step}`." if table.step else ""
            yield (
                f"\n## {name}\n\n{table.comment}.{written}\n\n| column | type | meaning |\n"
                "|---|---|---|"
            )
            yield from (
                f"| `{column}` | {sql_type(kind)} | {text} |"
                for column, kind, text in table.columns
            )
    for name, (comment, columns) in derived_views(schema_of(REGISTRY)).items():
        yield f"\n## {name}\n\n{comment}. A view.\n\n| column | meaning |\n|---|---|"
        yield from (f"| `{column}` | {text} |" for column, text in columns.items())


if __name__ == "__main__":
    for file_name, page in pages().items():
        (Path(sys.argv[1]) / file_name).write_text(page, encoding="utf-8")

"""The pieces of which the report's parts are made. Every text is escaped here."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

from sastrugi.drawing.canvas import Database

_MOST_ROWS = 200


def figure(drawn: Figure, caption: str) -> str:
    buffer = io.BytesIO()
    drawn.savefig(buffer, format="webp", dpi=110, pil_kwargs={"quality": 88, "method": 2})
    source, text = base64.b64encode(buffer.getvalue()).decode(), escape(caption.replace("`", ""))
    return (
        f'<figure><img alt="{text}" '
        f'src="data:image/webp;base64,{source}"><figcaption>{text}</figcaption></figure>'
    )


def choice(label: str, figures: dict[str, str]) -> str:
    if len(figures) < 2:
        return "".join(figures.values())
    options = "".join(f"<option>{escape(name)}</option>" for name in figures)
    return (
        f"<div class=choice><label>{label} "
        f"<select>{options}</select></label>{''.join(figures.values())}</div>"
    )


def table(database: Database, query: str) -> str:
    relation = database.sql(query)
    rows = relation.limit(_MOST_ROWS + 1).fetchall()
    if not rows:
        return ""

    def cells(tag: str, row: Sequence[Any]) -> str:
        kinds = (" class=number" * isinstance(value, int | float) for value in rows[0])
        texts = (
            f"{v:,}"
            if isinstance(v, int)
            else f"{v:g}"
            if isinstance(v, float)
            else escape(str(v or ""))
            for v in row
        )
        return (
            "<tr>"
            + "".join(
                f"<{tag}{kind}>{text}</{tag}>" for kind, text in zip(kinds, texts, strict=True)
            )
            + "</tr>"
        )

    body = cells("th", [name.capitalize() for name in relation.columns]) + "".join(
        cells("td", row) for row in rows[:_MOST_ROWS]
    )
    more = f"<p class=note>Only the first {_MOST_ROWS} rows are shown.</p>" * (
        len(rows) > _MOST_ROWS
    )
    return f"<div class=scroll><table>{body}</table></div>{more}"

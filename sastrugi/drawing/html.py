"""The pieces of which the report's parts are made. Every text is escaped here."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from sastrugi.drawing.canvas import Database
from sastrugi.drawing.layouts import Layouts

# A table is cut off here, so that the report does not grow with the study.
_MOST_ROWS = 200
DPI = 110


class Picture(NamedTuple):
    """A figure that is drawn later, perhaps in another process, by ``draw(database, *arguments)``.

    Pictures that are `in_series` with the same `draw` have the same panels.
    """

    draw: Callable[..., Figure]
    arguments: tuple[Any, ...]
    caption: str
    in_series: bool = False


class Menu(NamedTuple):
    """Pictures by name, of which `choice` shows one at a time."""

    label: str
    pictures: Mapping[str, Picture]


def figure(drawn: Figure, caption: str, series: Layouts | None = None) -> str:
    """The figure with its caption. The image is embedded, so the page needs no other file.

    Figures of one `series` share their layout where they can.
    """
    drawn.set_dpi(DPI)
    (series or Layouts()).fix(drawn)
    buffer = io.BytesIO()
    drawn.savefig(buffer, format="webp", dpi=DPI, pil_kwargs={"quality": 88, "method": 2})
    encoded = base64.b64encode(buffer.getvalue()).decode()
    text = escape(caption.replace("`", ""))
    image = f'<img alt="{text}" src="data:image/webp;base64,{encoded}">'
    return f"<figure>{image}<figcaption>{text}</figcaption></figure>"


def choice(label: str, figures: dict[str, str]) -> str:
    """The figures, with a menu of their names that shows one at a time if there are several."""
    content = "".join(figures.values())
    if len(figures) < 2:
        return content
    options = "".join(f"<option>{escape(name)}</option>" for name in figures)
    menu = f"<label>{label} <select>{options}</select></label>"
    return f"<div class=choice>{menu}{content}</div>"


def table(database: Database, query: str) -> str:
    """The result of a query under its capitalised column names; nothing if it has no rows."""
    relation = database.sql(query)
    rows = relation.limit(_MOST_ROWS + 1).fetchall()
    if not rows:
        return ""
    attributes = [" class=number" if isinstance(value, int | float) else "" for value in rows[0]]
    head = _row("th", [name.capitalize() for name in relation.columns], attributes)
    body = "".join(_row("td", row, attributes) for row in rows[:_MOST_ROWS])
    markup = f"<div class=scroll><table>{head}{body}</table></div>"
    if len(rows) > _MOST_ROWS:
        markup += f"<p class=note>Only the first {_MOST_ROWS} rows are shown.</p>"
    return markup


def _row(tag: str, values: Sequence[Any], attributes: list[str]) -> str:
    cells = [
        f"<{tag}{attribute}>{_text(value)}</{tag}>"
        for value, attribute in zip(values, attributes, strict=True)
    ]
    return f"<tr>{''.join(cells)}</tr>"


def _text(value: Any) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:g}"
    return escape(str(value or ""))

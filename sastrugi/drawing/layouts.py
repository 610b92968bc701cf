"""Lay figures out once. That takes as long as drawing them, and saving would do both twice."""

from __future__ import annotations

from typing import Any, NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


class _Places(NamedTuple):
    """Where a figure's axes and its own texts lie."""

    axes: list[Any]
    texts: list[tuple[float, float]]


class Layouts:
    """For a series of figures with the same panels: one of a known size takes the known layout."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], _Places] = {}

    def fix(self, figure: Figure) -> None:
        """Put everything in its place for good."""
        if (engine := figure.get_layout_engine()) is None:
            return
        texts = [text for axes in figure.axes for text in (axes.get_title(), axes.get_xlabel())]
        lines = [text.count("\n") for text in texts]
        key = (*figure.get_size_inches(), len(figure.texts), *lines)
        if places := self._known.get(key):
            for axes, position in zip(figure.axes, places.axes, strict=True):
                axes.set_position(position)
            for text, place in zip(figure.texts, places.texts, strict=True):
                text.set_position(place)
        else:
            FigureCanvasAgg(figure)
            engine.execute(figure)
            self._known[key] = _Places(
                axes=[axes.get_position(original=True) for axes in figure.axes],
                texts=[text.get_position() for text in figure.texts],
            )
        figure.set_layout_engine(None)

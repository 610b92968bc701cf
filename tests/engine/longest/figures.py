"""The figure of `longest`, and its table in the report."""

from sastrugi.drawing import html
from sastrugi.drawing.canvas import columns, new_figure


def bars(database, choice):
    rows = columns(database, "FROM longest_pairs")
    figure = new_figure(6, 3)
    axes = figure.add_subplot(ylabel="Longest pair (km)")
    axes.bar(rows["station"], rows["distance_km"])
    return figure


def table(study, database):
    yield html.table(database, "FROM longest_pairs")

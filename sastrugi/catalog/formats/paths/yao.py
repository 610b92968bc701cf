"""The curves of Yao's EGFAnalysisTimeFreq: ``CDisp.*`` of phase and ``GDisp.*`` of group velocity.

Two lines give longitude and latitude. Each further line starts with a period and its velocity,
which is zero where none was picked. A fourth column of zeros and ones says which picks count.
"""

from __future__ import annotations

import re

from sastrugi.catalog.formats import pair_names
from sastrugi.catalog.formats.paths.layout import Options, Source, are_numbers, as_table
from sastrugi.catalog.formats.tables.table import TextTable

# The T of CDisp.T. says that the picks were made in the time domain, and is no component.
_PREFIX = re.compile(r"([CG])Disp(?:\.[TA](?=\.))?[._]?", re.IGNORECASE)
_KINDS = {"C": "phase", "G": "group"}


def recognises(source: Source) -> bool:
    """Whether two positions come first, and then periods that rise from above 0."""
    head = source.head
    if len(head) < 3 or not all(map(are_numbers, head)):
        return False
    periods_s = [float(words[0]) for words in head[2:]]
    has_places = len(head[0]) == len(head[1]) and len(head[0]) in (2, 3)
    # Unless its name tells, the positions must differ from the other lines in their width.
    stands_out = bool(_PREFIX.match(source.path.name)) or len(head[2]) > len(head[0])
    return has_places and stands_out and periods_s[0] > 0 and periods_s == sorted(set(periods_s))


def read(source: Source, options: Options) -> TextTable:
    """The kind, the stations and the components are those in the file's name, if it has them."""
    first, second, *lines = source.rows
    cells: dict[str, object] = {}
    for end, line in (("1", first), ("2", second)):
        cells[f"lon{end}"], cells[f"lat{end}"], *_ = source.numbers(line, 2, 3)
    name = source.path.name
    if prefix := _PREFIX.match(name):
        cells["kind"], name = _KINDS[prefix[1].upper()], name[prefix.end() :]
    if names := options.pair or pair_names.stations(name):
        cells["station_a"], cells["station_b"] = names
    if product := pair_names.components(name):
        cells["components"] = product
    picks = {line: source.numbers(line, 2, 3, 4, 5) for line in lines}
    has_flags = all(len(pick) == 4 and pick[3] in (0, 1) for pick in picks.values())
    rows = [
        (
            line,
            [
                *cells.values(),
                pick[0],
                pick[1] if pick[1] and (pick[3] if has_flags else 1) else "",
            ],
        )
        for line, pick in picks.items()
    ]
    remark = "Yao's format, with longitude first; of each pick only period and velocity are used"
    return as_table(source, [*cells, "period_s", "velocity_km_s"], rows, remark)

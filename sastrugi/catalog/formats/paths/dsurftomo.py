"""DSurfTomo's data file: ``# lat lon period wave kind`` opens a source, and receivers follow.

The period is a number in one of four lists in the program's input file. Some of its relatives
write the period itself, and no wave or kind.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from sastrugi.catalog.formats.paths.layout import Options, Source, are_numbers, as_table
from sastrugi.catalog.formats.tables.decoding import decode, lines_of, read_bytes
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.errors import BadDataError

_WAVES = {2: "rayleigh", 1: "love"}
_KINDS = {0: "phase", 1: "group"}
# The comment after the length of each list of periods in the input file.
_LIST = re.compile(r"\s*(\d{1,4})\s.*\bkmax([RL])([cg])\b", re.IGNORECASE)
_HEADER = ("lat1", "lon1", "lat2", "lon2", "velocity_km_s", "period_s", "wave", "kind")

# By wave and kind.
_Lists = dict[tuple[str, str], Sequence[float]]


def recognises(source: Source) -> bool:
    """Whether it starts with a source's line, and a receiver's comes soon."""
    openings = [_opening(words) for words in source.head]
    if not openings or len(openings[0]) not in (3, 5) or not are_numbers(openings[0]):
        return False
    return any(len(words) == 3 and are_numbers(words) for words in source.head)


def read(source: Source, options: Options) -> TextTable:
    """The periods are those of ``--periods``, or of the input file beside it that names it."""
    rows, start = [], []
    keys: tuple[object, ...] = ()
    lists, origin = _period_lists(source.path, options)
    written = {tuple(opening[2:]) for words in source.rows.values() if (opening := _opening(words))}
    if written and all(len(one) == 1 for one in written):
        lists, origin = _lists_for_bare(source, [one for (one,) in written], lists, origin)
    for line, words in source.rows.items():
        if opening := _opening(words):
            if len(opening) not in (3, 5) or not are_numbers(opening):
                raise source.error(line, "a source is # latitude longitude period wave kind.")
            start, keys = opening[:2], _keys(source, line, list(map(float, opening[2:])), lists)
        else:
            source.numbers(line, 3)
            rows.append((line, [*start, *words, *keys]))
    if options.periods_s and len({tuple(cells[-2:]) for _, cells in rows}) > 1:
        origin += " for every wave and kind"
    return as_table(source, _HEADER, rows, f"DSurfTomo's format, with the periods of {origin}")


def _lists_for_bare(
    source: Source, written: list[str], lists: _Lists, origin: str
) -> tuple[_Lists, str]:
    """Without a wave and a kind, the number may be the period itself, or count the periods."""
    numbers = set(map(float, written)) if are_numbers(written) else set()
    periods_s = lists.get(("rayleigh", "phase"), ())
    if not periods_s and len(numbers) > 1 and numbers == set(range(1, len(numbers) + 1)):
        raise BadDataError(f"{source.path.name} seems to number its periods. Give --periods.")
    return (
        ({}, "the file itself") if not periods_s or numbers <= set(periods_s) else (lists, origin)
    )


def _opening(words: list[str]) -> list[str]:
    return " ".join(words)[1:].split() if words[0].startswith("#") else []


def _keys(source: Source, line: int, numbers: list[float], lists: _Lists) -> tuple[object, ...]:
    """The period, wave and kind of a source's line."""
    if len(numbers) == 1:
        periods_s = lists.get(("rayleigh", "phase"), ())
        is_index = numbers[0].is_integer() and 1 <= numbers[0] <= len(periods_s)
        if periods_s and not is_index:
            raise source.error(
                line, f"{numbers[0]:g} is none of the periods, nor the number of one."
            )
        return periods_s[int(numbers[0]) - 1] if is_index else numbers[0], "", ""
    index, wave, kind = numbers
    if wave not in _WAVES or kind not in _KINDS:
        raise source.error(line, "the wave is 2 or 1, and the kind 0 or 1.")
    key = _WAVES[int(wave)], _KINDS[int(kind)]
    if not lists:
        raise BadDataError(
            f"{source.path.name} numbers its periods, and no .in file beside it lists them. "
            "Give --periods, such as 5,7,10 or 0.5:3:0.1."
        )
    periods_s = lists.get(key, ())
    if not index.is_integer() or not 1 <= index <= len(periods_s):
        raise source.error(
            line,
            f"there is no period number {index:g} among the {len(periods_s)} of {' '.join(key)}.",
        )
    return periods_s[int(index) - 1], *key


def _period_lists(path: Path, options: Options) -> tuple[_Lists, str]:
    """The lists, and where they come from."""
    if options.periods_s:
        keys = [(wave, kind) for wave in _WAVES.values() for kind in _KINDS.values()]
        return dict.fromkeys(keys, options.periods_s), "--periods"
    found = {}
    for beside in sorted(path.parent.glob("*.in")):
        lines = lines_of(decode(read_bytes(beside)))
        if any(line.split()[:1] == [path.name] for line in lines):
            found[beside.name] = _lists_in(beside.name, lines)
    if any(lists != next(iter(found.values())) for lists in found.values()):
        raise BadDataError(
            f"{' and '.join(found)} list other periods for {path.name}. Give --periods."
        )
    return next(((lists, name) for name, lists in found.items()), ({}, "the file itself"))


def _lists_in(name: str, lines: list[str]) -> _Lists:
    lists: _Lists = {}
    for number, line in enumerate(lines):
        if (stated := _LIST.match(line)) and (count := int(stated[1])):
            words = " ".join(lines[number + 1 :]).replace(",", " ").split()[:count]
            if len(words) < count or not are_numbers(words):
                raise BadDataError(f"{name}, line {number + 2}: {count} periods are expected.")
            wave = "rayleigh" if stated[2].upper() == "R" else "love"
            lists[wave, "phase" if stated[3].lower() == "c" else "group"] = list(map(float, words))
    return lists

"""Tell the user how the files of an import were read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

# So many different remarks are printed. An import of thousands of files has only a few.
_MOST_REMARKS = 30


class Account:
    """Remarks on files. One that holds for many files is printed once."""

    def __init__(self) -> None:
        self._files: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, file: str, *remarks: str) -> None:
        """Note these remarks on the file of this name."""
        for remark in remarks:
            self._files[remark][file] = None

    def lines(self) -> list[str]:
        """The remarks, under the files that they hold for."""
        by_subject = defaultdict(list)
        for remark, files in list(self._files.items())[:_MOST_REMARKS]:
            by_subject[_subject(files)].append(remark)
        lines = [
            line for subject, remarks in by_subject.items() for line in block(subject, remarks)
        ]
        if (more := len(self._files) - _MOST_REMARKS) > 0:
            lines.append(f"and {more:,} more remarks")
        return lines


def block(subject: str, remarks: Iterable[str]) -> list[str]:
    """The lines of one subject's remarks, without characters that would steer a terminal."""
    lines = [f"{subject}:", *(f"  {remark}" for remark in remarks)]
    return ["".join(mark if mark.isprintable() else "?" for mark in line) for line in lines]


def _subject(files: dict[str, None]) -> str:
    first = next(iter(files))
    return first if len(files) == 1 else f"{first} and {len(files) - 1:,} more"

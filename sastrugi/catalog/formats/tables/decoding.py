"""From a user's file to its lines of text."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from sastrugi.catalog.formats import packing
from sastrugi.errors import BadDataError

# Every second byte of Latin text in UTF-16 is zero, and none in UTF-8. Without a byte order mark,
# text is UTF-16 if more than one byte in three at its start is zero.
_SNIFFED_BYTES = 200
_BYTES_PER_ZERO = 3
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A user's file, unpacked if it is gzip, bzip2 or xz."""
    try:
        unpacked = packing.decompress(path.read_bytes())
    except OSError as error:
        raise BadDataError(f"{path} cannot be read: {error.strerror or error}.") from None
    except BadDataError as error:
        raise BadDataError(f"{path} cannot be read: {error}.") from None
    if not unpacked.is_whole:
        raise BadDataError(f"{path} cannot be read: it is cut short.")
    return unpacked.content


def decode(content: bytes) -> str:
    """Text in UTF-8, 16 or 32.

    Bytes of a legacy code page become U+FFFD, which `TextTable.texts` refuses.
    """
    for mark, encoding in _BOMS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:_SNIFFED_BYTES]
    if head.count(0) > len(head) // _BYTES_PER_ZERO:
        zeros_come_first = head[::2].count(0) > head[1::2].count(0)
        return content.decode("utf-16-be" if zeros_come_first else "utf-16-le", errors="replace")
    return content.decode("utf-8", errors="replace").replace("\ufeff", "")


def lines_of(text: str) -> list[str]:
    """The lines, without invisible characters or the marks with which old programs end a file."""
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{ZERO WIDTH SPACE}", "")
    return re.split(r"\r\n|\n|\r", text.rstrip("\x1a\0"))

"""Open HDF5 files, and read nothing from outside them."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sastrugi.catalog.formats.packing import MAX_BYTES, MAX_GIB
from sastrugi.errors import BadDataError

START = b"\x89HDF\r\n\x1a\n"
# h5py turns the library's complaints about a damaged file into these.
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError)


@contextmanager
def opened(source: Path | bytes) -> Iterator[Any]:
    """The open file. Within the block, what h5py cannot read raises `BadDataError`."""
    import h5py

    try:
        with h5py.File(
            io.BytesIO(source) if isinstance(source, bytes) else source, "r", locking=False
        ) as file:
            yield file
    except _DAMAGE as error:
        raise BadDataError(f"not readable HDF5: {error}") from None


def datasets(file: Any) -> dict[str, Any]:
    """Every dataset by its path. Links are not followed."""
    import h5py

    found: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and isinstance(name, str):
            found[name] = node

    file.visititems(visit)
    return found


def values(dataset: Any) -> np.ndarray:
    """The dataset's numbers."""
    if dataset.is_virtual or dataset.external:
        raise BadDataError(f"{dataset.name} is stored in another file")
    if dataset.dtype.kind not in "iuf" or dataset.shape is None:
        raise BadDataError(f"{dataset.name} holds no numbers")
    if dataset.size * np.dtype(float).itemsize > MAX_BYTES:
        raise BadDataError(f"{dataset.name} unpacks to over {MAX_GIB} GiB")
    return np.asarray(dataset[()])


def attributes(node: Any) -> dict[str, Any]:
    """Those that are numbers, texts or lists of them, as Python's own types."""
    plain = {}
    for key in node.attrs:
        if key not in ("DIMENSION_LIST", "REFERENCE_LIST"):  # netCDF's bookkeeping
            value = node.attrs[key]
            if isinstance(value, np.float32):  # as the decimal that was written into it
                value = float(str(value))
            plain[key] = _as_text(value.tolist() if hasattr(value, "tolist") else value)
    return plain


def _as_text(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return value.decode(errors="replace") if isinstance(value, bytes) else value

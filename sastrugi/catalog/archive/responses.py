"""Evaluate an instrument response across the band."""

from __future__ import annotations

import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
from obspy.core.inventory import Response

from sastrugi.errors import BadDataError

_GROUND_MOTION = re.compile(r"(?P<length>[NCM]?M)(?P<time>/S(?:EC)?|/\(?S(?:EC)?\*\*2\)?|/S/S)?")
_METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "NM": 1e-9}
# Time derivatives of displacement, by the unit's denominator. Any other one is an acceleration.
_DERIVATIVES = {None: 0, "/S": 1, "/SEC": 1}
# So much of the end of evalresp's output is quoted, which keeps a reason to about two lines.
_DETAIL_CHARACTERS = 160
_STDERR = 2


def evaluate(response: Response, frequencies_hz: np.ndarray) -> np.ndarray:
    """Complex counts per m/s. The response is used up: its units are rewritten."""
    first = min(response.response_stages, key=lambda stage: stage.stage_sequence_number)
    overall = response.instrument_sensitivity
    overall_units = overall.input_units if overall else None
    units = first.input_units or overall_units or "unknown units"
    motion = _GROUND_MOTION.fullmatch(units.upper().replace("^", "**").replace(" ", ""))
    if motion is None:
        raise BadDataError(f"its input is {units}, not ground motion")
    derivatives = _DERIVATIVES.get(motion["time"], 2)
    # ObsPy scales only some spellings of nm and cm, so the conversion is done here.
    first.input_units = "M/S"
    values = _evalresp(response, frequencies_hz)
    values = values * (2j * np.pi * frequencies_hz) ** (derivatives - 1) / _METRES[motion["length"]]
    if not (np.isfinite(values) & (values != 0)).all():
        raise BadDataError("it is zero or not a number within the band")
    return np.asarray(values * _unstaged_sign(response))


def _evalresp(response: Response, frequencies_hz: np.ndarray) -> np.ndarray:
    with _captured_stderr() as messages, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return response.get_evalresp_response_for_frequencies(frequencies_hz, "VEL")
        except Exception as error:  # evalresp's wrapper raises bare Exception among others
            messages.seek(0)
            words = messages.read().decode(errors="replace").split()
            detail = " ".join(words)[-_DETAIL_CHARACTERS:]
            raise BadDataError(f"evalresp rejects it: {error} {detail}".strip()) from error


def _unstaged_sign(response: Response) -> int:
    """-1 if only the overall sensitivity is negative: evalresp multiplies the stages alone."""
    overall = response.instrument_sensitivity
    factors = [
        getattr(stage, name, None) or 1
        for stage in response.response_stages
        for name in ("stage_gain", "normalization_factor")
    ]
    is_negative = overall and (overall.value or 0) < 0
    return -1 if is_negative and min(factors) > 0 else 1


@contextmanager
def _captured_stderr() -> Iterator[IO[bytes]]:
    """evalresp explains its failures on the C library's standard error."""
    sys.stderr.flush()
    saved = os.dup(_STDERR)
    with tempfile.TemporaryFile() as capture:
        os.dup2(capture.fileno(), _STDERR)
        try:
            yield capture
        finally:
            os.dup2(saved, _STDERR)
            os.close(saved)

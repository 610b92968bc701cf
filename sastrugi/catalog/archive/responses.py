"""Evaluate an instrument response across the band."""

from __future__ import annotations

import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np
from obspy.core.inventory import Response

from sastrugi.catalog.archive import response_checks
from sastrugi.catalog.formats.tables.units import simplify
from sastrugi.errors import BadDataError

# Matched against a unit's letters and digits alone, so M/S**2 is "ms2" and nm/sec is "nmsec".
_GROUND_MOTION = re.compile(
    r"(?:displacement|velocity|acceleration)?(?:in)?"
    r"(?P<prefix>nano|micro|milli|centi|[numc])?(?:met(?:er|re)s?|m)"
    r"(?P<time>(?:(?:per)?(?:seconds?|sec|s)){0,2})(?P<power>1|2|squared)?"
)
_METRES = {
    None: 1.0,
    "c": 1e-2,
    "centi": 1e-2,
    "m": 1e-3,
    "milli": 1e-3,
    "u": 1e-6,
    "micro": 1e-6,
    "n": 1e-9,
    "nano": 1e-9,
}
# Accelerations that have names of their own, in m/s**2.
_NAMED_UNITS = {"g": 9.80665, "gal": 1e-2}
# So much of the end of evalresp's output is quoted, which keeps a reason to about two lines.
_DETAIL_CHARACTERS = 160
_STDERR = 2


class Evaluated(NamedTuple):
    """Complex counts per m/s, (frequencies,), and what was wrong with the response as given."""

    values: np.ndarray
    remarks: list[str]


class _Motion(NamedTuple):
    """A unit of so many `metres`, over seconds to the power of `derivatives`."""

    metres: float
    derivatives: int

    def per_velocity(self, frequencies_hz: Any) -> Any:
        """How many of this unit a velocity of 1 m/s makes."""
        return (2j * np.pi * frequencies_hz) ** (self.derivatives - 1) / self.metres


def evaluate(response: Response, frequencies_hz: np.ndarray) -> Evaluated:
    """The response is used up: its units are rewritten, and its roots mended."""
    first = min(response.response_stages, key=lambda stage: stage.stage_sequence_number)
    overall = response.instrument_sensitivity
    overall_units = overall.input_units if overall else None
    units = first.input_units or overall_units or "unknown units"
    if (motion := _ground_motion(units)) is None:
        raise BadDataError(f"its input is {units}, not ground motion")
    remarks = response_checks.mend_stages(response, float(frequencies_hz[-1]))
    last = max(response.response_stages, key=lambda stage: stage.stage_sequence_number)
    ends = {str(one.output_units).upper() for one in (last, overall or last)}
    if ends <= {"V", "VOLT", "VOLTS"}:
        remarks.append("it ends in volts, so amplitudes lack the digitiser's gain")
    # ObsPy scales only some spellings of nm and cm, so the conversion is done here.
    first.input_units = "M/S"
    values = _evalresp(response, frequencies_hz) * motion.per_velocity(frequencies_hz)
    if not (np.isfinite(values) & (values != 0)).all():
        raise BadDataError("it is zero or not a number within the band")
    factor = _gain_factor(response, motion, _ground_motion(overall_units or units), remarks)
    return Evaluated(np.asarray(values * factor * _unstaged_sign(response)), remarks)


def _ground_motion(units: str) -> _Motion | None:
    """None for a unit of anything else. SEED adds a description after a dash."""
    spelling = simplify(units.partition(" - ")[0])
    if spelling in _NAMED_UNITS:
        return _Motion(_NAMED_UNITS[spelling], 2)
    if (parts := _GROUND_MOTION.fullmatch(spelling)) is None:
        return None
    seconds = len(re.findall("seconds?|sec|s", parts["time"]))
    is_squared = parts["power"] in ("2", "squared")
    if is_squared and seconds != 1:
        return None
    return _Motion(_METRES[parts["prefix"]], 2 if is_squared else seconds)


def _gain_factor(
    response: Response, motion: _Motion, stated_in: _Motion | None, remarks: list[str]
) -> float:
    """What scales the stages to the overall sensitivity, if they disagree and it is the sounder.

    It is, if the stages lack the digitiser's gain or are wrongly normalised; unless it is a filler.
    """
    overall = response.instrument_sensitivity
    if not (overall and overall.value and stated_in) or not np.isfinite(overall.value):
        return 1
    frequency_hz = float(overall.frequency or 0)
    if stated_in.derivatives != motion.derivatives:
        remarks.append(
            f"its sensitivity is per {overall.input_units}, but its first stage takes another "
            "kind of motion, and is believed; if that is wrong, its phase is"
        )
        return 1
    stated = abs(overall.value) * motion.metres / stated_in.metres
    gains = [abs(stage.stage_gain or 1) for stage in response.response_stages]
    is_normalised = response_checks.agree(response_checks.normalisation_error(response), 1)
    # The sensitivity may be stated where the digital filters pass nothing, so the gains come first.
    if response_checks.agree(float(np.prod(gains)), stated) and is_normalised:
        return 1
    staged = float(np.prod(gains))
    if frequency_hz > 0 and (evaluated := _analogue_gain(response, frequency_hz)):
        staged = evaluated
    if response_checks.agree(staged, stated):
        return 1
    digitises = any(
        str(stage.input_units).upper().startswith("V")
        and str(stage.output_units).upper().startswith("COUNT")
        and abs(stage.stage_gain or 1) != 1
        for stage in response.response_stages
    )
    are_stages_sounder = abs(overall.value) == 1 or (is_normalised and digitises)
    remarks.append(
        f"its stages give a gain of {staged:.4g}, and its sensitivity is {stated:.4g}; "
        + ("the stages are used" if are_stages_sounder else "the sensitivity is used")
    )
    return 1 if are_stages_sounder else stated / staged


def _analogue_gain(response: Response, frequency_hz: float) -> float:
    """The response's size at a frequency, with digital filters taken as flat; 0 if it has none."""
    stages = sorted(response.response_stages, key=lambda stage: stage.stage_sequence_number)
    digital = [stage for stage in stages if (stage.decimation_factor or 1) > 1]
    last = digital[0].stage_sequence_number - 1 if digital else None
    if last == 0:
        return 0
    [value] = _evalresp(response, np.array([frequency_hz]), last)
    later = [
        abs(stage.stage_gain or 1)
        for stage in stages
        if last and stage.stage_sequence_number > last
    ]
    return float(abs(value) * np.prod(later)) if np.isfinite(value) else 0


def _evalresp(
    response: Response, frequencies_hz: np.ndarray, last_stage: int | None = None
) -> np.ndarray:
    with _captured_stderr() as messages, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return response.get_evalresp_response_for_frequencies(
                frequencies_hz, "VEL", end_stage=last_stage
            )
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

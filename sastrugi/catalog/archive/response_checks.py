"""Find what cannot be right in a response, and mend what has only one right value."""

from __future__ import annotations

from typing import Any

import numpy as np
from obspy.core.inventory import PolesZerosResponseStage, Response

from sastrugi.errors import BadDataError

# Two gains agree within this share, which is evalresp's own limit.
GAIN_TOLERANCE = 0.05
# A root is real, or another's conjugate, within this share of its size. It allows for rounding,
# and bounds the error of the phase by a degree.
_ROOT_TOLERANCE = 0.02


def mend_stages(response: Response, highest_hz: float) -> list[str]:
    """Mend the analogue stages in place, and say how. Raises `BadDataError` if that cannot be."""
    remarks: list[str] = []
    for stage in _analogue_stages(response):
        stage.poles = _paired(stage.poles, "pole", remarks)
        stage.zeros = _paired(stage.zeros, "zero", remarks)
        _check_stability(stage, highest_hz, remarks)
    return remarks


def _check_stability(stage: Any, highest_hz: float, remarks: list[str]) -> None:
    """A pole with the wrong sign does no harm far above the band, unless it reverses the stage."""
    for pole in map(complex, stage.poles):
        if pole.real > _ROOT_TOLERANCE * abs(pole):
            is_far = abs(_laplace_variable(stage, highest_hz)) < _ROOT_TOLERANCE * abs(pole)
            if not (is_far and _at_normalisation(stage).real > 0):
                raise BadDataError(f"its pole {pole:.4g} is unstable, which no sensor's is")
            remarks.append(f"its pole {pole:.4g} is unstable, but too far from the band to matter")


def _laplace_variable(stage: Any, frequency_hz: float) -> complex:
    return 1j * frequency_hz * (2 * np.pi if "RADIAN" in stage.pz_transfer_function_type else 1)


def _at_normalisation(stage: Any) -> complex:
    """The stage's value where it should have the size 1; that if it has none there."""
    s = _laplace_variable(stage, float(stage.normalization_frequency or 0))
    zeros, poles = np.array(stage.zeros, complex), np.array(stage.poles, complex)
    with np.errstate(all="ignore"):
        value = (stage.normalization_factor or 0) * np.prod(s - zeros) / np.prod(s - poles)
    return complex(value) if np.isfinite(value) and value else 1


def _analogue_stages(response: Response) -> list[Any]:
    return [
        stage
        for stage in response.response_stages
        if isinstance(stage, PolesZerosResponseStage)
        and "LAPLACE" in stage.pz_transfer_function_type
    ]


def _paired(given: list[Any], kind: str, remarks: list[str]) -> list[complex]:
    """The roots, with the second of two equal complex ones as the first one's conjugate.

    The response of a real instrument has complex roots in conjugate pairs only. Without that its
    phase is turned at all frequencies, however far outside the band the root lies.
    """
    roots = [complex(root) for root in given]
    single = [
        index for index, root in enumerate(roots) if abs(root.imag) > _ROOT_TOLERANCE * abs(root)
    ]
    for is_mending in (False, True):
        for index in list(single):
            wanted = roots[index] if is_mending else roots[index].conjugate()
            partners = [
                other
                for other in single
                if other != index and abs(roots[other] - wanted) <= _ROOT_TOLERANCE * abs(wanted)
            ]
            if index in single and partners:
                single.remove(index)
                single.remove(partners[0])
                if is_mending:
                    roots[partners[0]] = wanted.conjugate()
                    remarks.append(
                        f"its {kind} {wanted:.4g} is listed twice; one is taken as the conjugate"
                    )
    if single:
        raise BadDataError(
            f"its {kind} {roots[single[0]]:.4g} has no conjugate, as a real sensor's has"
        )
    return roots


def normalisation_error(response: Response) -> float:
    """The factor by which the analogue stages are too large where each should have a gain of 1."""
    return float(np.prod([abs(_at_normalisation(stage)) for stage in _analogue_stages(response)]))


def agree(first: float, second: float) -> bool:
    """Whether two gains are the same, but for their signs."""
    return bool(second) and abs(abs(first / second) - 1) <= GAIN_TOLERANCE

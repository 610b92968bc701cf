"""Synthetic records of a diffuse field of Rayleigh waves, and their files."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from obspy.core.inventory import InstrumentSensitivity, PolesZerosResponseStage, Response
from scipy import fft, special

from sastrugi.constants import DAY_S


class DiffuseField:
    """Gaussian noise whose coherence between two stations is J0 of the path's phase (Aki 1957).

    `phases` is (frequencies, stations, stations): the wavenumber integrated along each path, at
    the first frequencies of a day's FFT. `local` is the power of each station's own noise
    relative to the field's.
    """

    def __init__(self, phases: np.ndarray, local: float) -> None:
        covariance = special.j0(phases) + local * np.eye(phases.shape[1])
        self._mixing = np.linalg.cholesky(covariance).astype(np.float32)

    def spectra(self, random: np.random.Generator) -> np.ndarray:
        """One day's spectra, (stations, frequencies), of about unit amplitude."""
        sources = random.standard_normal((*self._mixing.shape[:2], 2), np.float32)
        return np.asarray((self._mixing @ sources).view(np.complex64)[..., 0].T)


@dataclass(frozen=True)
class Sensor:
    """A seismometer that is flat to velocity below its corner period. `gain` is counts per m/s."""

    corner_s: float
    gain: float

    @property
    def poles(self) -> list[complex]:
        return [2 * np.pi / self.corner_s * complex(-0.707, sign * 0.707) for sign in (1, -1)]

    def transfer(self, frequencies_hz: np.ndarray) -> np.ndarray:
        s = 2j * np.pi * frequencies_hz
        return np.asarray(self.gain * s**2 / ((s - self.poles[0]) * (s - self.poles[1])))

    def response(self) -> Response:
        shape = abs(self.transfer(np.array(0.2)) / self.gain)
        gain = float(self.gain * shape)
        stage = PolesZerosResponseStage(
            1,
            gain,
            0.2,
            "M/S",
            "COUNTS",
            "LAPLACE (RADIANS/SECOND)",
            0.2,
            [0j, 0j],
            self.poles,
            1 / shape,
        )
        return Response(
            instrument_sensitivity=InstrumentSensitivity(gain, 0.2, "M/S", "COUNTS"),
            response_stages=[stage],
        )


def day_frequencies(top_hz: float) -> np.ndarray:
    return np.arange(int(top_hz * DAY_S)) / DAY_S


def record(spectrum: np.ndarray, rate_hz: float, late_s: float = 0.0) -> np.ndarray:
    """A day of samples that starts `late_s` after midnight, from a spectrum per square root of
    Hz."""
    samples = round(DAY_S * rate_hz)
    shifted = spectrum * np.exp(2j * np.pi * late_s * np.arange(len(spectrum)) / DAY_S)
    return np.asarray(fft.irfft(shifted, samples) * samples / (2 * np.sqrt(DAY_S)))


def write_day(
    root: Path,
    seed_id: str,
    day: date,
    counts: np.ndarray,
    rate_hz: float,
    late_s: float,
    gaps: list[tuple[int, int]],
) -> None:
    """One file of Steim-2 miniSEED in an SDS tree, without the index ranges in `gaps`."""
    codes: dict[str, Any] = dict(
        zip(("network", "station", "location", "channel"), seed_id.split("."), strict=True)
    )
    edges = [0, *(index for gap in gaps for index in gap), len(counts)]
    stream = Stream()
    for first, stop in zip(edges[::2], edges[1::2], strict=True):
        start = UTCDateTime(day) + late_s + first / rate_hz
        header = codes | {"starttime": start, "sampling_rate": rate_hz}
        stream += Trace(np.round(counts[first:stop]).astype(np.int32), header)
    folder = root / str(day.year) / codes["network"] / codes["station"] / f"{codes['channel']}.D"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{seed_id}.D.{day:%Y.%j}").open("wb") as file:
        stream.write(file, "MSEED", encoding="STEIM2")

"""Synthetic records of a diffuse field of Rayleigh waves, and their files."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from obspy.core.inventory import InstrumentSensitivity, PolesZerosResponseStage, Response
from scipy import fft, special

from sastrugi.constants import DAY_S

# A seismometer's usual damping, 1 / sqrt(2) of critical, which gives the flattest response.
_DAMPING = 0.707
# Where a response states its gain. Any frequency would do, since the gain is computed for it.
_REFERENCE_HZ = 0.2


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
        frequencies, stations, _ = self._mixing.shape
        # The last axis holds a real and an imaginary part, which the view joins.
        sources = random.standard_normal((frequencies, stations, 2), np.float32)
        return np.asarray((self._mixing @ sources).view(np.complex64)[..., 0].T)


@dataclass(frozen=True)
class Sensor:
    """A seismometer that is flat to velocity below its corner period. `gain` is counts per m/s."""

    corner_s: float
    gain: float

    @property
    def poles(self) -> list[complex]:
        """In radians per second."""
        pole = 2 * np.pi / self.corner_s * complex(-_DAMPING, _DAMPING)
        return [pole, pole.conjugate()]

    def transfer(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """Complex counts per m/s, as a function of the Laplace variable s."""
        s = 2j * np.pi * frequencies_hz
        return np.asarray(self.gain * s**2 / ((s - self.poles[0]) * (s - self.poles[1])))

    def response(self) -> Response:
        """The same transfer function, as StationXML gives it."""
        relative_gain = abs(self.transfer(np.array(_REFERENCE_HZ)) / self.gain)
        gain = float(self.gain * relative_gain)
        stage = PolesZerosResponseStage(
            stage_sequence_number=1,
            stage_gain=gain,
            stage_gain_frequency=_REFERENCE_HZ,
            input_units="M/S",
            output_units="COUNTS",
            pz_transfer_function_type="LAPLACE (RADIANS/SECOND)",
            normalization_frequency=_REFERENCE_HZ,
            zeros=[0j, 0j],
            poles=self.poles,
            normalization_factor=1 / relative_gain,
        )
        return Response(
            instrument_sensitivity=InstrumentSensitivity(gain, _REFERENCE_HZ, "M/S", "COUNTS"),
            response_stages=[stage],
        )


def day_frequencies(top_hz: float) -> np.ndarray:
    """The frequencies of a day's FFT, in Hz from 0 to just under `top_hz`."""
    return np.arange(int(top_hz * DAY_S)) / DAY_S


def record(spectrum: np.ndarray, rate_hz: float, late_s: float = 0.0) -> np.ndarray:
    """A day of samples that starts `late_s` after midnight.

    `spectrum` is at `day_frequencies`, in the samples' unit per square root of Hz.
    """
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
    network, station, location, channel = seed_id.split(".")
    codes = {"network": network, "station": station, "location": location, "channel": channel}
    firsts = [0] + [gap_stop for _, gap_stop in gaps]
    stops = [gap_start for gap_start, _ in gaps] + [len(counts)]
    stream = Stream()
    for first, stop in zip(firsts, stops, strict=True):
        start = UTCDateTime(day) + late_s + first / rate_hz
        header = codes | {"starttime": start, "sampling_rate": rate_hz}
        stream += Trace(np.round(counts[first:stop]).astype(np.int32), header)
    folder = root / str(day.year) / network / station / f"{channel}.D"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{seed_id}.D.{day:%Y.%j}").open("wb") as file:
        stream.write(file, "MSEED", encoding="STEIM2")

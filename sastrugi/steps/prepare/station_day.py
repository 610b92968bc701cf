"""Turn one station's raw day into filtered components, or into the reason why not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sastrugi.catalog.archive.instruments import DIP_TOLERANCE_DEG, ChannelDay, Instrument, Part
from sastrugi.catalog.archive.raw import RESPONSE_TOLERANCE, read_runs
from sastrugi.catalog.store import parquet
from sastrugi.compute.signal import quality, runs
from sastrugi.compute.signal.band import (
    Band,
    filter_size,
    filter_stretches,
    stretches,
    transfer_function,
)
from sastrugi.compute.signal.resample import resample
from sastrugi.constants import DAY_S
from sastrugi.engine.study import Study
from sastrugi.errors import BadDataError
from sastrugi.steps.prepare.settings import PrepareSettings

# A gap this many prepared samples long is bridged: cheaper than two tapers, and as harmless.
_BRIDGE_SAMPLES = 1.5


@dataclass
class Chunk:
    """One channel's figures and, once it is accepted, the samples of the component it gives."""

    figures: dict[str, Any]
    samples: np.ndarray = field(default_factory=lambda: np.empty(0))


def band_of(settings: PrepareSettings) -> Band:
    return Band(*settings.period_band_s, settings.delta_s)


def prepare_station(
    study: Study, day: date, components: str, candidates: Sequence[Instrument]
) -> list[Chunk]:
    """One chunk per component, from the first instrument that passes or else the first of all."""
    rejected = []
    for instrument in candidates:
        chunks = [Chunk({"seed_id": channel.seed_id, "coverage": 0.0}) for channel in instrument]
        try:
            _prepare_instrument(study, day, instrument, chunks, len(components))
            return chunks
        except BadDataError as error:
            for chunk in chunks:
                chunk.figures |= {"accepted": False, "reason": str(error)}
            rejected.append([Chunk(chunk.figures) for chunk in (chunks * 2)[: len(components)]])
    return rejected[0]


def _prepare_instrument(
    study: Study, day: date, instrument: Instrument, chunks: list[Chunk], components: int
) -> None:
    settings = study.settings[PrepareSettings]
    gridded = [
        _read_onto_grid(study, day, channel, chunk)
        for channel, chunk in zip(instrument, chunks, strict=True)
    ]
    if len(instrument) != components:
        found = ", ".join(channel.seed_id for channel in instrument)
        raise BadDataError(f"horizontals: two are needed, and the sensor has {found}")
    for channel, chunk, (samples, spans) in zip(instrument, chunks, gridded, strict=True):
        _check_metadata(channel, settings)
        _check_figures(chunk.figures, settings)
        chunk.samples = _filter(study, channel, samples, spans)
    if components == 2:
        chunks[0].samples, chunks[1].samples = _north_and_east(instrument, chunks, settings.delta_s)
    valid = np.logical_or.reduce([chunk.samples != 0 for chunk in chunks])
    if valid.mean() < settings.min_coverage or not valid.any():
        raise BadDataError(
            f"coverage: only {valid.mean():.1%} of the day lies in unbroken stretches of two "
            "longest periods with known metadata" + " on both horizontals" * (components == 2)
        )
    for chunk in chunks:
        chunk.samples = chunk.samples.astype(np.float32)
        chunk.figures |= {
            "accepted": True,
            "amplitude": float(np.median(np.abs(chunk.samples[valid]))),
        }
        # Zero means a gap, so a sample that happens to be zero is moved off it.
        chunk.samples[valid & (chunk.samples == 0)] = np.finfo(np.float32).tiny


def _read_onto_grid(
    study: Study, day: date, channel: ChannelDay, chunk: Chunk
) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """The day at the target rate and its unbroken spans. Records the QC figures in `chunk`."""
    settings = study.settings[PrepareSettings]
    merged, overlap_s, conflict_s = runs.merge(read_runs(study.folder, day, channel))
    usable, found = quality.clean(merged, flat_s=2 * settings.period_band_s[0])
    chunk.figures |= asdict(found) | {
        "coverage": min(1.0, runs.duration_s(usable) / DAY_S),
        "gaps": max(0, len(usable) - 1),
        "overlap_s": overlap_s,
        "conflict_s": conflict_s,
    }
    samples, spans = np.zeros(settings.samples_per_day), []
    for run in runs.join(usable, _BRIDGE_SAMPLES * settings.delta_s):
        if settings.is_fast_enough(1 / run.delta_s):
            first, values = resample(
                run, settings.delta_s, len(samples), band_of(settings).corners_hz[3]
            )
            samples[first : first + len(values)] = values
            spans.append((first, first + len(values)))
    return samples, spans


def _check_metadata(channel: ChannelDay, settings: PrepareSettings) -> None:
    if not channel.located:
        raise BadDataError("no coordinates: no metadata place the station on this day")
    if not settings.is_fast_enough(channel.sampling_rate_hz):
        raise BadDataError(
            f"sampling rate: {channel.sampling_rate_hz:g} Hz is too slow for a period of "
            f"{settings.period_band_s[0]:g} s"
        )
    if settings.remove_response and not any(part.response_ids for part in channel.parts):
        raise BadDataError("no response: no metadata give the instrument's response on this day")


def _check_figures(figures: dict[str, Any], settings: PrepareSettings) -> None:
    coverage = figures["coverage"]
    if coverage < settings.min_coverage or coverage == 0:
        lost = {
            "flat: {:.1%} of the samples are constant": figures["flat_fraction"],
            "nan: {:.1%} of the samples are not numbers": figures["nan_fraction"],
            "conflict: overlapping records disagree on {:.1%} of the day": figures["conflict_s"]
            / DAY_S,
        }
        cause, share = max(lost.items(), key=lambda item: item[1])
        if share > 0.1:
            raise BadDataError(cause.format(share))
        raise BadDataError(
            f"coverage: {coverage:.1%} of the day, under {settings.min_coverage:.1%}"
        )
    if figures["clipped_fraction"] > settings.max_clipped_fraction:
        raise BadDataError(f"clipped: {figures['clipped_fraction']:.1%} of the samples")
    if figures["spikes"] > settings.max_spikes:
        raise BadDataError(f"spikes: {figures['spikes']}, over {settings.max_spikes}")
    if figures["gaps"] > settings.max_gaps:
        raise BadDataError(f"gaps: {figures['gaps']}, over {settings.max_gaps}")


def _filter(
    study: Study, channel: ChannelDay, samples: np.ndarray, spans: list[tuple[int, int]]
) -> np.ndarray:
    """Band-passed ground motion, each part of the day with its own response; up is positive."""
    settings = study.settings[PrepareSettings]
    band = band_of(settings)
    filtered = np.zeros(len(samples))
    for part in channel.parts:
        inside = _samples_of(part, settings.delta_s)
        clipped = [(max(first, inside.start), min(stop, inside.stop)) for first, stop in spans]
        clipped = [
            (first, stop) for first, stop in clipped if stop - first >= 2 * band.taper_samples
        ]
        if not clipped or (settings.remove_response and not part.response_ids):
            continue
        responses = part.response_ids if settings.remove_response else ()
        transfer = _transfer(study.path("responses"), responses, band, len(samples))
        sign = -1 if part.reversed_gain and not settings.remove_response else 1
        filtered += (
            sign * _dip_sign(channel, part) * filter_stretches(samples, clipped, band, transfer)
        )
    return filtered


def _samples_of(part: Part, delta_s: float) -> slice:
    return slice(math.ceil(part.start_s / delta_s), math.ceil(part.end_s / delta_s))


def _dip_sign(channel: ChannelDay, part: Part) -> int:
    expected = 90 if channel.is_vertical else 0
    if part.dip_deg is not None and abs(abs(part.dip_deg) - expected) > DIP_TOLERANCE_DEG:
        raise BadDataError(f"orientation: {channel.seed_id} has a dip of {part.dip_deg:g} degrees")
    return -1 if channel.is_vertical and (part.dip_deg or 0) > 0 else 1


@lru_cache(maxsize=64)
def _transfer(table: Path, response_ids: tuple[str, ...], band: Band, samples: int) -> np.ndarray:
    size = filter_size(samples, band)
    if not response_ids:
        return transfer_function(band, size, None)
    rows = parquet.read_matching(table, "response_id", response_ids).to_pylist()
    responses = [
        (np.array(row["frequencies_hz"]), np.array(row["gains"]), np.array(row["phases_rad"]))
        for row in rows
        if not row["reason"]
    ]
    if not responses:
        raise BadDataError(f"bad response: {rows[0]['reason']}")
    values = np.array([gains * np.exp(1j * phases) for _, gains, phases in responses])
    difference = np.abs(values / values[0] - 1)[:, band.shape(responses[0][0]) > 0.999].max()
    if difference > RESPONSE_TOLERANCE:
        raise BadDataError(f"bad response: the metadata give two that differ by {difference:.0%}")
    return transfer_function(band, size, responses[0]).astype(np.complex64)


def _north_and_east(
    instrument: Instrument, chunks: list[Chunk], delta_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Solve for north and east from two horizontals at any azimuths, where both have samples."""
    one, two = (chunk.samples for chunk in chunks)
    north, east = np.zeros(len(one)), np.zeros(len(one))
    azimuths = np.full((2, len(one)), np.nan)
    for row, channel in zip(azimuths, instrument, strict=True):
        for part in channel.parts:
            if part.azimuth_deg is not None:
                row[_samples_of(part, delta_s)] = math.radians(part.azimuth_deg)
        if np.isnan(row).all():
            raise BadDataError(f"orientation: no metadata give the azimuth of {channel.seed_id}")
    for first, stop in stretches((one != 0) & (two != 0) & np.isfinite(azimuths).all(axis=0)):
        a, b = azimuths[:, first:stop]
        determinant = np.sin(b - a)
        if np.abs(determinant).min() < 0.5:
            raise BadDataError("orientation: the horizontals' azimuths are nearly parallel")
        x, y = one[first:stop], two[first:stop]
        north[first:stop] = (x * np.sin(b) - y * np.sin(a)) / determinant
        east[first:stop] = (y * np.cos(a) - x * np.cos(b)) / determinant
    # Each chunk is listed under the channel that is nearer to its component.
    if np.nanmean(np.abs(np.cos(azimuths[0]))) < np.nanmean(np.abs(np.cos(azimuths[1]))):
        chunks[0].figures, chunks[1].figures = chunks[1].figures, chunks[0].figures
    return north, east

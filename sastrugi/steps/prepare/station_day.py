"""Turn one station's raw day into filtered components, or into the reason why not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import date
from functools import lru_cache
from itertools import cycle, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sastrugi.catalog.archive.instruments import DIP_TOLERANCE_DEG, ChannelDay, Instrument, Part
from sastrugi.catalog.archive.pieces import read_runs
from sastrugi.catalog.archive.raw import RESPONSE_TOLERANCE
from sastrugi.catalog.store import parquet
from sastrugi.compute.signal import quality, runs
from sastrugi.compute.signal.band import (
    Band,
    Response,
    Span,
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
# Samples that stay constant for this many shortest periods are no ground motion. Empirical: a
# shorter time would cut a quiet record, and a longer one would keep more of a dead sensor's.
_FLAT_PERIODS = 2
# A day of low coverage is blamed on a defect that took more than this share. It sets only the
# wording of the reason.
_BLAMED_SHARE = 0.1
# The sine of the least angle between two horizontals, 30 degrees. Solving for north and east
# divides by it, and so amplifies their noise.
_MIN_SINE_BETWEEN = 0.5


@dataclass
class Chunk:
    """One channel's figures and, once it is accepted, the samples of the component it gives.

    `figures` are columns of `chunk_figures`. `samples` is the whole day from midnight, zero in
    gaps, and in m/s if the response is removed.
    """

    figures: dict[str, Any]
    samples: np.ndarray = field(default_factory=lambda: np.empty(0))


class _Gridded(NamedTuple):
    """A channel's day at the prepared rate: `samples` in counts, and the `spans` that have any."""

    samples: np.ndarray
    spans: list[Span]


def band_of(settings: PrepareSettings) -> Band:
    """The pass band of the prepared days."""
    return Band(*settings.period_band_s, settings.delta_s)


def prepare_station(
    study: Study, day: date, components: str, candidates: Sequence[Instrument]
) -> list[Chunk]:
    """One chunk for each of `components`, "Z" or "NE", from the first candidate that passes.

    If none does, the chunks have no samples, and give the reason of the first candidate.
    """
    rejected = []
    for instrument in candidates:
        chunks = [Chunk({"seed_id": channel.seed_id, "coverage": 0.0}) for channel in instrument]
        try:
            _prepare_instrument(study, day, instrument, chunks, components)
            return chunks
        except BadDataError as error:
            verdict = {"accepted": False, "reason": str(error)}
            rejected.append([Chunk(chunk.figures | verdict) for chunk in chunks])
    # A lone horizontal stands for both components, and a third one is left out.
    return list(islice(cycle(rejected[0]), len(components)))


def _prepare_instrument(
    study: Study, day: date, instrument: Instrument, chunks: list[Chunk], components: str
) -> None:
    """Fill in `chunks`, or raise BadDataError and leave them the figures that are known by then."""
    settings = study.settings[PrepareSettings]
    gridded_days = [
        _read_onto_grid(study, day, channel, chunk)
        for channel, chunk in zip(instrument, chunks, strict=True)
    ]
    if len(instrument) != len(components):
        seed_ids = ", ".join(channel.seed_id for channel in instrument)
        raise BadDataError(f"horizontals: two are needed, and the sensor has {seed_ids}")
    for channel, chunk, gridded in zip(instrument, chunks, gridded_days, strict=True):
        _check_metadata(channel, settings)
        _check_figures(chunk.figures, settings)
        chunk.samples = _filter(study, channel, gridded)
    if components == "NE":
        _turn_to_north_and_east(instrument, chunks, settings.delta_s)
    valid = np.logical_or.reduce([chunk.samples != 0 for chunk in chunks])
    if valid.mean() < settings.min_coverage or not valid.any():
        where = " on both horizontals" if components == "NE" else ""
        raise BadDataError(
            f"coverage: only {valid.mean():.1%} of the day lies in unbroken stretches "
            f"of two longest periods with known metadata{where}"
        )
    for chunk in chunks:
        _accept(chunk, valid)


def _accept(chunk: Chunk, valid: np.ndarray) -> None:
    chunk.samples = chunk.samples.astype(np.float32)
    amplitude = float(np.median(np.abs(chunk.samples[valid])))
    chunk.figures |= {"accepted": True, "amplitude": amplitude}
    # Zero means a gap, so a sample that happens to be zero is moved off it.
    chunk.samples[valid & (chunk.samples == 0)] = np.finfo(np.float32).tiny


def _read_onto_grid(study: Study, day: date, channel: ChannelDay, chunk: Chunk) -> _Gridded:
    """Merge, clean and resample a channel's day, and note its quality in `chunk`."""
    settings = study.settings[PrepareSettings]
    merged = runs.merge(read_runs(study.folder, day, channel))
    cleaned = quality.clean(merged.runs, flat_s=_FLAT_PERIODS * settings.shortest_period_s)
    chunk.figures |= asdict(cleaned.quality) | {
        "coverage": min(1.0, runs.duration_s(cleaned.runs) / DAY_S),
        "gaps": max(0, len(cleaned.runs) - 1),
        "overlap_s": merged.repeated_s,
        "conflict_s": merged.conflict_s,
    }
    highest_hz = band_of(settings).corners_hz.high_stop
    samples, spans = np.zeros(settings.samples_per_day), []
    for run in runs.join(cleaned.runs, _BRIDGE_SAMPLES * settings.delta_s):
        if settings.is_fast_enough(1 / run.delta_s):
            first, values = resample(run, settings.delta_s, len(samples), highest_hz)
            samples[first : first + len(values)] = values
            spans.append(Span(first, first + len(values)))
    return _Gridded(samples, spans)


def _check_metadata(channel: ChannelDay, settings: PrepareSettings) -> None:
    if not channel.located:
        raise BadDataError("no coordinates: no metadata place the station on this day")
    if not settings.is_fast_enough(channel.sampling_rate_hz):
        raise BadDataError(
            f"sampling rate: {channel.sampling_rate_hz:g} Hz is too slow for a period of "
            f"{settings.shortest_period_s:g} s"
        )
    if settings.remove_response and not any(part.response_ids for part in channel.parts):
        raise BadDataError("no response: no metadata give the instrument's response on this day")


def _check_figures(figures: dict[str, Any], settings: PrepareSettings) -> None:
    if figures["coverage"] < settings.min_coverage or figures["coverage"] == 0:
        raise BadDataError(_why_coverage_is_low(figures, settings.min_coverage))
    if figures["clipped_fraction"] > settings.max_clipped_fraction:
        raise BadDataError(f"clipped: {figures['clipped_fraction']:.1%} of the samples")
    if figures["spikes"] > settings.max_spikes:
        raise BadDataError(f"spikes: {figures['spikes']}, over {settings.max_spikes}")
    if figures["gaps"] > settings.max_gaps:
        raise BadDataError(f"gaps: {figures['gaps']}, over {settings.max_gaps}")


def _why_coverage_is_low(figures: dict[str, Any], min_coverage: float) -> str:
    flat, nan = figures["flat_fraction"], figures["nan_fraction"]
    conflict = figures["conflict_s"] / DAY_S
    worst = max(flat, nan, conflict)
    if worst <= _BLAMED_SHARE:
        return f"coverage: {figures['coverage']:.1%} of the day, under {min_coverage:.1%}"
    if worst == flat:
        return f"flat: {flat:.1%} of the samples are constant"
    if worst == nan:
        return f"nan: {nan:.1%} of the samples are not numbers"
    return f"conflict: overlapping records disagree on {conflict:.1%} of the day"


def _filter(study: Study, channel: ChannelDay, gridded: _Gridded) -> np.ndarray:
    """Band-passed ground motion, each part of the day with its own response; up is positive."""
    settings = study.settings[PrepareSettings]
    band = band_of(settings)
    filtered = np.zeros(len(gridded.samples))
    for part in channel.parts:
        spans = _spans_within(gridded.spans, _samples_of(part, settings.delta_s), band)
        if not spans or (settings.remove_response and not part.response_ids):
            continue
        response_ids = part.response_ids if settings.remove_response else ()
        transfer = _transfer(study.path("responses"), response_ids, band, len(filtered))
        # A response carries the sign of its gain, so removing it undoes a reversal already.
        gain_sign = -1 if part.reversed_gain and not settings.remove_response else 1
        sign = gain_sign * _dip_sign(channel, part)
        filtered += sign * filter_stretches(gridded.samples, spans, band, transfer)
    return filtered


def _samples_of(part: Part, delta_s: float) -> slice:
    return slice(math.ceil(part.start_s / delta_s), math.ceil(part.end_s / delta_s))


def _spans_within(spans: list[Span], limits: slice, band: Band) -> list[Span]:
    """The spans cut to `limits`, without those that are too short for a taper at each end."""
    cut = [Span(max(first, limits.start), min(stop, limits.stop)) for first, stop in spans]
    return [span for span in cut if span.stop - span.first >= 2 * band.taper_samples]


def _dip_sign(channel: ChannelDay, part: Part) -> int:
    """-1 for a vertical that points down, which is a positive dip; otherwise 1."""
    if part.dip_deg is None:
        return 1
    expected_deg = 90 if channel.is_vertical else 0
    if abs(abs(part.dip_deg) - expected_deg) > DIP_TOLERANCE_DEG:
        raise BadDataError(f"orientation: {channel.seed_id} has a dip of {part.dip_deg:g} degrees")
    return -1 if channel.is_vertical and part.dip_deg > 0 else 1


@lru_cache(maxsize=64)
def _transfer(table: Path, response_ids: tuple[str, ...], band: Band, samples: int) -> np.ndarray:
    """The filter of a day of `samples`. Several responses of one epoch must agree."""
    size = filter_size(samples, band)
    if not response_ids:
        return transfer_function(band, size, None)
    rows = parquet.read_matching(table, "response_id", response_ids).to_pylist()
    responses = [_response_of(row) for row in rows if not row["reason"]]
    if not responses:
        raise BadDataError(f"bad response: {rows[0]['reason']}")
    values = np.array([response.gains * np.exp(1j * response.phases_rad) for response in responses])
    in_band = band.is_flat_at(responses[0].frequencies_hz)
    difference = np.abs(values / values[0] - 1)[:, in_band].max()
    if difference > RESPONSE_TOLERANCE:
        raise BadDataError(f"bad response: the metadata give two that differ by {difference:.0%}")
    return transfer_function(band, size, responses[0]).astype(np.complex64)


def _response_of(row: dict[str, Any]) -> Response:
    return Response(
        np.array(row["frequencies_hz"]), np.array(row["gains"]), np.array(row["phases_rad"])
    )


def _turn_to_north_and_east(instrument: Instrument, chunks: list[Chunk], delta_s: float) -> None:
    """Replace the samples of two horizontals by north and east, where both have samples.

    At the azimuths a and b they record x = north cos a + east sin a, and y likewise with b.
    """
    chunk_x, chunk_y = chunks
    size = len(chunk_x.samples)
    azimuths_x, azimuths_y = (_azimuths_rad(channel, size, delta_s) for channel in instrument)
    known = np.isfinite(azimuths_x) & np.isfinite(azimuths_y)
    north, east = np.zeros(size), np.zeros(size)
    for first, stop in stretches((chunk_x.samples != 0) & (chunk_y.samples != 0) & known):
        a, b = azimuths_x[first:stop], azimuths_y[first:stop]
        x, y = chunk_x.samples[first:stop], chunk_y.samples[first:stop]
        determinant = np.sin(b - a)
        if np.abs(determinant).min() < _MIN_SINE_BETWEEN:
            raise BadDataError("orientation: the horizontals' azimuths are nearly parallel")
        north[first:stop] = (x * np.sin(b) - y * np.sin(a)) / determinant
        east[first:stop] = (y * np.cos(a) - x * np.cos(b)) / determinant
    chunk_x.samples, chunk_y.samples = north, east
    # Each chunk is listed under the channel that is nearer to its component.
    if np.nanmean(np.abs(np.cos(azimuths_x))) < np.nanmean(np.abs(np.cos(azimuths_y))):
        chunk_x.figures, chunk_y.figures = chunk_y.figures, chunk_x.figures


def _azimuths_rad(channel: ChannelDay, size: int, delta_s: float) -> np.ndarray:
    """The channel's azimuth at each sample of the day; NaN where the metadata give none."""
    azimuths = np.full(size, np.nan)
    for part in channel.parts:
        if part.azimuth_deg is not None:
            azimuths[_samples_of(part, delta_s)] = math.radians(part.azimuth_deg)
    if np.isnan(azimuths).all():
        raise BadDataError(f"orientation: no metadata give the azimuth of {channel.seed_id}")
    return azimuths

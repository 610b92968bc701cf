"""Turn one station's raw day into filtered components, or into the reason why not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import date
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from sastrugi.catalog.archive.instruments import DIP_TOLERANCE_DEG, ChannelDay, Instrument, Part
from sastrugi.catalog.archive.pieces import read_runs
from sastrugi.compute.signal import quality, runs
from sastrugi.compute.signal.band import (
    Band,
    Span,
    filter_size,
    filter_stretches,
    stretches,
)
from sastrugi.compute.signal.resample import resample
from sastrugi.constants import DAY_S
from sastrugi.engine.study import Study
from sastrugi.errors import BadDataError
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.prepare.transfers import transfer_of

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

    `figures` are columns of `chunk_figures`. `samples` are zero in gaps, and in m/s if the response
    is removed. They start at the day's sample `first`, and end with the last record.
    """

    figures: dict[str, Any]
    samples: np.ndarray = field(default_factory=lambda: np.empty(0))
    first: int = 0


class _Gridded(NamedTuple):
    """A channel's day at the prepared rate: `samples` in counts, and the `spans` that have any."""

    samples: np.ndarray
    spans: list[Span]


class _LowCoverage(BadDataError):
    """Too little of the day is usable."""


def band_of(settings: PrepareSettings) -> Band:
    """The pass band of the prepared days."""
    return Band(*settings.period_band_s, settings.delta_s)


def prepare_station(
    study: Study, day: date, components: str, candidates: Sequence[Instrument]
) -> list[Chunk]:
    """One chunk for each of `components`, "Z" or "NE", from the first candidate that passes.

    If none does, the chunks give the reason of the first candidate. They then have no samples,
    unless all that they lack is coverage, which the day across midnight may make up (chunks.sql).
    """
    settings, failures = study.settings[PrepareSettings], []
    for instrument in candidates:
        chunks = _new_chunks(instrument)
        try:
            _prepare_instrument(study, day, instrument, chunks, components, settings.min_coverage)
            return chunks
        except BadDataError as error:
            failures.append((error, [chunk.figures for chunk in chunks]))
    cause, figures = failures[0]
    chunks = [Chunk(of_channel) for of_channel in figures]
    if isinstance(cause, _LowCoverage) and all(
        _touches_one_midnight(one, settings) for one in figures
    ):
        with suppress(BadDataError):
            lenient = _new_chunks(candidates[0])
            _prepare_instrument(study, day, candidates[0], lenient, components, min_coverage=0)
            chunks = lenient
    for chunk in chunks:
        chunk.figures |= {"accepted": False, "reason": str(cause)}
    # A lone horizontal stands for both components, and a third one is left out.
    return list(islice(cycle(chunks), len(components)))


def _new_chunks(instrument: Instrument) -> list[Chunk]:
    return [Chunk({"seed_id": channel.seed_id, "coverage": 0.0}) for channel in instrument]


def _touches_one_midnight(figures: dict[str, Any], settings: PrepareSettings) -> bool:
    if "start_s" not in figures:
        return False
    slack_s = settings.midnight_slack_s
    return bool((figures["start_s"] <= slack_s) != (figures["end_s"] >= DAY_S - slack_s))


def _prepare_instrument(
    study: Study,
    day: date,
    instrument: Instrument,
    chunks: list[Chunk],
    components: str,
    min_coverage: float,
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
    extent = _extent([span for gridded in gridded_days for span in gridded.spans])
    for channel, chunk, gridded in zip(instrument, chunks, gridded_days, strict=True):
        _check_metadata(channel, settings)
        _check_figures(chunk.figures, settings, min_coverage)
        chunk.samples, chunk.first = _filter(study, channel, gridded, extent), extent.first
    if components == "NE":
        _turn_to_north_and_east(instrument, chunks, settings.delta_s)
    valid = np.logical_or.reduce([chunk.samples != 0 for chunk in chunks])
    share = np.count_nonzero(valid) / settings.samples_per_day
    if share < min_coverage or share == 0:
        where = " on both horizontals" if components == "NE" else ""
        raise _LowCoverage(
            f"coverage: only {share:.1%} of the day lies in unbroken stretches "
            f"of two longest periods with known metadata{where}"
        )
    for chunk in chunks:
        _accept(chunk, valid)


def _extent(spans: list[Span]) -> Span:
    firsts, stops = [span.first for span in spans], [span.stop for span in spans]
    return Span(min(firsts, default=0), max(stops, default=0))


def _accept(chunk: Chunk, valid: np.ndarray) -> None:
    chunk.samples = chunk.samples.astype(np.float32)
    sizes = np.abs(chunk.samples if valid.all() else chunk.samples[valid])
    # The median, by one partition: numpy's own takes two, and ten times as long.
    middle = len(sizes) // 2
    sizes.partition(middle)
    lower = sizes[middle] if len(sizes) % 2 else sizes[:middle].max()
    chunk.figures |= {"accepted": True, "amplitude": float((lower + sizes[middle]) / 2)}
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
    if recorded := [span for span in spans if span.stop > span.first]:
        first, stop = _extent(recorded)
        chunk.figures |= {"start_s": first * settings.delta_s, "end_s": stop * settings.delta_s}
    return _Gridded(samples, recorded)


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


def _check_figures(figures: dict[str, Any], settings: PrepareSettings, min_coverage: float) -> None:
    if figures["coverage"] < min_coverage or figures["coverage"] == 0:
        raise _LowCoverage(_why_coverage_is_low(figures, min_coverage))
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


def _filter(study: Study, channel: ChannelDay, gridded: _Gridded, extent: Span) -> np.ndarray:
    """Band-passed ground motion across `extent`; up is positive. Each part of the day has its own
    response."""
    settings = study.settings[PrepareSettings]
    band, samples = band_of(settings), gridded.samples[extent.first : extent.stop]
    # Only halves of halves of a day are used, so that few lengths need a filter.
    halvings = int(math.log2(settings.samples_per_day / max(1, len(samples))))
    size = filter_size(math.ceil(settings.samples_per_day / 2**halvings), band)
    in_extent = [Span(first - extent.first, stop - extent.first) for first, stop in gridded.spans]
    filtered = np.zeros(len(samples))
    for part in channel.parts:
        spans = _spans_within(in_extent, _samples_of(part, settings.delta_s, extent.first), band)
        if not spans or (settings.remove_response and not part.response_ids):
            continue
        response_ids = part.response_ids if settings.remove_response else ()
        transfer = transfer_of(study.path("responses"), response_ids, band, size)
        # A response carries the sign of its gain, so removing it undoes a reversal already.
        gain_sign = -1 if part.reversed_gain and not settings.remove_response else 1
        add = np.add if gain_sign * _dip_sign(channel, part) > 0 else np.subtract
        add(filtered, filter_stretches(samples, spans, band, transfer, size), out=filtered)
    return filtered


def _samples_of(part: Part, delta_s: float, first: int) -> slice:
    """Counted from the day's sample `first`."""
    start, stop = (
        max(0, math.ceil(time_s / delta_s) - first) for time_s in (part.start_s, part.end_s)
    )
    return slice(start, stop)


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


def _turn_to_north_and_east(instrument: Instrument, chunks: list[Chunk], delta_s: float) -> None:
    """Replace the samples of two horizontals by north and east, where both have samples.

    At the azimuths a and b they record x = north cos a + east sin a, and y likewise with b.
    """
    chunk_x, chunk_y = chunks
    size = len(chunk_x.samples)
    azimuths_x, azimuths_y = (_azimuths_rad(channel, chunk_x, delta_s) for channel in instrument)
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


def _azimuths_rad(channel: ChannelDay, chunk: Chunk, delta_s: float) -> np.ndarray:
    """The channel's azimuth at each sample of the chunk; NaN where the metadata give none."""
    azimuths = np.full(len(chunk.samples), np.nan)
    for part in channel.parts:
        if part.azimuth_deg is not None:
            azimuths[_samples_of(part, delta_s, chunk.first)] = math.radians(part.azimuth_deg)
    if np.isnan(azimuths).all():
        raise BadDataError(f"orientation: no metadata give the azimuth of {channel.seed_id}")
    return azimuths

"""Cut, calibrate and rotate a station's records of one P wave."""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np
from scipy import fft

from sastrugi.analyses.ice.records import Days, Record, Window
from sastrugi.analyses.ice.settings import IceSettings
from sastrugi.catalog.archive import instruments, raw
from sastrugi.catalog.archive.instruments import ChannelDay, Part
from sastrugi.catalog.archive.pieces import read_runs
from sastrugi.compute.signal import quality, runs
from sastrugi.compute.signal.band import cosine_window
from sastrugi.compute.signal.resample import resample
from sastrugi.engine.study import Study
from sastrugi.errors import BadDataError

# A record, or the reason why there is none.
Cut = Record | str

# The last letters of a pair of horizontal channels, in order of preference.
_HORIZONTAL_PAIRS = (("N", "E"), ("1", "2"), ("2", "3"))
# The horizontals must be 30 degrees or more from parallel, or rotating would amplify their noise.
_LEAST_SINE = 0.5
# A channel that dips more than this, half way from horizontal, points down.
_DOWNWARD_DIP_DEG = 45

# This much is read beyond each end of a window, so that the resampling filter has room.
_MARGIN_S = 5
# The metadata are those of this long into the window, in case an epoch starts just with it.
_METADATA_DELAY_S = 1
# A record that is constant for this long is taken for a gap. Empirical: a P wave in the band
# cannot hold one value for so long.
_FLAT_S = 1

# Roughness is the difference of this order, which leaves little but what lies above the band.
_ROUGHNESS_ORDER = 3
# This percentile of it stands for the wave: high enough to lie within P, and unmoved by a glitch.
_WAVE_PERCENTILE = 95
# A sample this many times rougher is a glitch. Empirical: less would reject sharp onsets.
_GLITCH_RATIO = 25
# The share of samples at the extremes that makes a record clipped. Empirical: a few can be chance.
_MOST_CLIPPED = 0.01

# A response is removed within a cosine window. It ends at this share of the sampling rate, under
# the Nyquist frequency, where the response vanishes ...
_TOP_SHARE = 0.45
# ... and is flat up to this share of that end.
_FLAT_SHARE = 0.85
# It rises between the band's bottom over these two. Empirical: lower corners keep more of P's
# shape, and amplify more drift.
_ZERO_DIVISOR = 20
_FLAT_DIVISOR = 5


def cut_components(study: Study, days: Days, window: Window) -> dict[str, Cut]:
    """Z, and R and T as far as the sensor has horizontals; for each, the record or why not."""
    channels = days.get(window.start_time.date(), [])
    priority = study.settings[IceSettings].channel_priority
    reason = "gap: no vertical records on that day"
    for (channel,) in instruments.candidates(channels, True, priority):
        vertical = _cut(study, days, channel, window)
        if isinstance(vertical, Record):
            [calibrated] = _calibrated(study, [vertical])
            return {"Z": calibrated, **_horizontals(study, days, channel, window)}
        reason = vertical
    return {"Z": reason}


def _horizontals(study: Study, days: Days, vertical: ChannelDay, window: Window) -> dict[str, Cut]:
    """Those of the vertical's sensor. A channel R is taken as radial; others are rotated."""
    by_letter = {
        channel.seed_id[-1]: channel
        for channel in days[window.start_time.date()]
        if channel.seed_id[:-1] == vertical.seed_id[:-1] and not channel.is_vertical
    }
    if "R" in by_letter:
        radial = _cut(study, days, by_letter["R"], window)
        if isinstance(radial, Record):
            [radial] = _calibrated(study, [radial])
        return {"R": radial}
    for letters in _HORIZONTAL_PAIRS:
        if all(letter in by_letter for letter in letters):
            first, second = (_cut(study, days, by_letter[letter], window) for letter in letters)
            return _rotated(study, first, second, window.back_azimuth_deg)
    return {}


def _cut(study: Study, days: Days, channel: ChannelDay, window: Window) -> Cut:
    """One channel's window in counts, resampled."""
    try:
        pieces = _pieces(study, days, channel.seed_id, window)
    except BadDataError as error:
        return str(error)
    merged, _, _ = runs.merge(pieces)
    usable, defects = quality.clean(merged, _FLAT_S)
    whole = next((run for run in usable if _covers(run, window.length_s)), None)
    if whole is None or not channel.parts:
        if defects.flat_fraction or defects.nan_fraction:
            return f"gap: {channel.seed_id} has constant or missing values"
        return f"gap: {channel.seed_id} does not cover the window"
    rate_hz = study.settings[IceSettings].sampling_rate_hz
    count = round(window.length_s * rate_hz)
    first, values = resample(whole, 1 / rate_hz, count, rate_hz)
    samples = np.pad(values, (first, count - first - len(values)), "edge").astype(float)
    part = _part_at(channel, window.start_time)
    return Record(samples, part, 1 / whole.delta_s, _flaw(whole.samples, defects))


def _pieces(study: Study, days: Days, seed_id: str, window: Window) -> list[runs.Run]:
    """A channel's raw records in and near the window, timed from the window's start."""
    start = window.start_time
    end = start + timedelta(seconds=window.length_s)
    pieces = []
    for day in sorted({start.date(), end.date()}):
        midnight_s = (datetime.combine(day, time()) - start).total_seconds()
        for channel in days.get(day, ()):
            if channel.seed_id != seed_id:
                continue
            for run in read_runs(study.folder, day, channel):
                shifted = replace(run, times_s=run.times_s + midnight_s)
                before = (0, shifted.index_at(-_MARGIN_S))
                after = (shifted.index_at(window.length_s + _MARGIN_S), len(shifted.samples))
                pieces += shifted.without([before, after])
    return pieces


def _covers(run: runs.Run, length_s: float) -> bool:
    """Whether a run spans the window, to within a sample at each end."""
    return run.start_s <= run.delta_s and run.end_s >= length_s - run.delta_s


def _part_at(channel: ChannelDay, start: datetime) -> Part:
    """The metadata of a window that starts then, or else the day's last."""
    at_s = (start - datetime.combine(start.date(), time())).total_seconds() + _METADATA_DELAY_S
    for part in channel.parts:
        if part.start_s <= at_s < part.end_s:
            return part
    return channel.parts[-1]


def _flaw(samples: np.ndarray, defects: quality.Quality) -> str | None:
    """A spike or a step is far rougher than the wave around it."""
    roughness = np.abs(np.diff(samples.astype(float), _ROUGHNESS_ORDER))
    limit = _GLITCH_RATIO * np.percentile(roughness, _WAVE_PERCENTILE)
    if defects.spikes or roughness.max() > limit:
        return "glitch: a spike or a step"
    if defects.clipped_fraction > _MOST_CLIPPED:
        return f"glitch: {defects.clipped_fraction:.1%} is clipped"
    return None


def _calibrated(study: Study, records: list[Record]) -> list[Record]:
    """Up is positive. Responses are removed only if all have one, so that all share a unit."""
    have_responses = all(record.part.response_ids for record in records)
    calibrated = []
    for record in records:
        points_down = (record.part.dip_deg or 0) > _DOWNWARD_DIP_DEG
        samples = -record.samples if points_down else record.samples
        if have_responses:
            try:
                samples = _without_response(study, record, samples)
            except BadDataError as error:
                calibrated.append(record._replace(flaw=str(error)))
                continue
        elif record.part.reversed_gain:
            samples = -samples
        calibrated.append(record._replace(samples=samples))
    return calibrated


def _without_response(study: Study, record: Record, counts: np.ndarray) -> np.ndarray:
    """The record's `counts` in m/s. Raises `BadDataError` if its response cannot be used."""
    settings = study.settings[IceSettings]
    top_hz = _TOP_SHARE * min(record.rate_hz, settings.sampling_rate_hz)
    low_hz = min(settings.band_hz[0], top_hz)
    corners_hz = (low_hz / _ZERO_DIVISOR, low_hz / _FLAT_DIVISOR, _FLAT_SHARE * top_hz, top_hz)
    size = 2 * len(counts)
    frequencies_hz = fft.rfftfreq(size, 1 / settings.sampling_rate_hz)
    transfer = cosine_window(frequencies_hz, corners_hz).astype(complex)
    inside = np.flatnonzero(transfer)
    transfer[inside] /= raw.response_at(study, record.part.response_ids, frequencies_hz[inside])
    # Without the line through its ends, the window meets its padding with no step.
    levelled = counts - np.linspace(counts[0], counts[-1], len(counts))
    return np.asarray(fft.irfft(fft.rfft(levelled, size) * transfer, size)[: len(counts)])


def _rotated(study: Study, first: Cut, second: Cut, back_azimuth_deg: float) -> dict[str, Cut]:
    """R, away from the earthquake, and T, 90 degrees clockwise from it, from two horizontals."""
    if isinstance(first, str):
        return {"R": first}
    if isinstance(second, str):
        return {"R": second}
    # An unknown azimuth becomes NaN.
    azimuths = np.radians(np.array([first.part.azimuth_deg, second.part.azimuth_deg], float))
    if np.isnan(azimuths).any() or abs(np.sin(azimuths[1] - azimuths[0])) < _LEAST_SINE:
        return {"R": "orientation: the horizontals' azimuths are unknown or nearly parallel"}
    first, second = _calibrated(study, [first, second])
    from_radial = azimuths - math.radians(back_azimuth_deg + 180)
    projections = np.column_stack([np.cos(from_radial), np.sin(from_radial)])
    radial, transverse = np.linalg.solve(projections, [first.samples, second.samples])
    flaw = first.flaw or second.flaw
    return {
        "R": first._replace(samples=radial, flaw=flaw),
        "T": first._replace(samples=transverse, flaw=flaw),
    }

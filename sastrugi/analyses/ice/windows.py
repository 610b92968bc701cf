"""Select an earthquake, and cut, calibrate and rotate a station's records of its P wave."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from functools import cache
from typing import Any

import numpy as np
from scipy import fft, signal

from sastrugi.analyses.ice.records import Days, Row
from sastrugi.analyses.ice.settings import IceSettings
from sastrugi.catalog.archive import instruments, raw
from sastrugi.catalog.archive.instruments import ChannelDay, Part
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, geodesic
from sastrugi.compute.signal import quality, runs
from sastrugi.compute.signal.band import cosine_window
from sastrugi.compute.signal.resample import resample
from sastrugi.engine.study import Study
from sastrugi.errors import BadDataError

_NOISE_S, _FLAT_S = 4, 1
# A sample this many times louder, above the band, than the window's others is a glitch.
_GLITCH_RATIO = 25


@dataclass(frozen=True)
class Record:
    """One channel's window. `flaw` is what is wrong with it, though it could be cut."""

    samples: np.ndarray
    part: Part
    rate_hz: float
    flaw: str | None


def locate(event: Row, place: Row, settings: IceSettings) -> Row:
    """The columns of `ice_events` that need no records, with `length_s`, `pp_s` and any
    `reason`."""
    row = {key: event[key] for key in ("time", "latitude", "longitude", "depth_km", "magnitude")}
    if is_cut := bool(event.get("start_time")):
        row |= {
            "start_time": event["start_time"],
            "length_s": (event["end_time"] - event["start_time"]).total_seconds(),
        }
    if place["latitude"] is None:
        return row | {"reason": "no coordinates: no metadata place the station"}
    km, azimuth, _ = geodesic(
        place["latitude"], place["longitude"], row["latitude"], row["longitude"]
    )
    degrees = math.degrees(km[0] / EARTH_RADIUS_KM)
    row |= {"distance_deg": degrees, "back_azimuth_deg": azimuth[0]}
    if row["magnitude"] is not None and round(row["magnitude"], 3) < settings.min_magnitude:
        return row | {
            "reason": f"magnitude: {row['magnitude']:.3g}, under {settings.min_magnitude:g}"
        }
    if not settings.distance_deg[0] <= degrees <= settings.distance_deg[1]:
        return row | {"reason": f"distance: {degrees:.1f} degrees"}
    if row["depth_km"] is None and not is_cut:
        return row | {"reason": "depth: unknown, so the time of P is too"}
    arrivals = _model().get_travel_times(
        min(max(row["depth_km"] or 0, 0), 800), degrees, ["P", "Pdiff", "pP", "pPdiff"]
    )
    first, later = (next((own for own in arrivals if own.name[0] == name), None) for name in "Pp")
    if first is None:
        return row | {"reason": f"distance: ak135 has no P at {degrees:.1f} degrees"}
    row["slowness_s_km"] = first.ray_param / EARTH_RADIUS_KM
    row["pp_s"] = later.time - first.time if later else math.inf
    if not is_cut:
        row["start_time"] = row["time"] + timedelta(
            seconds=round(first.time - settings.before_s, 3)
        )
        row["length_s"] = settings.before_s + settings.after_s
    return row


def cut_components(study: Study, days: Days, event: Row) -> dict[str, Record | str]:
    """Z, and R and T as far as the sensor has horizontals; for each, the record or why not."""
    start, priority = event["start_time"], study.settings[IceSettings].channel_priority
    channels = days.get(start.date(), [])
    vertical: Record | str = "gap: no vertical records on that day"
    for (channel,) in instruments.candidates(channels, True, priority):
        if isinstance(vertical := _cut(study, days, channel, event), Record):
            break
    if isinstance(vertical, str):
        return {"Z": vertical}
    others = {
        own.seed_id[-1]: own
        for own in channels
        if own.seed_id[:-1] == channel.seed_id[:-1] and not own.is_vertical
    }
    found: dict[str, Record | str] = {"Z": _calibrated(study, [vertical])[0]}
    if "R" in others:
        own = _cut(study, days, others["R"], event)
        found["R"] = own if isinstance(own, str) else _calibrated(study, [own])[0]
    elif names := next((two for two in ("NE", "12", "23") if set(two) <= others.keys()), None):
        found |= _rotated(study, [_cut(study, days, others[name], event) for name in names], event)
    return found


def judge(record: Record, event: Row, settings: IceSettings) -> Row:
    """The window's `snr`, and the `reason` to reject it."""
    low, high = settings.band_hz
    if record.rate_hz < 2.5 * high * 0.999:
        band = f"ice.band_hz, {low:g} to {high:g} Hz"
        return {"reason": f"sampling rate: {record.rate_hz:g} sps is too slow for {band}"}
    rate = settings.sampling_rate_hz
    sections = signal.butter(2, (low / 2, high), "band", fs=rate, output="sos")
    samples = signal.detrend(record.samples)
    power, size = signal.sosfilt(sections, samples - samples[0]) ** 2, round(_NOISE_S * rate)
    levels = np.convolve(power, np.ones(size) / size, "valid")
    # Where P lies in a window that came cut is not known, so only its start is taken for noise.
    before = size if event["time"] is None else max(size, round((settings.before_s - 3) * rate))
    snr = (
        math.sqrt(levels[size // 2 :].max() / (power[:before].mean() + 1e-300))
        if len(power) > 3 * size
        else 0.0
    )
    reason = record.flaw
    if settings.reject_pp and event["depth_km"] is not None and event["pp_s"] < settings.after_s:
        reason = f"pP: it follows P by {event['pp_s']:.1f} s"
    elif reason is None and snr < settings.min_snr:
        reason = f"snr: {snr:.1f}, under {settings.min_snr:g}"
    return {"snr": snr, "reason": reason}


@cache
def _model() -> Any:
    from obspy.taup import TauPyModel

    return TauPyModel("ak135")


def _cut(study: Study, days: Days, channel: ChannelDay, event: Row) -> Record | str:
    settings, start, length_s = study.settings[IceSettings], event["start_time"], event["length_s"]
    pieces = []
    for day in sorted({start.date(), (start + timedelta(seconds=length_s)).date()}):
        shift_s = (datetime.combine(day, time()) - start).total_seconds()
        for own in (own for own in days.get(day, ()) if own.seed_id == channel.seed_id):
            try:
                found = raw.read_runs(study.folder, day, own)
            except BadDataError as error:
                return str(error)
            for run in (replace(run, times_s=run.times_s + shift_s) for run in found):
                pieces += run.without(
                    [(0, run.index_at(-5)), (run.index_at(length_s + 5), len(run.samples))]
                )
    usable, figures = quality.clean(runs.merge(pieces)[0], _FLAT_S)
    whole = next(
        (r for r in usable if r.start_s <= r.delta_s and r.end_s >= length_s - r.delta_s), None
    )
    at_s = (start - datetime.combine(start.date(), time())).total_seconds() + 1
    part = next(
        (own for own in channel.parts if own.start_s <= at_s < own.end_s),
        channel.parts[-1] if channel.parts else None,
    )
    if whole is None or part is None:
        cause = (
            "has constant or missing values"
            if figures.flat_fraction or figures.nan_fraction
            else "does not cover the window"
        )
        return f"gap: {channel.seed_id} {cause}"
    samples = np.zeros(round(length_s * settings.sampling_rate_hz))
    first, values = resample(
        whole, 1 / settings.sampling_rate_hz, len(samples), settings.sampling_rate_hz
    )
    samples[:] = np.pad(values, (first, len(samples) - first - len(values)), "edge")
    return Record(samples, part, 1 / whole.delta_s, _flaw(whole.samples, figures))


def _flaw(samples: np.ndarray, figures: quality.Quality) -> str | None:
    """A spike or a step is far rougher than the wave around it."""
    roughness = np.abs(np.diff(samples.astype(float), 3))
    if figures.spikes or roughness.max() > _GLITCH_RATIO * np.percentile(roughness, 95):
        return "glitch: a spike or a step"
    return (
        f"glitch: {figures.clipped_fraction:.1%} is clipped"
        if figures.clipped_fraction > 0.01
        else None
    )


def _calibrated(study: Study, records: list[Record]) -> list[Record]:
    """Up is positive. Responses are removed only if all have one, so that all share a unit."""
    settings, done = study.settings[IceSettings], []
    for own in records:
        samples = own.samples * (-1 if (own.part.dip_deg or 0) > 45 else 1)
        if not all(record.part.response_ids for record in records):
            done.append(replace(own, samples=-samples if own.part.reversed_gain else samples))
            continue
        size, low = 2 * len(samples), settings.band_hz[0]
        top = 0.45 * min(own.rate_hz, settings.sampling_rate_hz)
        frequencies = fft.rfftfreq(size, 1 / settings.sampling_rate_hz)
        transfer = cosine_window(
            frequencies, (min(low, top) / 20, min(low, top) / 5, 0.85 * top, top)
        ).astype(complex)
        inside = np.flatnonzero(transfer)
        try:
            transfer[inside] /= raw.response_at(study, own.part.response_ids, frequencies[inside])
        except BadDataError as error:
            done.append(replace(own, flaw=str(error)))
            continue
        # Without the line through its ends, the window meets its padding with no step.
        level = samples - np.linspace(samples[0], samples[-1], len(samples))
        done.append(
            replace(own, samples=fft.irfft(fft.rfft(level, size) * transfer, size)[: len(samples)])
        )
    return done


def _rotated(study: Study, two: list[Record | str], event: Row) -> dict[str, Record | str]:
    records = [own for own in two if isinstance(own, Record)]
    if len(records) < 2:
        return {"R": next(own for own in two if isinstance(own, str))}
    azimuths = np.radians(np.array([own.part.azimuth_deg for own in records], float))
    if not abs(np.sin(azimuths[1] - azimuths[0])) >= 0.5:
        return {"R": "orientation: the horizontals' azimuths are unknown or nearly parallel"}
    one, other = _calibrated(study, records)
    turns = azimuths - math.radians(event["back_azimuth_deg"] + 180)
    both = np.linalg.solve(
        np.column_stack([np.cos(turns), np.sin(turns)]), [one.samples, other.samples]
    )
    flaw = one.flaw or other.flaw
    return {
        name: replace(one, samples=own, flaw=flaw) for name, own in zip("RT", both, strict=True)
    }

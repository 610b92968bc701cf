"""Follow each pair's velocity from epoch to epoch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sastrugi.analyses.monitor.settings import MonitorSettings
from sastrugi.analyses.monitor.tables import DISPERSION_CHANGES, EPOCH_SPECTRA
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.measure import plan as measure
from sastrugi.steps.measure.settings import WAVES, MeasureSettings, reported_periods_s
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack import plan as stack
from sastrugi.steps.stack import substacks
from sastrugi.wording import counted

if TYPE_CHECKING:
    from sastrugi.compute.monitoring.velocity_change import Window
    from sastrugi.steps.stack.substacks import Substacks

Row = dict[str, Any]
_TABLES = ("velocity_changes", "dispersion_changes", "epoch_spectra")
_CODA_PERIODS, _STEADY = 15, 0.7


def inputs(study: Study) -> str:
    return measure.inputs(study)


def run(runner: Runner) -> None:
    study = runner.study
    stacks, reference = study.fingerprints("stacks"), inputs(study)
    units = [
        Unit(name, digest(stacks[name], reference), monitor_batch, (study, name, batch))
        for name, batch in stack.batches(study).items()
    ]
    runner.update(_TABLES, units)


def outcome(study: Study) -> str:
    with working(study, "velocity_changes") as database:
        [(total, good, epochs, reason)] = database.sql(
            "SELECT count(*), count(dv_v), count(DISTINCT epoch), mode(reason) FROM "
            "velocity_changes"
        ).fetchall()
    if not total:
        raise SastrugiError(
            "no pair has substacks in one of monitor.epochs and others in monitor.reference.\n"
            'Choose shorter epochs, such as "10d". Imported stacks have no substacks.'
        )
    if not good:
        raise SastrugiError(
            f"none of {counted(total, 'comparison')} gave a dv/v; most say: {reason}.\n"
            'Try monitor.window = "direct", or longer monitor.epochs.'
        )
    return f"{good:,} of {total:,} values of dv/v, in {counted(epochs, 'epoch')}"


def monitor_batch(study: Study, name: str, batch: stack.Batch) -> Results:
    from sastrugi.compute.dispersion.ftan import filter_periods

    settings = study.settings
    stacks = parquet.read(study.path("stacks", name), ["station_a", "station_b", "distance_km"])
    distances = {(a, b): km for a, b, km in zip(*stacks.to_pydict().values(), strict=True)}
    guides = {
        own: measure.reference_guide(study, own, filter_periods(reported_periods_s(settings)))
        for own in {key[2] for key in batch.keys} & set(WAVES)
    }
    changes, curves, spectra = [], [], []
    for key, own in substacks.read(study, batch.units, batch.keys).items():
        pair = dict(zip(("station_a", "station_b", "components"), key, strict=True))
        epochs = own.epochs(settings[MonitorSettings].epochs, settings)
        reference = own.epochs([settings[MonitorSettings].reference], settings).get(
            settings[MonitorSettings].reference, []
        )
        distance_km = distances[key[:2]]
        changes += [pair | r for r in _changes(own, epochs, reference, distance_km, settings)]
        spectra += [pair | r for r in _spectra(own, epochs, distance_km, settings)]
        if key[2] in guides and distance_km > 0 and reference:
            found = _curves(own, epochs, reference, key[2], distance_km, guides[key[2]], settings)
            curves += [pair | columns for columns in found]
    table = parquet.from_columns(DISPERSION_CHANGES, curves)
    return {
        "velocity_changes": changes,
        "dispersion_changes": table.filter(table["velocity_km_s"].is_valid()),
        "epoch_spectra": parquet.from_columns(EPOCH_SPECTRA, spectra),
    }


def _changes(
    own: Substacks,
    epochs: dict[str, list[int]],
    reference: list[int],
    distance_km: float,
    settings: Settings,
) -> Iterator[Row]:
    from sastrugi.compute.monitoring.velocity_change import Change, Comparison

    monitor = settings[MonitorSettings]
    for band_s in monitor.bands(settings[PrepareSettings].period_band_s):
        which = monitor.window
        if which == "auto":
            which = "coda" if _has_coda(own, band_s, distance_km, settings) else "direct"
        kept, window = _window(own, band_s, distance_km, which, settings)
        for epoch, rows in epochs.items():
            if not (others := sorted(set(reference) - set(rows))):
                continue
            # Against the rest of the reference, a change is larger than against all of it.
            share = own.weights[others].sum() / own.weights[reference].sum()
            part = own.take(rows)
            comparison = None
            if window.is_long_enough:
                comparison = Comparison(part.linear[kept], own.take(others).linear[kept], window)
            for method in monitor.methods:
                found = Change(np.nan, np.nan, np.nan, "the stored lags end before the window")
                if comparison:
                    found = getattr(comparison, method)(monitor.max_change, monitor.min_correlation)
                yield _epoch(epoch, part) | {
                    "method": method,
                    "lags": which if isinstance(which, str) else "given",
                    "min_period_s": band_s[0],
                    "max_period_s": band_s[1],
                    "min_lag_s": window.lags_s[0],
                    "max_lag_s": window.lags_s[1],
                    "dv_v": None if found.reason else found.dv_v * share,
                    "sigma": None if found.reason else found.sigma * share,
                    "correlation": None if np.isnan(found.correlation) else found.correlation,
                    "reason": found.reason,
                }


def _has_coda(
    own: Substacks, band_s: tuple[float, float], distance_km: float, settings: Settings
) -> bool:
    """Whether every other substack gives the same coda as the rest."""
    from sastrugi.compute.monitoring.velocity_change import Comparison

    kept, window = _window(own, band_s, distance_km, "coda", settings)
    if len(own.traces) < 2 or not window.is_long_enough:
        return False
    one, other = (own.take(range(first, len(own.traces), 2)).linear[kept] for first in (0, 1))
    return (
        Comparison(one, other, window)
        .stretching(settings[MonitorSettings].max_change, _STEADY)
        .reason
        is None
    )


def _window(
    own: Substacks,
    band_s: tuple[float, float],
    distance_km: float,
    which: str | tuple[float, float],
    settings: Settings,
) -> tuple[np.ndarray, Window]:
    """The samples that are needed, and the window on them."""
    from sastrugi.compute.monitoring.velocity_change import Window

    slow, fast = settings[MeasureSettings].velocity_window_km_s
    period_s = band_s[1]
    passed_s = distance_km / slow + period_s
    first, last = (
        {
            "direct": (max(0, distance_km / fast - period_s), passed_s),
            "coda": (passed_s, passed_s + _CODA_PERIODS * period_s),
        }[which]
        if isinstance(which, str)
        else which
    )
    last = min(last, -own.lag_start_s / (1 + settings[MonitorSettings].max_change))
    times_s = own.lag_start_s + own.delta_s * np.arange(own.traces.shape[1])
    kept = np.abs(times_s) <= last * (1 + settings[MonitorSettings].max_change) + 5 * period_s
    return kept, Window(times_s[kept], (first, last), band_s)


def _curves(
    own: Substacks,
    epochs: dict[str, list[int]],
    reference: list[int],
    components: str,
    distance_km: float,
    guide: Row,
    settings: Settings,
) -> Iterator[Row]:
    from sastrugi.steps.measure.pair import Stack
    from sastrugi.steps.measure.partial_stacks import Yardstick

    base = own.take(reference)
    samples = stack.stack_pair(base, settings)
    whole = Stack(components, distance_km, own.lag_start_s, own.delta_s, samples, base)
    if (full := Yardstick.of(whole, guide, settings)) is None:
        return
    for epoch, rows in epochs.items():
        part = own.take(rows)
        found = full.compare(part)
        for kind, velocity in full.velocities_km_s.items():
            yield _epoch(epoch, part) | {
                "wave": WAVES[components],
                "kind": kind,
                "period_s": np.array(reported_periods_s(settings)),
                "velocity_km_s": velocity * (1 + found.changes[kind]),
                "dv_v": found.changes[kind],
                "sigma": found.sigmas[kind],
                "snr": found.snr,
            }


def _spectra(
    own: Substacks, epochs: dict[str, list[int]], distance_km: float, settings: Settings
) -> Iterator[Row]:
    band_s = settings[PrepareSettings].period_band_s
    kept, window = _window(own, band_s, distance_km, "direct", settings)
    if window.lags_s[1] <= window.lags_s[0]:
        return
    periods = np.array(reported_periods_s(settings))
    frequencies = np.fft.rfftfreq(window.size, own.delta_s)
    # Each period is the mean of a third of an octave.
    bands = np.exp(-0.5 * ((np.outer(periods, frequencies) - 1) / 0.1) ** 2)
    for epoch, rows in epochs.items():
        power = np.abs(window.spectrum(own.take(rows).linear[kept] * window.taper)) ** 2
        level = bands @ power / bands.sum(axis=1) * own.delta_s**2
        yield {"epoch": epoch, "period_s": periods, "power_db": 10 * np.log10(level + 1e-300)}


def _epoch(name: str, part: Substacks) -> Row:
    days = {"start_day": part.start_days[0], "end_day": part.end_days[-1]}
    return {"epoch": name, "days": int(part.days.sum())} | days

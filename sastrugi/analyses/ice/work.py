"""From one station's windows to its thickness of ice, or to the reason why there is none."""

from __future__ import annotations

import math

import numpy as np

from sastrugi.analyses.ice.records import Days, Row
from sastrugi.analyses.ice.settings import IceSettings
from sastrugi.analyses.ice.windows import cut_components, judge, locate
from sastrugi.catalog.store import parquet
from sastrugi.compute.earth import reflections
from sastrugi.compute.earth.reflections import Processing, Reflection
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.wording import counted

_RESAMPLES = 200


def measure_station(study: Study, place: Row, events: list[Row], days: Days) -> Results:
    settings, name = study.settings[IceSettings], {"station": place["station"]}
    delta_s = 1 / settings.sampling_rate_hz
    # Room for the first multiple of the latest S, and for the moveout.
    longest_s = 4.2 * settings.thickness_m[1] / 1000 / settings.vp_km_s * settings.vp_vs[1]
    processing = Processing(
        delta_s,
        settings.whiten_hz,
        settings.taper_s,
        settings.band_hz,
        math.ceil(longest_s / delta_s),
    )
    log: list[Row] = []
    windows: list[Row] = []
    for event in events:
        row = name | locate(event, place, settings) | {"component": "Z", "delta_s": delta_s}
        if "reason" in row:
            log.append(row | {"accepted": False})
            continue
        for component, record in cut_components(study, days, row).items():
            own = row | {"component": component}
            own |= {"reason": record} if isinstance(record, str) else judge(record, row, settings)
            own["accepted"] = own["reason"] is None and component != "T"
            log += [own] * (component != "T")
            if not isinstance(record, str):
                windows.append(own | {"samples": record.samples})
    grams: list[Row] = [
        own | {"samples": processing.autocorrelogram(own["samples"])}
        for own in windows
        if own["accepted"]
    ]
    velocities = {"Z": settings.vp_km_s, "R": settings.vp_km_s / float(np.mean(settings.vp_vs))}
    traces = {
        component: np.array(
            [
                reflections.to_vertical(g["samples"], g["slowness_s_km"], velocity)
                for g in grams
                if g["component"] == component
            ]
        )
        for component, velocity in velocities.items()
    }
    stacks: list[Row] = [
        name
        | {
            "component": key,
            "events": len(own),
            "delta_s": delta_s,
            "samples": reflections.stack(own, settings.order),
        }
        for key, own in traces.items()
        if len(own)
    ]
    tables = {"ice_windows": windows, "autocorrelograms": grams, "ice_stacks": stacks}
    return {"ice": [name | _interpret(traces, processing, settings)], "ice_events": log} | {
        table: parquet.with_waveforms(
            study.tables[table],
            [own | {"samples": None} for own in rows],
            samples=[own["samples"] for own in rows],
        )
        for table, rows in tables.items()
    }


def _interpret(traces: dict[str, np.ndarray], processing: Processing, settings: IceSettings) -> Row:
    random = np.random.default_rng(settings.seed)

    def find(component: str, limits_s: tuple[float, float], reach: float = 1) -> Reflection:
        count = len(traces[component])
        draws = random.integers(count, size=(_RESAMPLES, count))
        return reflections.find_reflection(
            traces[component], processing, limits_s, settings.order, draws, reach
        )

    row: Row = {"events": len(traces["Z"])}
    if row["events"] < settings.min_events:
        return row | {
            "status": "too few events",
            "reason": f"{counted(row['events'], 'event')} accepted",
        }
    metres_per_s = 500 * settings.vp_km_s
    p = find(
        "Z", (settings.thickness_m[0] / metres_per_s, settings.thickness_m[1] / metres_per_s), 3
    )
    row["strength"] = p.strength
    if p.doubt:
        return row | {"status": "no reflection", "reason": p.doubt}
    # A pick is never surer than the steps that it is sought in.
    least_s = processing.pick_step_s
    sigma_s = math.hypot(p.samples_s.std(), least_s)
    row |= {"status": "ok", "p_time_s": p.time_s, "p_sigma_s": sigma_s}
    row |= {"thickness_m": p.time_s * metres_per_s, "sigma_m": sigma_s * metres_per_s}
    if len(traces["R"]) < settings.min_events:
        return row | {"reason": f"no S: {counted(len(traces['R']), 'radial')} accepted"}
    s = find("R", (settings.vp_vs[0] * p.time_s, settings.vp_vs[1] * p.time_s))
    if s.doubt:
        return row | {"reason": f"no S: {s.doubt}"}
    row |= {"s_time_s": s.time_s, "s_sigma_s": math.hypot(s.samples_s.std(), least_s)}
    relative = math.hypot(row["s_sigma_s"] / s.time_s, sigma_s / p.time_s)
    return row | {"vp_vs": s.time_s / p.time_s, "vp_vs_sigma": relative * s.time_s / p.time_s}

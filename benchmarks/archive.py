"""An archive of random records, for timing the steps on."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

import sastrugi
from sastrugi.demo.diffuse_field import write_day

FIRST_DAY = date(2010, 1, 1)


def write_days(folder: Path, stations: int, days: range) -> None:
    for day in days:
        random = np.random.default_rng(day)
        for station in range(stations):
            counts = 300 * random.standard_normal(86_400, np.float32)
            write_day(
                folder / "raw",
                f"XX.S{station:04d}..LHZ",
                FIRST_DAY + timedelta(day),
                counts,
                1,
                0,
                [],
            )


def make_project(folder: Path, stations: int, days: int) -> sastrugi.Project:
    write_days(folder, stations, range(days))
    places = np.random.default_rng(0).uniform(40, 48, (stations, 2))
    lines = [f"XX.S{n:04d},{a:.4f},{b:.4f}" for n, (a, b) in enumerate(places)]
    (folder / "stations.csv").write_text("\n".join(["station,latitude,longitude", *lines]))
    settings = {"prepare.remove_response": False, "correlate.max_lag_s": 1500}
    return sastrugi.init(
        folder, waveforms=folder / "raw", metadata=folder / "stations.csv", settings=settings
    )

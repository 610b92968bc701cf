"""The `prepare` step on days of 20 sps, against the usual ObsPy script."""

import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np
import obspy

import sastrugi
from benchmarks.archive import FIRST_DAY
from benchmarks.timing import cpu_time, report
from sastrugi.demo.diffuse_field import write_day

DAYS = 30


def run(scratch: Path) -> None:
    inventory = obspy.read_inventory().select(network="GR", station="FUR", channel="BHZ")
    inventory.write(str(scratch / "station.xml"), "STATIONXML")
    random = np.random.default_rng(0)
    for day in range(DAYS):
        counts = np.convolve(random.standard_normal(20 * 86_400), np.hanning(40), "same") * 200
        write_day(
            scratch / "raw", "GR.FUR..BHZ", FIRST_DAY + timedelta(day), counts, 20, 0.0195, []
        )
    project = sastrugi.init(scratch, waveforms=scratch / "raw", metadata=scratch / "station.xml")

    def ours() -> None:
        shutil.rmtree(scratch / "tables" / "prepared", ignore_errors=True)
        project.run("prepare", workers=1, quiet=True)

    def theirs() -> None:
        for path in (scratch / "raw").rglob("GR.*"):
            stream = obspy.read(str(path), "MSEED").detrend("linear").decimate(10).decimate(2)
            stream.remove_response(inventory, pre_filt=(0.006, 0.02, 0.2, 0.3))

    cost = cpu_time(ours, 5)
    report("per day, Parquet included", f"{cost / DAYS * 1e3:.0f} ms")
    report(
        "speed over ObsPy's read, detrend, decimate, remove_response",
        f"{cpu_time(theirs, 3) / cost:.1f} x",
        "4 or more",
    )

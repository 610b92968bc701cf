"""Beamforming against ObsPy's array_processing, and spectra against its PPSD."""

from pathlib import Path

import numpy as np
import obspy
from obspy.core import AttribDict
from obspy.signal import PPSD
from obspy.signal.array_analysis import array_processing

import sastrugi
from benchmarks.timing import cpu_time, report
from sastrugi.analyses.spectra.work import spectra_of_month
from sastrugi.catalog.archive import raw
from sastrugi.compute.arrays.beams import Beamformer, band_frequencies, coherence_matrices
from sastrugi.engine.study import Study
from sastrugi.registry import REGISTRY


def run(scratch: Path) -> None:
    _beams()
    for rate_hz in (1, 20):
        _spectra(scratch / str(rate_hz), rate_hz)


def _beams() -> None:
    """13 stations, 600 s at 5 sps, 0.1 to 0.3 Hz, 51 by 51 slownesses, set-up included."""
    random = np.random.default_rng(0)
    positions, samples = random.uniform(-11, 11, (13, 2)), random.standard_normal((13, 3010))
    stream = obspy.Stream()
    for (x, y), record in zip(positions, samples, strict=True):
        coordinates = AttribDict(x=x, y=y, elevation=0)
        stream += obspy.Trace(record, {"delta": 0.2, "coordinates": coordinates})
    start = stream[0].stats.starttime
    grid = (-0.5, 0.5, -0.5, 0.5, 0.02)

    def theirs() -> None:
        array_processing(
            stream, 600, 1, *grid, -1e9, -1e9, 0.1, 0.3, start, start + 601, 0, coordsys="xy"
        )

    def ours() -> None:
        former = Beamformer(positions, band_frequencies(0.1, 0.3, 600), 0.02, 25)
        matrices = coherence_matrices(samples[:, :3000], 0.2, former.frequencies_hz)
        former.peak(matrices, np.arange(13), capon=False, coherent=False)

    report(
        "beam: array_processing over ours",
        f"{cpu_time(theirs, 5) / cpu_time(ours, 51):.0f}",
        "20 or more",
    )


def _spectra(folder: Path, rate_hz: int) -> None:
    """24 hourly spectra from a file of miniSEED, with a real response, without overlap."""
    folder.mkdir()
    inventory = obspy.read_inventory().select(station="FUR", channel="BHZ")
    inventory.write(str(folder / "stations.xml"), "STATIONXML")
    samples = np.random.default_rng(0).normal(0, 500, 86_400 * rate_hz).astype(np.int32)
    header = {"network": "GR", "station": "FUR", "channel": "BHZ", "sampling_rate": rate_hz}
    path = str(folder / "day.mseed")
    obspy.Trace(samples, header | {"starttime": obspy.UTCDateTime(2012, 1, 1)}).write(path)
    project = sastrugi.init(folder / "project", waveforms=path, metadata=folder / "stations.xml")
    project.run("scan", workers=1, quiet=True)
    study = Study.open(project.folder, REGISTRY)
    [(day, station, [channel])] = raw.station_days(study, bool)

    def theirs() -> None:
        stream = obspy.read(path)
        PPSD(stream[0].stats, inventory, overlap=0).add(stream)

    ours = cpu_time(lambda: spectra_of_month(study, station, channel.seed_id, {day: channel}))
    report(
        f"spectra of a {rate_hz} sps day: PPSD over ours",
        f"{cpu_time(theirs, 3) / ours:.1f}",
        "5 or more",
    )

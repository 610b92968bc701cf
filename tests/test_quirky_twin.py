"""One ground motion, archived once cleanly and once with every fault at hand."""

import gzip

import numpy as np

from sastrugi.demo.diffuse_field import Sensor, day_frequencies, record
from tests.archive import GAIN, MIDNIGHT, PLACES, Archive, diffuse_days, rows, trace

DAYS = 6


def write_quirky(archive):
    geophone, frequencies = Sensor(2, 300 * GAIN), day_frequencies(0.3)
    archive.describe("XX.S0..BHZ", PLACES[0])
    archive.describe("XX.S1.00.LHZ", PLACES[1], dip=90)
    archive.describe("XX.S1.10.LHZ", PLACES[1])
    archive.describe("XX.S2..LHZ", PLACES[2], end=MIDNIGHT + 2.5 * 86_400)
    archive.describe(
        "XX.S2..LHZ", PLACES[2], Sensor(1e7, -10 * GAIN), start=MIDNIGHT + 2.5 * 86_400
    )
    archive.describe("XX.S3..DPZ", PLACES[3], geophone)
    archive.describe("XX.S4..LHZ", PLACES[4])
    archive.describe("XX.S5..LHZ", PLACES[5])
    for day, spectra in enumerate(diffuse_days(PLACES, DAYS)):
        midnight, seconds = 86_400 * day, np.arange(86_400)
        archive.write(
            trace("XX.S0..BHZ", record(spectra[0], 6.25, 0.037) + 5e6, 6.25, midnight + 0.037),
            reclen=512,
        )
        archive.write(
            trace("XX.S1.00.LHZ", -record(spectra[1], 1, 0.3), 1, midnight + 0.3),
            trace("XX.S1.10.LHZ", record(spectra[3], 1), 1, midnight),
        )
        gain = np.where(midnight + seconds < 2.5 * 86_400, 1, -10)
        archive.write(
            trace("XX.S2.--.LHZ", record(spectra[2], 1) * gain, 1, midnight),
            format="SAC",
            byteorder=">",
        )
        path = archive.write(
            trace(
                "XX.S3..DPZ",
                record(spectra[3] * geophone.transfer(frequencies) / GAIN, 2),
                2,
                midnight,
            )
        )
        path.write_bytes(gzip.compress(path.read_bytes()))
        samples = np.round(record(spectra[4], 1))
        for first in range(0, 86_400, 21_600):  # without a network code, and overlapping
            archive.write(
                trace(
                    ".S4..LHZ",
                    samples[first : first + 22_000],
                    1,
                    midnight + first,
                    np.float32 if first % 43_200 else np.int32,
                )
            )
        samples = record(spectra[5], 1)
        samples[5000], samples[30_000:31_000], samples[60_000:60_400] = 3e7, np.nan, 0
        archive.write(trace("XX.S5..LHZ", samples, 1, midnight, np.float64))
    archive.write(trace("XX.S4..LHZ", np.arange(500), 1, 10_000))
    for day, samples in enumerate([np.ones(86_400), record(spectra[0], 1).clip(-500, 500)], DAYS):
        archive.write(trace("XX.S5..LHZ", samples, 1, 86_400 * day))
    archive.write(trace("XX.LOST..LHZ", record(spectra[0], 1)))
    (archive.raw / "cut").write_bytes((archive.raw / "file000").read_bytes()[:5000])
    (archive.raw / "empty").touch()
    (archive.raw / "note").write_text("dug out")


def test_the_quirky_archive_gives_the_velocities_of_its_clean_twin(finished, tmp_path):
    archive = Archive(tmp_path)
    write_quirky(archive)
    quirky = archive.run("select", {"measure.periods_s": [8, 12, 20]})
    key = ["station_a", "station_b", "kind", "method", "period_s"]
    clean = finished.sql("FROM rays").df()
    both = clean.merge(quirky.sql("FROM rays").df(), on=key)
    sigmas = (
        (both.velocity_km_s_x - both.velocity_km_s_y)
        / np.hypot(both.sigma_km_s_x, both.sigma_km_s_y)
    ).abs()
    print(len(both), len(clean), sigmas.median(), sigmas.max())
    assert len(both) >= 0.97 * len(clean)
    assert sigmas.max() < 1
    dropped = rows(
        quirky, "SELECT station, split_part(reason, ':', 1) FROM chunks WHERE NOT accepted"
    )
    assert dropped == [("XX.LOST", "no coordinates"), ("XX.S5", "flat"), ("XX.S5", "clipped")]
    unread = rows(
        quirky, "SELECT parse_filename(path), reason IS NOT NULL FROM files WHERE status != 'ok'"
    )
    assert unread == [("cut", True), ("empty", True), ("note", True)]

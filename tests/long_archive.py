"""A cheap archive of a few short days that lie in two years, and ways to change it."""

import shutil

import numpy as np
from obspy import Stream

import sastrugi
from tests.archive import trace

# Counted from `tests.archive.DAY`. The first two share a substack, and so do the last two.
DAYS = (0, 1, 6, 95, 365, 366)
TABLES = ("chunks", "pairs", "correlations", "stacks")
RATE_HZ = 0.125
SETTINGS = {
    "prepare.sampling_rate_hz": RATE_HZ,
    "prepare.period_band_s": [20, 50],
    "prepare.min_coverage": 0.05,
    "prepare.remove_response": False,
    "correlate.substack_days": 5,
    "correlate.max_lag_s": 8000,
}


class LongArchive:
    """Ten stations are listed, of which eight record."""

    def __init__(self, folder):
        self.folder = folder

    @classmethod
    def create(cls, folder):
        archive = cls(folder)
        (folder / "raw").mkdir()
        archive.describe()
        for day in DAYS:
            archive.record(day)
        sastrugi.init(folder, waveforms=folder / "raw", settings=SETTINGS)
        return archive

    @property
    def project(self):
        return sastrugi.open(self.folder)

    def copy(self, folder):
        return LongArchive(shutil.copytree(self.folder, folder))

    def path(self, day):
        return self.folder / "raw" / f"day{day}"

    def describe(self, shifted_deg=0, end=""):
        """The arguments change the first station."""
        lines = [
            "station,latitude,longitude,start,end",
            f"XX.S0,{45 + shifted_deg},7,2019-01-01,{end}",
        ]
        lines += [f"XX.S{n},{45 + n / 3},{7 + n % 3},2019-01-01," for n in range(1, 10)]
        (self.folder / "raw" / "stations.csv").write_text("\n".join(lines))

    def record(self, day, stations=range(8), seed=None, gain=1, channels="Z"):
        noise = np.random.default_rng([day, 1] if seed is None else [seed, 2])
        traces = [
            trace(f"XX.S{n}..LH{code}", noise.normal(0, 100 * gain, 1500), RATE_HZ, 86_400 * day)
            for n in stations
            for code in channels
        ]
        Stream(traces).write(str(self.path(day)), "MSEED", reclen=512)


def run(project, until="stack", **options):
    return project.run(until, workers=1, **{"quiet": True} | options)


def written(project, table):
    """When each of the table's files was written."""
    paths = (project.folder / "tables" / table).rglob("*.parquet")
    return {path.name: path.stat().st_mtime_ns for path in paths}

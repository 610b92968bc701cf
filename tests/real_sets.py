"""Load the real correlations that come in forms which `import` does not read."""

import numpy as np
import pyarrow.parquet as pq

import sastrugi
from sastrugi.catalog.store import parquet
from sastrugi.steps.correlate.tables import CORRELATIONS
from tests.archive import Archive, counts
from tests.stacks import write_sac


def write_se_tibet(data, folder):
    """The files have two lines of longitude and latitude, and then lag, A to B and B to A."""
    for path in sorted((data / "se-tibet/CFs").iterdir()):
        lines = path.read_text().splitlines()
        places = np.array([line.split()[:2] for line in lines[:2]], float)[:, ::-1]
        lags_s, causal, acausal = np.loadtxt(lines[2:]).T
        names = path.stem.removeprefix("Z.").split("-")
        samples = np.concatenate([acausal[:0:-1], causal])
        write_sac(folder / "sac", names, places, samples, delta=lags_s[1], b=-lags_s[-1])


def write_feidong(data, folder):
    survey = np.load(data / "feidong/feidong.npz")
    ends = np.column_stack([survey[key] for key in ("lat1", "lon1", "lat2", "lon2")])
    for pair, places, samples in zip(survey["pair"], ends, survey["ccf"], strict=True):
        write_sac(folder / "sac", str(pair).split("_")[:2], places, samples, delta=0.02, b=-100)


def can_ech(data, folder):
    """A project of two stations, whose one file of correlations is replaced by the real ones."""
    table, archive = pq.read_table(data / "can-ech-substacks/correlations.parquet"), Archive(folder)
    row = table.slice(0, 1).to_pylist()[0]
    for phase, end in enumerate("ab"):
        place = row[f"lat_{end}"], row[f"lon_{end}"]
        archive.add(f"{row[f'station_{end}']}..LHZ", counts(phase=phase), place=place)
    archive.write_metadata()
    project = sastrugi.init(folder / "study", preset="antarctic", waveforms=archive.raw)
    project.run("correlate", workers=1, quiet=True)
    [path] = project.folder.glob("tables/correlations/*/*.parquet")
    parquet.write(path, parquet.conform(CORRELATIONS, table), parquet.fingerprint_of(path))
    return project

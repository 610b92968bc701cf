"""Load the real correlations that come in a form which `import` does not read."""

import numpy as np

from tests.stacks import write_sac


def write_feidong(data, folder):
    survey = np.load(data / "feidong/feidong.npz")
    ends = np.column_stack([survey[key] for key in ("lat1", "lon1", "lat2", "lon2")])
    for pair, places, samples in zip(survey["pair"], ends, survey["ccf"], strict=True):
        write_sac(folder / "sac", str(pair).split("_")[:2], places, samples, delta=0.02, b=-100)

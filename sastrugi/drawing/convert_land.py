"""Make `land_50m.npz` from the TopoJSON of world-atlas. `land_50m.txt` gives the commands."""

from __future__ import annotations

import json
import sys
from pathlib import Path

import numpy as np


def convert(source: Path, target: Path) -> None:
    """Keep every arc of the topology, without loss, as whole steps on its grid.

    The arrays are `steps`, (2, points) east and north from one point to the next, through all the
    arcs; `counts`, (arcs,) points in each; and the grid's `scale` and `origin`, (2,) in degrees.
    """
    topology = json.loads(source.read_text(encoding="utf-8"))
    arcs = [np.cumsum(arc, axis=0) for arc in topology["arcs"]]
    steps = np.diff(np.concatenate(arcs), axis=0, prepend=0)
    np.savez_compressed(
        target,
        steps=np.ascontiguousarray(steps.T, dtype="<i4"),
        counts=np.array([len(arc) for arc in arcs], dtype="<i4"),
        scale=topology["transform"]["scale"],
        origin=topology["transform"]["translate"],
    )


if __name__ == "__main__":
    convert(Path(sys.argv[1]), Path(__file__).with_name("land_50m.npz"))

"""Published 3-D models, each as a table of lon, lat, depth_km and vs, and ours at their nodes."""

import numpy as np
import pandas as pd
from matplotlib.path import Path
from scipy.spatial import ConvexHull, KDTree

from tests import path_tables


def taipei(data):
    """Inside the stations' hull."""
    nodes = pd.read_csv(data / "taipei-3d/model.csv").rename(columns={"vs_km_s": "vs"})
    ends = path_tables.taipei(data)[["lon1", "lat1", "lon2", "lat2"]].to_numpy().reshape(-1, 2)
    is_inside = Path(ends[ConvexHull(ends).vertices]).contains_points(nodes[["lon", "lat"]])
    return nodes[is_inside & nodes.depth_km.between(0.15, 1.15)]


def yunnan(data):
    """Inside the authors' outline, at the middles of the layers that end at 10 to 40 km."""
    nodes = pd.read_csv(data / "yunnan-anisotropy/model_2019.csv.gz")
    bottoms_km = np.unique(nodes.bottom_km)
    middles_km = (bottoms_km + np.append(0, bottoms_km[:-1])) / 2
    nodes = nodes.assign(depth_km=np.interp(nodes.bottom_km, bottoms_km, middles_km))
    outline = Path(pd.read_csv(data / "yunnan-anisotropy/resolved_outline.csv"))
    is_inside = outline.contains_points(nodes[["lon", "lat"]])
    return nodes[is_inside & nodes.bottom_km.between(10, 40)].rename(columns={"vsv_km_s": "vs"})


def himalaya(data):
    """At 10, 35 and 60 km, in the middle of the network."""
    columns = ["lon", "lat", "depth_km", "vs", "gamma"]
    nodes = pd.DataFrame(np.loadtxt(data / "himalaya-3d/model_vsv_gamma.dat"), columns=columns)
    is_inside = nodes.lon.between(92, 97) & nodes.lat.between(29, 31)
    return nodes[is_inside & nodes.depth_km.isin([10, 35, 60])]


def beside(project, nodes):
    """The nodes that lie in a cell with a profile, with its columns at their depths."""
    cells = project.sql("FROM cells").df()
    nearest = KDTree(cells[["longitude", "latitude"]]).query(nodes[["lon", "lat"]])[1]
    nodes = nodes.assign(cell=cells.cell.to_numpy()[nearest], theirs_km=nodes.depth_km)
    profiles = project.sql("FROM profiles WHERE cell NOT NULL ORDER BY depth_km").df()
    profiles["cell"] = profiles.cell.astype("int64")
    nodes = nodes[nodes.cell.isin(profiles.cell)].sort_values("depth_km")
    nodes = nodes.astype({"depth_km": float})
    return pd.merge_asof(nodes, profiles, on="depth_km", by="cell", direction="nearest")


def scores(both):
    """By depth: our correlation with their Vs, and our contrast and mean over theirs."""
    return both.groupby("theirs_km").apply(
        lambda level: pd.Series(
            {
                "nodes": len(level),
                "resolved": level.resolved.mean(),
                "correlation": level.vs_km_s.corr(level.vs),
                "contrast": level.vs_km_s.std() / level.vs.std(),
                "mean": level.vs_km_s.mean() / level.vs.mean(),
            }
        )
    )

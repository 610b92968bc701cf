"""Eikonal maps (Lin, Ritzwoller & Snieder 2009, GJI 177).

Each station in turn is a source. The gradient of a smooth surface through its phase times is the
local slowness, and points the way that the wave runs. A map is the mean over the sources.
"""

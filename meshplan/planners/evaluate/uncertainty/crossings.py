"""Where straight lines pass over buildings whose height is in doubt."""

from typing import NamedTuple

import numpy as np
import shapely

from meshplan.core.arrays import Floats, Ints
from meshplan.scene.doubts import Doubts


class Crossings(NamedTuple):
    """Each point at which a line meets a prism's outline; `along` is a share of the line."""

    line: Ints
    solid: Ints
    along: Floats

    def height_m(self, doubts: Doubts, starts_z: Floats, ends_z: Floats) -> Floats:
        """Of the line there, above the ground that the prism's own heights count from."""
        solids = doubts.built.solids
        ground_m = np.broadcast_to(solids.get("ground_m", 0.0), len(solids))[self.solid]
        z = starts_z[self.line] + self.along * (ends_z - starts_z)[self.line]
        return np.asarray(z - ground_m)


def crossings_of(doubts: Doubts, starts: Floats, ends: Floats) -> Crossings:
    rows = np.flatnonzero(doubts.spread)
    outlines = shapely.boundary(doubts.built.solids.geometry.to_numpy()[rows])
    lines = shapely.linestrings(np.stack([starts[:, :2], ends[:, :2]], axis=1))
    line, solid = shapely.STRtree(outlines).query(lines, "intersects")
    meetings = shapely.intersection(lines[line], outlines[solid])
    points, pair = shapely.get_coordinates(meetings, return_index=True)
    line = line[pair]
    along = np.hypot(*(points - starts[line, :2]).T) / np.maximum(shapely.length(lines)[line], 1e-9)
    return Crossings(line, rows[solid[pair]], along)

"""The specular paths from one point. `Beams` are quicker where many share their targets."""

from collections.abc import Iterator

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.paths import Bounces
from meshplan.rays.beams import Beams
from meshplan.rays.fans import as_bits
from meshplan.rays.optics import Optics, View
from meshplan.rays.sightlines import Sightlines


class Mirrors:
    def __init__(self, optics: Optics) -> None:
        self._table = optics.mirrors

    def bounces(
        self, view: View, targets: Floats, range_m: float, path_m: float, done: Bools
    ) -> Iterator[tuple[Ints, Bounces]]:
        """One-bounce paths of at most `path_m`, and their targets' rows, in batches.

        The targets are all within `range_m`. One that is marked `done` gets no more paths.
        """
        sight, ranges_m = Sightlines(view.obstacles, targets, 0), np.array([range_m], np.float64)
        fans = sight.fans(view.source[None], ranges_m)
        wanted = as_bits(~done)[fans.groups]
        for _, rows, bounces in Beams(sight, self._table).bounces(fans, ranges_m, path_m, wanted):
            yield rows, bounces
            wanted &= as_bits(~done)[fans.groups]

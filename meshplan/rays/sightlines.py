"""Direct paths from some sources to one set of targets."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import core_count, in_place, on_all_cores
from meshplan.rays.boxes import Nearby, find_nearby, widened
from meshplan.rays.fans import Fans, Targets, as_bits, source_of, strike
from meshplan.rays.lanes import LANES, ZERO, any_set
from meshplan.rays.shadows import Shadows, Walls, cast, shade
from meshplan.rays.tracer import Tracer

_SKY_M = 20_000.0  # More than any scene is high.
_BATCH_SOURCES, _BATCH_GROUPS = 128, 4096
_LOOKING_AT_ONCE = 1 << 15
_TARGETS_FOR_A_SOURCE = 1000  # With more, tracing its clear paths is less work than looking up.


@dataclass(frozen=True)
class Obstacles:
    """Attributes:
    tracer: the whole mesh, which settles every doubt.
    terrain: where there is some, it may block a path that the walls leave clear.
    """

    walls: Walls
    tracer: Tracer
    terrain: Tracer | None
    margin_m: float

    def clear(self, starts: Floats, ends: Floats, past_walls: Bools) -> Bools:
        """Test segments, some of which are known to get past the walls."""
        if not past_walls.any():
            return self.tracer.clear(starts, ends)
        clear = np.ones(len(past_walls), np.bool_)
        for tracer, its in ((self.tracer, ~past_walls), (self.terrain, past_walls)):
            if tracer and len(rows := np.flatnonzero(its)):
                clear[rows] = tracer.clear(starts.take(rows, 0), ends.take(rows, 0))
        return clear


class Sightlines:
    """Points are in the tracer's coordinates, and neighbours among the targets are together.

    Attributes:
        open_sky: masks of the targets that are known to be neither in a prism nor under one.
    """

    def __init__(self, obstacles: Obstacles, targets: Floats, source_count: int) -> None:
        self.obstacles, self.targets = obstacles, Targets.of(targets)
        self._looks_up = (
            obstacles.walls.solid and len(targets) <= _TARGETS_FOR_A_SOURCE * source_count
        )
        parts = np.array_split(self.targets.points, len(targets) // _LOOKING_AT_ONCE + 1)
        self.open_sky = as_bits(np.concatenate(list(on_all_cores(self.under_open_sky, parts))))

    def under_open_sky(self, points: Floats) -> Bools:
        if not self._looks_up or not len(points):
            return np.zeros(len(points), np.bool_)
        lowered, high = points.copy(), points.copy()
        lowered[:, 2] -= 2 * self.obstacles.margin_m  # On a roof is as good as under it.
        high[:, 2] += _SKY_M
        return self.obstacles.tracer.clear(lowered, high)

    def fans(self, sources: Floats, radii_m: Floats) -> Fans:
        return Fans.of(self.targets, sources, radii_m, self.obstacles.margin_m)

    def batches(self, sources: Floats, radii_m: Floats) -> list[slice]:
        """Runs of sources that are enough for every core, and of a bounded size."""
        step = min(_BATCH_SOURCES, max(1, len(sources) // (8 * core_count())))
        batches = []
        for first in range(0, len(sources), step):
            rows = slice(first, first + step)
            starts = self.fans(sources[rows], radii_m[rows]).starts
            cuts = np.flatnonzero(np.diff(starts[:-1] // _BATCH_GROUPS, prepend=-1, append=-1))
            batches += [slice(first + a, first + b) for a, b in pairwise(cuts.tolist())]
        return batches

    def seen(self, fans: Fans, radii_m: Floats, wanted: Ints, from_targets: bool = False) -> Ints:
        """Of some pairs in range, those in direct sight. Rays start `from_targets` on a surface."""
        obstacles, walls = self.obstacles, self.obstacles.walls
        clear, doubtful = np.zeros((2, *wanted.shape), np.uint16)
        _shade_fans(
            fans, radii_m, self.under_open_sky(fans.sources), self.targets, self.open_sky, wanted,
            walls, Nearby.room_for(walls.boxes), Shadows.room_for(walls), clear, doubtful,
        )  # fmt: skip
        for tracer, masks in ((obstacles.tracer, doubtful), (obstacles.terrain, clear)):
            if tracer and masks.any():
                bits, sources, targets = fans.pairs(masks)
                starts = fans.sources if len(fans.sources) == 1 else fans.sources.take(sources, 0)
                ends = (starts, self.targets.points.take(targets, 0))
                strike(masks, bits[~tracer.clear(*(ends[::-1] if from_targets else ends))])
        return np.asarray(clear | doubtful)

    def seen_from(self, source: Floats, radius_m: float, facing: Floats | None = None) -> Ints:
        """The targets in a ball, or in the half that `facing` points into, that one source sees."""
        radii_m = np.array([radius_m], np.float64)
        fans = self.fans(source[None], radii_m)
        return fans.pairs(self.seen(fans, radii_m, fans.within(self.targets, radii_m, facing)))[2]


@in_place
def _shade_fans(
    fans: Fans,
    radii_m: Floats,
    open_sources: Bools,
    targets: Targets,
    open_sky: Ints,
    wanted: Ints,
    walls: Walls,
    nearby: Nearby,
    shadows: Shadows,
    clear: Ints,
    doubtful: Ints,
) -> None:
    leaves = shadows.leaves
    for number in range(len(fans.sources)):
        source, margin_m = source_of(fans, number), fans.margins_m[number]
        radius_m = widened(radii_m[number], margin_m)
        near = find_nearby(walls.boxes, source, radius_m, nearby)
        count, on_a_wall = cast(
            walls, nearby, near, source, radius_m, (0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 1.0), margin_m,
            shadows.table, ZERO,
        )  # fmt: skip
        trusted = 0xFFFF * (open_sources[number] and not on_a_wall)
        for row in range(fans.starts[number], fans.starts[number + 1]):
            group, live = fans.groups[row], any_set(wanted[row])
            for slot in range(LANES):
                leaves[0, slot], leaves[1, slot] = wanted[row, slot], 0
            if live:
                live = shade(shadows, count, source, margin_m, targets, group, live)
            while live:
                slot = trailing_zeros(live)
                live &= live - 1
                sure = trusted & open_sky[group, slot] & ~leaves[1, slot]
                clear[row, slot] = leaves[0, slot] & sure
                doubtful[row, slot] = leaves[0, slot] & ~sure

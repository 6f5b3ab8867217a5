"""Cutting a trace into pieces that stand alone, and that give the same paths as the whole."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.paths import Reach, Reflections
from meshplan.rays.optics import Optics
from meshplan.rays.points import PointTree

_SIDE_M = 2000.0
_SIDE_IN_MARGINS = 4  # Narrower tiles would be mostly margin.
_MOST_SOURCES = 10_000
_SPARE_M = 1.0


@dataclass(frozen=True)
class Tile:
    """Some sources, with every target that they can reach and every face that can matter.

    Attributes:
        rows, columns: the numbers of its sources and its targets in the whole, ascending.
    """

    optics: Optics
    rows: Ints
    sources: Floats
    reach: Reach
    columns: Ints
    targets: Floats


class Tiling:
    def __init__(
        self,
        optics: Optics,
        sources: Floats,
        targets: Floats,
        reach: Reach,
        reflections: Reflections,
        at_least: int = 1,
    ) -> None:
        self._whole = Tile(
            optics, np.arange(len(sources)), sources, reach, np.arange(len(targets)), targets
        )
        # No point of a path is farther than this from its source.
        self._margins_m = reach.direct_m
        if reflections != "none":
            bounce_m = (reach.specular_path_m + reach.indirect_m) / 2
            leg_m = reach.diffuse_leg_m if reflections == "diffuse" else 0.0
            self._margins_m = np.maximum(np.maximum(bounce_m, leg_m), reach.direct_m)
        side_m = max(_SIDE_M, _SIDE_IN_MARGINS * self._margins_m.max(initial=0.0))
        most = min(_MOST_SOURCES, -(-len(sources) // at_least))
        self._groups = list(_halved(sources[:, :2], self._whole.rows, side_m, most))

    def __len__(self) -> int:
        return len(self._groups)

    def __iter__(self) -> Iterator[Tile]:
        whole = self._whole
        tree = PointTree(whole.targets) if len(self) > 1 else None
        for rows, optics in zip(self._groups, self._optics(), strict=True):
            sources = whole.sources[rows]
            reach = replace(
                whole.reach,
                direct_m=whole.reach.direct_m[rows],
                indirect_m=whole.reach.indirect_m[rows],
            )
            columns, targets = whole.columns, whole.targets
            if tree:
                middle = (sources.min(axis=0) + sources.max(axis=0)) / 2
                radius_m = (np.linalg.norm(sources - middle, axis=1) + reach.direct_m).max()
                columns = np.sort(tree.order[tree.within(middle, radius_m + _SPARE_M)])
                low, high = _rectangle(sources, reach.direct_m)
                plan = targets[columns, :2]
                columns = columns[((low <= plan) & (plan <= high)).all(axis=1)]
                targets = targets[columns]
            yield Tile(optics, rows, sources, reach, columns, targets)

    def _optics(self) -> Iterator[Optics]:
        optics, sources = self._whole.optics, self._whole.sources
        if len(self) == 1:
            return iter([optics])
        corners = [
            _rectangle(sources[it] - optics.origin, self._margins_m[it]) for it in self._groups
        ]
        return optics.parts(np.reshape(corners, (-1, 4)))


def _rectangle(points: Floats, radii_m: Floats) -> tuple[Floats, Floats]:
    spread_m = radii_m[:, None] + _SPARE_M
    return (points[:, :2] - spread_m).min(axis=0), (points[:, :2] + spread_m).max(axis=0)


def _halved(plan: Floats, rows: Ints, side_m: float, most: int) -> Iterator[Ints]:
    if not len(rows):
        return
    spans_m = np.ptp(plan[rows], axis=0)
    if len(rows) <= most and spans_m.max() <= side_m:
        yield np.sort(rows)
        return
    order = rows[np.argsort(plan[rows, spans_m.argmax()], kind="stable")]
    for half in np.array_split(order, 2):
        yield from _halved(plan, half, side_m, most)

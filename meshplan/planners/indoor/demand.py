"""What is to be covered: all of the floor, or the known clients."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.shapes import Shapes, edges_of, merged, polygons_of
from meshplan.planners.indoor.room import FIXED, REALISATION, Room, grid_points
from meshplan.planners.indoor.shadows import Shadows, areas_of, disc, triangles_of
from meshplan.planners.indoor.sight import Bits, Sites, hiding_places

_MOST_CELLS = 60_000  # In all realisations together.
_MOST_PAIRS = 1e9
_PIECES_AT_ONCE = 12
_OFF_WALL_M = 5e-5
_ASKEW_M = np.array([2e-6, 7e-6])  # Off the diagonals, on which candidates line up with corners.
# A triangle's middle and corners. Uneven, so that no point lines up with the grid by design.
_PROBES = np.array(
    [[0.331, 0.3327, 0.3363], [0.997, 0.0013, 0.0017], [0.0017, 0.997, 0.0013],
     [0.0013, 0.0017, 0.997]]
)  # fmt: skip


@dataclass(frozen=True)
class Goal:
    """The most coverage from `count` access points, or else the fewest that reach `share`."""

    count: int | None = None
    share: float = 1.0

    @property
    def is_full_cover(self) -> bool:
        return self.count is None and self.share == 1

    def reached(self, count: int, coverage: float) -> bool:
        if self.count is not None and count >= self.count:
            return True
        return coverage >= self.share - (1e-12 if self.share < 1 else 0)


@dataclass(frozen=True)
class Targets:
    """Points to be seen, each in one realisation.

    Attributes:
        points: (n, 3).
        weights: shares of their realisation's demand.
    """

    points: Floats
    realisations: Ints
    weights: Floats

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(self.points[rows], self.realisations[rows], self.weights[rows])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))

    def seen_from(self, sites: Sites, room: Room) -> Bits:
        heights_m = np.ascontiguousarray(self.points[:, 2])
        return sites.seeing(room, self.points[:, None, :2], heights_m, self.realisations)

    def seen_by(self, aps: Floats, room: Room) -> Bools:
        """Targets × access points."""
        if not len(aps):
            return np.zeros((len(self), 0), np.bool_)
        sites = Sites(aps)
        return sites.unpacked(self.seen_from(sites, room))

    def seen_by_any(self, aps: Floats, room: Room) -> Bools:
        return np.asarray(self.seen_by(aps, room).any(axis=1))

    def viewsheds(self, room: Room) -> Shapes:
        """For each, a polygon that holds every place from which it can be seen."""
        box, found = np.array(room.outline.buffer(1).bounds), []
        for point, realisation in zip(self.points, self.realisations, strict=True):
            near, edges = room.around(point[:2], room.ceiling)
            edges = edges[np.isin(edges[:, REALISATION], (FIXED, realisation))]
            hidden = merged(hiding_places(room, point[None, None, :2], point[2], edges, box))
            if room.range_binds:
                near = merged(near.intersection(disc(point[:2], room.range_m, sides=48)))
            found.append(near.difference(hidden))
        return np.array(found, object)


class Demand(ABC):
    name: str

    def __init__(self, room: Room, step_m: float) -> None:
        self.room, self.step_m = room, step_m
        self.realisations = range(len(room.realisations))

    @cached_property
    def sites(self) -> Sites:
        """The candidates."""
        return Sites.over(self.room, self.step_m)

    @cached_property
    @abstractmethod
    def sample(self) -> Targets:
        """Points that stand for the whole demand."""

    @cached_property
    def sample_bits(self) -> Bits:
        return self.sample.seen_from(self.sites, self.room)

    def worst(self, aps: Floats) -> float:
        return float(self.coverage(aps).min())

    def sampled_coverage(self, seen: Bools) -> Floats:
        """Like `coverage`, from which of the sample is seen."""
        missing = self.sample.weights * ~seen
        unseen = np.bincount(self.sample.realisations, missing, len(self.realisations))
        return np.asarray(1 - unseen, float)

    @abstractmethod
    def hardest(self) -> Targets:
        """The points that are likely to decide how many access points it takes."""

    @abstractmethod
    def coverage(self, aps: Floats) -> Floats:
        """The exact share that is seen, for each realisation."""

    @abstractmethod
    def missed(self, aps: Floats, realisation: int) -> Targets:
        """Some points that are not seen; none only if all is seen."""


class Floor(Demand):
    name = "floor"

    def __init__(self, room: Room, step_m: float) -> None:
        super().__init__(room, step_m)
        self.shadows = Shadows(room)

    @cached_property
    def sample(self) -> Targets:
        floors = self.room.floors
        most = min(_MOST_CELLS, _MOST_PAIRS / len(self.sites.points))
        step_m = max(self.step_m, math.sqrt(shapely.area(floors).sum() / most))
        parts = []
        for number, floor in enumerate(floors):
            points = grid_points(self.room.outline, step_m, floor.buffer(-_OFF_WALL_M))
            if not len(points):
                points = shapely.get_coordinates(floor.representative_point())
            parts.append(self._targets(points, number, np.full(len(points), 1 / len(points))))
        return Targets.joined(parts)

    def hardest(self) -> Targets:
        """The corners and the middle of each side. Those that do not move are taken once."""
        parts = []
        for number, floor in enumerate(self.room.floors):
            inset = floor.buffer(-_OFF_WALL_M, join_style="mitre", mitre_limit=1e3)
            starts, ends, _, _ = edges_of(polygons_of(inset)[0])
            points = np.vstack([starts, 0.4987 * starts + 0.5013 * ends]).round(9) + _ASKEW_M
            points = points[shapely.contains_xy(floor, points)]
            parts.append(self._targets(points, number, np.zeros(len(points))))
        targets = Targets.joined(parts)
        return targets[np.sort(np.unique(targets.points, axis=0, return_index=True)[1])]

    def coverage(self, aps: Floats) -> Floats:
        unseen = [shapely.area(self.shadows.unseen(aps, n)).sum() for n in self.realisations]
        return np.asarray(np.maximum(1 - np.array(unseen) / shapely.area(self.room.floors), 0))

    def missed(self, aps: Floats, realisation: int) -> Targets:
        pieces = self.shadows.unseen(aps, realisation)
        pieces = pieces[np.argsort(-shapely.area(pieces))[:_PIECES_AT_ONCE]]
        triangles, piece = triangles_of(pieces)
        order = np.lexsort((-areas_of(triangles), piece))
        largest = order[np.unique(piece[order], return_index=True)[1]]
        shares = shapely.area(pieces[piece[largest]]) / self.room.floors[realisation].area
        points = (_PROBES @ triangles[largest]).reshape(-1, 2)
        return self._targets(points, realisation, np.repeat(shares / len(_PROBES), len(_PROBES)))

    def _targets(self, points: Floats, realisation: int, weights: Floats) -> Targets:
        heights_m = np.full(len(points), self.room.client_height_m, float)
        return Targets(np.c_[points, heights_m], np.full(len(points), realisation), weights)


class Clients(Demand):
    """A client on whom a moving obstacle stands does not count in that realisation."""

    name = "clients"

    @cached_property
    def sample(self) -> Targets:
        clients = self.room.clients
        points = np.tile(clients, (len(self.realisations), 1))
        realisations = np.repeat(self.realisations, len(clients))
        there = ~self.room.buried(points, realisations)
        points, realisations = points[there], realisations[there]
        return Targets(points, realisations, 1 / np.bincount(realisations)[realisations])

    def hardest(self) -> Targets:
        return self.sample

    def coverage(self, aps: Floats) -> Floats:
        shares = self.sampled_coverage(self.sample.seen_by_any(aps, self.room))
        return shares.round(12).clip(0, 1)

    def missed(self, aps: Floats, realisation: int) -> Targets:
        there = self.sample[self.sample.realisations == realisation]
        return there[~there.seen_by_any(aps, self.room)]

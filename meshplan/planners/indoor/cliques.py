"""Abedi et al.'s visibility graph, maximal clique clustering (MCC) and clique packing (MCP)."""

import math

import numpy as np
import shapely

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel, on_all_cores
from meshplan.core.errors import InputError
from meshplan.core.shapes import Shapes, merged, polygons_of
from meshplan.planners.indoor.demand import Floor, Goal
from meshplan.planners.indoor.room import Room
from meshplan.planners.indoor.shadows import areas_of, triangles_of
from meshplan.planners.indoor.sight import Bits, packed, reached

_MOST_NODES = 16_000  # Triangles are made larger to stay within this, but never beyond the range.
_LIMIT_NODES = 60_000
_SIDES_ACROSS = 12  # Where the lemmas allow huge triangles, packing still needs smaller ones.


def longest_side_m(room: Room) -> float:
    """The largest triangle side that Lemmas 1, 2 and 4 allow."""
    holes = polygons_of(shapely.difference(room.outline.convex_hull, room.outline))[0]
    holes = holes[~shapely.intersects(holes, room.outline.convex_hull.boundary)]
    high = [each.outline for each in room.obstacles if each.height_m > room.client_height_m]
    hulls = shapely.convex_hull(np.array([*holes, *high], object))
    if not len(hulls):
        return room.range_m
    inradius_m = float(shapely.length(shapely.maximum_inscribed_circle(hulls, 1e-4)).min())
    if math.isinf(room.range_m):
        return 2 * inradius_m
    if inradius_m >= room.range_m * math.sqrt(3) / 6:
        return room.range_m
    roots = np.roots([1, -room.range_m, inradius_m**2, inradius_m**2 * room.range_m]).real
    return min(room.range_m, 2 * float(roots[roots > 0].min()))


def hyper_triangulation(floor: shapely.Geometry, side_m: float) -> Floats:
    """Triangulate, then halve each triangle's longest side until none is longer than this."""
    triangles, done = triangles_of(polygons_of(floor)[0])[0], []
    while len(triangles):
        sides_m = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2)
        small = sides_m.max(axis=1) <= side_m
        done.append(triangles[small])
        order = (sides_m[~small].argmax(axis=1)[:, None] + np.arange(3)) % 3
        one, two, apex = np.take_along_axis(triangles[~small], order[..., None], 1).swapaxes(0, 1)
        middle = (one + two) / 2
        triangles = np.vstack([np.stack([one, middle, apex], 1), np.stack([middle, two, apex], 1)])
    return np.vstack(done)


class Graph:
    """Nodes are triangles. Two are joined if some candidate sees the whole of both.

    Attributes:
        side_m: the hyper-triangulation's parameter.
    """

    def __init__(self, floor: Floor) -> None:
        room = self._room = floor.room
        # A triangle takes about a ninth of its longest side squared.
        affordable_m = math.sqrt(9 * shapely.area(room.floors).sum() / _MOST_NODES)
        wanted_m = min(longest_side_m(room), room.span_m / _SIDES_ACROSS)
        self.side_m = min(max(wanted_m, affordable_m), room.range_m)
        longest_m = min(room.range_m, room.span_m)
        while True:
            tilings = [hyper_triangulation(each, self.side_m) for each in room.floors]
            if sum(map(len, tilings)) <= _MOST_NODES or self.side_m >= longest_m:
                break
            self.side_m = min(1.15 * self.side_m, room.range_m)
        self.triangles = np.vstack(tilings)
        if len(self.triangles) > _LIMIT_NODES:
            raise InputError(
                f"The visibility graph would have {len(self.triangles):,} triangles, and the limit "
                f"is {_LIMIT_NODES:,}. Leave --method out, or give fewer realisations."
            )
        self._realisations = np.repeat(floor.realisations, [len(each) for each in tilings])
        self._shares = areas_of(self.triangles) / shapely.area(room.floors)[self._realisations]

        self._sites = floor.sites
        self._bits = self._seeing()
        if (lost := ~reached(self._bits)).any():
            self._sites = floor.sites.plus(room.onto_ceiling(self.triangles[lost].mean(axis=1)))
            self._bits = self._seeing()
        count = len(self.triangles)
        self._joined = np.zeros((count, -(-count // 64)), np.uint64)
        filled, starts = packed(self._bits != 0), range(0, count, 64)
        list(on_all_cores(lambda start: _join(self._bits, filled, start, self._joined), starts))
        _mirror(self._joined)

    def _seeing(self) -> Bits:
        heights_m = np.full(len(self.triangles), self._room.client_height_m, float)
        return self._sites.seeing(self._room, self.triangles, heights_m, self._realisations)

    def _by_degree(self, alive: Bools) -> Ints:
        nodes = np.flatnonzero(alive)
        degrees = np.bitwise_count(self._joined[nodes] & packed(alive[None])).sum(axis=1)
        return nodes[np.argsort(degrees, kind="stable")]

    def independent_count(self) -> int:
        """The size of a greedy independent set: Theorem 2's figure."""
        alive, count = reached(self._bits), 0
        while alive.any():
            row = self._joined[self._by_degree(alive)[0]].view(np.uint8)
            alive &= np.unpackbits(row, None, len(alive), bitorder="little") == 0
            count += 1
        return count

    def cliques(self, goal: Goal, packing: bool) -> tuple[Floats, list[Ints]]:
        """Each clique's place and nodes, grown from the least connected (MCC) or the most (MCP)."""
        alive, count = reached(self._bits), len(self._room.realisations)
        left = np.full(count, goal.share if goal.share < 1 else math.inf)
        aps: list[Floats] = []
        groups = []
        while alive.any() and len(aps) != goal.count:
            order = self._by_degree(alive)
            order = order[::-1].copy() if packing else order
            common = self._bits[order[0]].copy()
            _grow(self._bits, order, self._realisations, self._shares, left, common)
            members = order[order >= 0]
            alive[members] = False
            alive &= (left > 0)[self._realisations]
            places = self._sites.points[self._sites.unpacked(common)]
            aps.append(places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()])
            groups.append(members)
        return np.reshape(aps, (-1, 2)), groups

    def floor_of(self, members: Ints) -> Shapes:
        """These triangles as one shape for each realisation."""
        tiles, where = shapely.polygons(self.triangles[members]), self._realisations[members]
        return np.array([merged(tiles[where == n]) for n in range(len(self._room.realisations))])


@kernel
def _join(bits: Bits, filled: Bits, start: int, joined: Bits) -> None:
    """Fill 64 rows of the adjacency matrix, up to the diagonal. `filled` marks words not zero."""
    for node in range(start, min(start + 64, len(bits))):
        last = 0  # Neighbouring triangles tend to share the same word.
        for other in range(node + 1):
            shared = bits[node, last] & bits[other, last]
            for group in range(0 if shared else filled.shape[1]):
                both = filled[node, group] & filled[other, group]
                while both and not shared:
                    lowest = both & (~both + np.uint64(1))
                    word = 64 * group + math.frexp(float(lowest))[1] - 1
                    shared, both = bits[node, word] & bits[other, word], both ^ lowest
                    last = word if shared else last
            if shared:
                joined[node, other >> 6] |= np.uint64(1) << np.uint64(other & 63)


@kernel
def _mirror(joined: Bits) -> None:
    for first in range(0, len(joined), 64):
        for other in range(min(first + 64, len(joined))):
            word = np.uint64(0)
            for node in range(first, min(first + 64, len(joined))):
                bit = joined[node, other >> 6] >> np.uint64(other & 63) & np.uint64(1)
                word |= bit << np.uint64(node - first)
            joined[other, first >> 6] |= word


@kernel
def _grow(
    bits: Bits, order: Ints, realisations: Ints, shares: Floats, left: Floats, common: Bits
) -> None:
    """Take each node that leaves the clique a place; a shared place makes it a clique too.

    A node that is not taken becomes −1 in `order`. `left` is what each realisation still needs.
    """
    for place in range(len(order)):
        node, shared = order[place], np.uint64(0)
        for word in range(len(common) if left[realisations[node]] > 0 else 0):
            shared |= common[word] & bits[node, word]
        if not shared:
            order[place] = -1
            continue
        for word in range(len(common)):
            common[word] &= bits[node, word]
        left[realisations[node]] -= shares[node]

"""First-order specular paths, exactly: mirror the source in each facet, and shade that beam."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import in_place, inlined, internal
from meshplan.core.paths import Bounces
from meshplan.rays.boxes import (
    NOWHERE_M,
    Box,
    Nearby,
    Point,
    ahead,
    boxes_around,
    boxes_from,
    find_nearby,
    in_ball,
    lanes_below,
    widened,
)
from meshplan.rays.facets import Facets
from meshplan.rays.fans import GROUP, Fans, Targets, source_of, strike
from meshplan.rays.lanes import LANES, ZERO, any_set, as_table, least, load, most, one, root
from meshplan.rays.points import hilbert_order
from meshplan.rays.shadows import (
    Shadows,
    Walls,
    Wedge,
    cast,
    closing_distance,
    hidden_spans,
    lit_stretch,
    mirror_shadows,
    shade,
    upright_spans,
)
from meshplan.rays.sightlines import Sightlines

_BATCH = 8192  # Paths listed between looks at which targets are already reached.
_SEAM_M = 1e-9  # A bounce on the seam between two facets belongs to both.
_SLACK_M = 0.01  # A facet this near to being useful is left to the exact test.
_BIT, _SOURCE, _TARGET, _FACET, _PAST_WALLS = range(5)


class MirrorTable(NamedTuple):
    """The facets that reflect, with neighbours together.

    Attributes:
        discs: lanes of each one's centre, normal and radius.
        spans: the rectangle around an upright one, and NaN for the rest.
    """

    corners: Floats
    normals: Floats
    materials: Ints
    discs: Floats
    spans: Floats
    boxes: Floats

    @classmethod
    def of(cls, facets: Facets) -> "MirrorTable":
        upright, rectangles = upright_spans(facets)
        spans, centres = np.full((len(facets.normals), 6), np.nan), facets.centres
        spans[upright] = rectangles
        order = hilbert_order(centres)
        order = order[np.argsort(np.isnan(spans[order, 0]), kind="stable")]
        discs = as_table(np.column_stack([centres, facets.normals, facets.radii])[order])
        corners = facets.corners[order]
        boxes = boxes_around(corners.reshape(-1, 3), corners.reshape(-1, 3), 4 * LANES)
        return cls(
            corners, facets.normals[order], facets.materials[order], discs, spans[order], boxes
        )


class _Beam(NamedTuple):
    """Attributes:
    height_m: of the source over the facet, or 0 if the beam is of no use.
    depth_m: walls end it by this distance from the image, along the facet's normal.
    shadows: how many are in it.
    in_doubt: those do not settle any path that they leave clear.
    """

    image: Point
    height_m: float
    depth_m: float
    path_m: float
    margin_m: float
    shadows: int
    in_doubt: bool


class _Room(NamedTuple):
    walls: Nearby
    mirrors: Nearby
    groups: Floats
    shadows: Shadows
    planes: Floats
    sides: Floats
    paths: Ints
    bounces: Floats


class Beams:
    def __init__(self, sightlines: Sightlines, mirrors: MirrorTable) -> None:
        self._sightlines, self._mirrors = sightlines, mirrors

    def reached(self, fans: Fans, ranges_m: Floats, path_m: float, wanted: Ints) -> Ints:
        """Of some pairs in range, those with a one-bounce path of at most `path_m`."""
        dark = wanted.copy()
        for paths, _ in self._paths(fans, ranges_m, path_m, dark, any_will_do=True):
            strike(dark, paths[:, _BIT].copy())
        return np.asarray(wanted ^ dark)

    def bounces(
        self, fans: Fans, ranges_m: Floats, path_m: float, wanted: Ints
    ) -> Iterator[tuple[Ints, Ints, Bounces]]:
        """Every such path's bit and target, in batches. A pair struck off gets no more."""
        for paths, points in self._paths(fans, ranges_m, path_m, wanted, any_will_do=False):
            bits, _, targets, facets, _ = paths.T.copy()
            normals, materials = self._mirrors.normals, self._mirrors.materials
            yield bits, targets, Bounces(points, normals.take(facets, 0), materials.take(facets))

    def _paths(
        self, fans: Fans, ranges_m: Floats, path_m: float, wanted: Ints, any_will_do: bool
    ) -> Iterator[tuple[Ints, Floats]]:
        sight, obstacles = self._sightlines, self._sightlines.obstacles
        walls, groups = obstacles.walls, int(np.diff(fans.starts).max(initial=0))
        room = _Room(
            Nearby.room_for(walls.boxes),
            Nearby.room_for(self._mirrors.boxes),
            np.empty((groups // LANES + 1, 6, LANES), np.float32),
            Shadows.room_for(walls),
            np.empty((5, 3)),
            np.empty((1, 3, LANES), np.float32),
            np.empty((_BATCH + groups * GROUP, 5), np.int64),
            np.empty((_BATCH + groups * GROUP, 3)),
        )
        open_sources, number, facet = sight.under_open_sky(fans.sources), 0, 0
        while number < len(fans.sources):
            number, facet, count = _list_paths(
                fans, ranges_m, float(path_m), open_sources, sight.targets, sight.open_sky, wanted,
                walls, self._mirrors, obstacles.tracer.lift_m,
                any_will_do and not obstacles.terrain, number, facet, room,
            )  # fmt: skip
            paths, points = room.paths[:count], room.bounces[:count]
            doubts = np.flatnonzero(paths[:, _PAST_WALLS] < (2 if obstacles.terrain else 1))
            clear = np.ones(count, np.bool_)
            for column, ends in ((_SOURCE, fans.sources), (_TARGET, sight.targets.points)):
                if len(doubts):
                    ends, sure = ends.take(paths[doubts, column], 0), paths[doubts, _PAST_WALLS] > 0
                    clear[doubts] = obstacles.clear(points.take(doubts, 0), ends, sure)
                    doubts = doubts[clear[doubts]]
            if clear.any():
                yield paths.compress(clear, 0), points.compress(clear, 0)


@in_place
def _list_paths(
    fans: Fans,
    ranges_m: Floats,
    path_m: float,
    open_sources: Bools,
    targets: Targets,
    open_sky: Ints,
    wanted: Ints,
    walls: Walls,
    mirrors: MirrorTable,
    lift_m: float,
    strikes: bool,
    first_source: int,
    first_facet: int,
    room: _Room,
) -> tuple[int, int, int]:
    """List a batch of paths that no wall is sure to block. Returns where to go on, and the count.

    If it `strikes`, a path that is sure to be clear is not listed, but strikes off its pair.
    """
    count, shadows, leaves = ZERO, room.shadows, room.shadows.leaves
    for number in range(first_source, len(fans.sources)):
        source, margin_m = source_of(fans, number), fans.margins_m[number]
        first_row, rows = fans.starts[number], fans.starts[number + 1] - fans.starts[number]
        box = _gather_groups(fans.groups, first_row, rows, wanted, targets, source, room.groups)
        if box[3] < 0:
            continue
        range_m, longest_m = widened(ranges_m[number], margin_m), widened(path_m, margin_m)
        radius_m, held = (range_m + longest_m) / 2, ZERO
        near_walls = find_nearby(walls.boxes, source, radius_m, room.walls)
        for near in range(find_nearby(mirrors.boxes, source, radius_m, room.mirrors)):
            leaf = room.mirrors.numbers[near]
            likely = _facing(mirrors.discs, leaf, source, box, range_m, walls.solid, margin_m)
            likely &= lanes_below(len(mirrors.normals), leaf)
            if number == first_source:
                likely &= ~lanes_below(first_facet, leaf)
            while likely:
                facet = leaf * LANES + trailing_zeros(likely)
                likely &= likely - 1
                if count >= _BATCH:
                    return number, facet, count
                held, beam = _open_beam(
                    mirrors, facet, source, box, range_m, longest_m, lift_m, margin_m, walls,
                    room.walls, near_walls, shadows, held, room.planes, room.sides,
                )  # fmt: skip
                trusted = 0xFFFF * (open_sources[number] and not beam.in_doubt)
                for block in range((rows + LANES - 1) >> 4 if beam.height_m else 0):
                    lit = _in_beam(boxes_from(beam.image, room.groups, block), beam, room.sides)
                    lit &= lanes_below(rows, block)
                    while lit:
                        row = first_row + block * LANES + trailing_zeros(lit)
                        lit &= lit - 1
                        group = fans.groups[row]
                        live = _light(beam, room.sides, targets, group, wanted[row], shadows)
                        while live:
                            slot = trailing_zeros(live)
                            live &= live - 1
                            sure = trusted & open_sky[group, slot] & ~leaves[1, slot]
                            bit, target = row * GROUP + slot * LANES, group * GROUP + slot * LANES
                            count, struck = _note_paths(
                                beam, room, count, leaves[0, slot], sure, strikes, targets.points,
                                (bit, number, target, facet), lift_m, path_m,
                            )  # fmt: skip
                            wanted[row, slot] &= ~struck
    return len(fans.sources), 0, count


@inlined
def _light(
    beam: _Beam, sides: Floats, targets: Targets, group: int, wanted: Ints, shadows: Shadows
) -> int:
    """The leaves of a group that a beam may reach. Their targets are in `shadows.leaves`."""
    image, lanes, leaves, live = beam.image, targets.lanes, shadows.leaves, ZERO
    touched = _in_beam(boxes_from(image, targets.leaf_boxes, group), beam, sides) & any_set(wanted)
    while touched:
        slot = trailing_zeros(touched)
        touched &= touched - 1
        leaf = group * LANES + slot
        x, y = load(lanes, leaf, 0) - image[0], load(lanes, leaf, 1) - image[1]
        z = load(lanes, leaf, 2) - image[2]
        depth = x * one(sides, 0, 0) + y * one(sides, 0, 1) + z * one(sides, 0, 2)
        inside = least(depth - beam.height_m, beam.depth_m - depth)
        for side in range(1, 5):
            toward = x * one(sides, side, 0) + y * one(sides, side, 1) + z * one(sides, side, 2)
            inside = least(inside, toward)
        leaves[0, slot], leaves[1, slot] = wanted[slot] & (inside > -beam.margin_m), 0
        live |= int(leaves[0, slot] != 0) << slot
    if live and beam.shadows:
        return shade(shadows, beam.shadows, image, beam.margin_m, targets, group, live)
    return live


@inlined
def _note_paths(
    beam: _Beam,
    room: _Room,
    count: int,
    left: int,
    sure: int,
    strikes: bool,
    points: Floats,
    first: tuple[int, int, int, int],
    lift_m: float,
    path_m: float,
) -> tuple[int, int]:
    """List the paths to the targets `left` in a leaf that float64 finds in the beam.

    `first` is the path of the leaf's first lane. Returns the new count, and the lanes to strike.
    """
    (sx, sy, sz), planes, paths, struck = beam.image, room.planes, room.paths, ZERO
    nx, ny, nz = planes[0, 0], planes[0, 1], planes[0, 2]
    while left:
        lane = trailing_zeros(left)
        left &= left - 1
        target = first[_TARGET] + lane
        x, y, z = points[target, 0] - sx, points[target, 1] - sy, points[target, 2] - sz
        depth_m = x * nx + y * ny + z * nz
        valid = (depth_m - beam.height_m > lift_m) & (x * x + y * y + z * z <= path_m * path_m)
        for side in range(1, 5):
            valid &= x * planes[side, 0] + y * planes[side, 1] + z * planes[side, 2] >= -_SEAM_M
        if valid and strikes and sure >> lane & 1:
            struck |= 1 << lane
        elif valid:
            along = beam.height_m / depth_m
            room.bounces[count, 0] = sx + along * x + lift_m * nx
            room.bounces[count, 1] = sy + along * y + lift_m * ny
            room.bounces[count, 2] = sz + along * z + lift_m * nz
            paths[count, _BIT], paths[count, _TARGET] = first[_BIT] + lane, target
            paths[count, _SOURCE], paths[count, _FACET] = first[_SOURCE], first[_FACET]
            paths[count, _PAST_WALLS] = sure >> lane & 1
            count += 1
    return count, struck


@internal
def _gather_groups(
    groups: Ints,
    first_row: int,
    rows: int,
    wanted: Ints,
    targets: Targets,
    source: Point,
    boxes: Floats,
) -> Box:
    """Copy a fan's boxes. Returns one around its wanted targets, as placed from the source."""
    west = south = low = NOWHERE_M
    east = north = high = -NOWHERE_M
    parts = targets.leaf_boxes
    for row in range(rows):
        group, empty = groups[first_row + row], True
        for slot in range(LANES):
            if wanted[first_row + row, slot]:
                x, y, z = parts[group, 0, slot], parts[group, 1, slot], parts[group, 2, slot]
                wide, deep, tall = (
                    parts[group, 3, slot],
                    parts[group, 4, slot],
                    parts[group, 5, slot],
                )
                west, south, low = min(west, x - wide), min(south, y - deep), min(low, z - tall)
                east, north, high = max(east, x + wide), max(north, y + deep), max(high, z + tall)
                empty = False
        for field in range(6):
            boxes[row >> 4, field, row & 15] = targets.group_boxes[group >> 4, field, group & 15]
        if empty:
            boxes[row >> 4, 0, row & 15] = NOWHERE_M
    return (
        (west + east) / 2 - source[0], (south + north) / 2 - source[1],
        (low + high) / 2 - source[2], (east - west) / 2, (north - south) / 2, (high - low) / 2,
    )  # fmt: skip


@inlined
def _facing(
    discs: Floats, leaf: int, source: Point, box: Box, range_m: float, solid: bool, margin_m: float
) -> int:
    """The lanes whose facet may bounce to a target in a box and in range."""
    x, y = source[0] - load(discs, leaf, 0), source[1] - load(discs, leaf, 1)
    z, slack_m = source[2] - load(discs, leaf, 2), margin_m + _SLACK_M
    nx, ny, nz = load(discs, leaf, 3), load(discs, leaf, 4), load(discs, leaf, 5)
    height = x * nx + y * ny + z * nz
    facing: int = least(height, height + ahead(box, nx, ny, nz)) > -slack_m
    if not solid:
        facing |= least(0.0 - height, ahead(box, 0.0 - nx, 0.0 - ny, 0.0 - nz) - height) > -slack_m
    # From the image, the range is a cone. This is how wide that is at the facet's plane, squared.
    squared, height = range_m * range_m, abs(height) + slack_m
    width = least(squared / most(4.0 - squared / (height * height), 0.0), squared)
    x, y, z = y * nz - z * ny, z * nx - x * nz, x * ny - y * nx
    reach = root(width) + load(discs, leaf, 6) + slack_m
    return int(facing & (x * x + y * y + z * z < reach * reach))


@internal
def _open_beam(
    mirrors: MirrorTable,
    facet: int,
    source: Point,
    box: Box,
    range_m: float,
    path_m: float,
    lift_m: float,
    margin_m: float,
    walls: Walls,
    nearby: Nearby,
    near: int,
    shadows: Shadows,
    held: int,
    planes: Floats,
    sides: Floats,
) -> tuple[int, _Beam]:
    """Fill in a facet's beam as placed from the image: its shadows, and five inward normals.

    Those are the facet's and its edges' in `planes`, and in `sides` of the stretch that is lit.
    The shadows that hid the last facet are `held`, as they often hide the next one too.
    """
    corners, span, (sx, sy, sz) = mirrors.corners, mirrors.spans[facet], source
    nx, ny, nz = mirrors.normals[facet, 0], mirrors.normals[facet, 1], mirrors.normals[facet, 2]
    height = nx * (sx - corners[facet, 0, 0]) + ny * (sy - corners[facet, 0, 1])
    height += nz * (sz - corners[facet, 0, 2])
    count, in_doubt, depth_m = ZERO, True, path_m
    useless = _Beam(source, 0.0, depth_m, path_m, margin_m, count, in_doubt)
    if (height if walls.solid else abs(height)) <= lift_m:
        return held, useless
    side = 1.0 if height > 0 else -1.0
    nx, ny, nz, height = side * nx, side * ny, side * nz, side * height
    image = (sx - 2 * height * nx, sy - 2 * height * ny, sz - 2 * height * nz)
    wedge = (0.0, 0.0, 0.0, 0.0)
    if np.isfinite(span[0]):
        ax, ay, bx, by = span[0] - sx, span[1] - sy, span[2] - sx, span[3] - sy
        if side > 0:  # Anticlockwise.
            ax, ay, bx, by = bx, by, ax, ay
        # How far in front of the facet the targets can be, and so how far along a path it bounces.
        middle = height + box[0] * nx + box[1] * ny
        spread = box[3] * abs(nx) + box[4] * abs(ny) + margin_m
        nearest = max(middle - spread, height - range_m, 0.0)
        farthest = min(middle + spread, height + range_m, path_m - height)
        if farthest < nearest:
            return held, useless
        soonest, latest = height / (height + farthest), height / (height + nearest)
        aside = max(ax * ny - ay * nx, by * nx - bx * ny, 0.0)
        first_m = np.sqrt(height * height + aside * aside)
        soonest = max(soonest, first_m / path_m)
        low, high, slack_m = box[2] - box[5], box[2] + box[5], margin_m + _SLACK_M
        low_m = max(span[4] - sz, min(soonest * low, latest * low) - slack_m)
        high_m = min(span[5] - sz, max(soonest * high, latest * high) + slack_m)
        if low_m > high_m or soonest > latest or aside > latest * range_m + slack_m:
            return held, useless
        floor_m = min(low, 0.0) - slack_m
        window = (ax, ay, bx, by, low_m, high_m, floor_m)
        # Walls in the facet's own plane are left out, as a ray's first millimetre is.
        behind_m, last_m = height - margin_m / 2, np.sqrt(max(ax * ax + ay * ay, bx * bx + by * by))
        begins, stops = 0.0, 1.0
        for attempt in range(held == 0, 2):
            if attempt:
                held, in_doubt = cast(
                    walls, nearby, near, source, last_m + margin_m, _wedge(ax, ay, bx, by),
                    (nx, ny, behind_m), margin_m, shadows.table, ZERO,
                )  # fmt: skip
            found = hidden_spans(shadows, held, window, 1 - attempt, margin_m)
            begins, stops = lit_stretch(shadows.spans, found, window)
            if begins >= stops:
                return held, useless
        count, held = held, ZERO
        mirror_shadows(shadows.table, count, nx, ny)
        ax, ay = ax + 2 * height * nx, ay + 2 * height * ny
        dx, dy = bx + 2 * height * nx - ax, by + 2 * height * ny - ay
        window = (
            ax + stops * dx,
            ay + stops * dy,
            ax + begins * dx,
            ay + begins * dy,
            low_m,
            high_m,
            floor_m,
        )
        spare = slack_m / np.sqrt(dx * dx + dy * dy)
        begins, stops = begins - spare, stops + spare
        wedge = _wedge(ax + stops * dx, ay + stops * dy, ax + begins * dx, ay + begins * dy)
        count = cast(
            walls, nearby, near, image, min(path_m, 2 * height + range_m), wedge,
            (nx, ny, behind_m - 2 * height), margin_m, shadows.table, count,
        )[0]  # fmt: skip
        found = hidden_spans(shadows, count, window, ZERO, margin_m)
        depth_m = min(closing_distance(shadows.spans, found, window) * height * 1.01, path_m)
    planes[0, 0], planes[0, 1], planes[0, 2] = nx, ny, nz
    sides[0, 0, 0], sides[0, 1, 0], sides[0, 2, 0], narrowed = (
        nx,
        ny,
        nz,
        2 * (wedge[0] == wedge[1] == 0),
    )
    for edge in range(4):
        start, end = corners[facet, edge], corners[facet, (edge + 1) & 3]
        ax, ay, az = start[0] - image[0], start[1] - image[1], start[2] - image[2]
        dx, dy, dz = end[0] - start[0], end[1] - start[1], end[2] - start[2]
        x, y, z = ay * dz - az * dy, az * dx - ax * dz, ax * dy - ay * dx
        scale = side / (np.sqrt(x * x + y * y + z * z) + 1e-30)
        x, y, z = x * scale, y * scale, z * scale
        planes[edge + 1, 0], planes[edge + 1, 1], planes[edge + 1, 2] = x, y, z
        if dx == dy == 0 and narrowed < 2:  # An upright edge gives way to a side of the wedge.
            x, y, narrowed = wedge[2 * narrowed], wedge[2 * narrowed + 1], narrowed + 1
        sides[0, 0, edge + 1], sides[0, 1, edge + 1], sides[0, 2, edge + 1] = x, y, z
    return held, _Beam(image, height, depth_m, path_m, margin_m, count, in_doubt)


@inlined
def _wedge(ax: float, ay: float, bx: float, by: float) -> Wedge:
    """From one direction anticlockwise to another."""
    a, b = 1 / np.sqrt(ax * ax + ay * ay), 1 / np.sqrt(bx * bx + by * by)
    return -ay * a, ax * a, by * b, -bx * b


@inlined
def _in_beam(box: Box, beam: _Beam, sides: Floats) -> int:
    x, y, z = one(sides, 0, 0), one(sides, 0, 1), one(sides, 0, 2)
    farthest, middle = ahead(box, x, y, z), box[0] * x + box[1] * y + box[2] * z
    inside = least(farthest - beam.height_m, farthest - middle - middle + beam.depth_m)
    for side in range(1, 5):
        x, y, z = one(sides, side, 0), one(sides, side, 1), one(sides, side, 2)
        inside = least(inside, ahead(box, x, y, z))
    return int((inside > -beam.margin_m) & in_ball(box, beam.path_m))

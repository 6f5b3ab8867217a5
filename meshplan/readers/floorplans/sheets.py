"""What is on a sheet beside one floor: its frame, other storeys and other drawings."""

import math

import numpy as np
import shapely

from meshplan.core.arrays import Bools
from meshplan.core.errors import InputError, some
from meshplan.core.notes import Notes
from meshplan.core.shapes import Shapes, polygons_of
from meshplan.readers.floorplans.floors import Floor
from meshplan.readers.floorplans.linework import faces_of, filled, lines_of, segments_of, span_of
from meshplan.readers.floorplans.strokes import Stroke, shapes_of
from meshplan.readers.floorplans.swings import Swings

_STOREY_M = 2.3
_PICK = "Pick one by its number, with indoor.drawing in a --config file."
_MINOR = 0.2  # Of the largest drawing's area: a shed, a key plan or a detail.


def in_frame(shapes: Shapes, swings: Swings, named: bool) -> Bools:
    """Which lines are the sheet's frame and title block. In any unit.

    A frame is an upright rectangle with a drawing afloat in it. So is a hall with a core, and so
    the frame must also have a title block, a paper's proportions, or doors only within it.
    Among lines that are `named` as walls it needs the title block and the doors, and more.
    """
    lines, slack = lines_of(shapes)[0], span_of(shapes) * 1e-4
    found = np.zeros(len(shapes), np.bool_)
    long = lines[shapely.length(lines) > 100 * slack]
    faces = faces_of(
        lines_of(shapely.union_all(long, grid_size=10 ** math.floor(math.log10(slack))))[0]
    )
    wholes = filled(polygons_of(shapely.union_all(faces))[0])
    for face in faces[shapely.get_num_interior_rings(faces) > 0]:
        shell, holes = filled(face), shapely.polygons(list(face.interiors))
        content = shapely.area(holes).sum() / shell.area
        whole = wholes[shapely.intersects(wholes, face.point_on_surface())][0]
        is_sheet = whole.area > 0.99 * whole.envelope.area and shell.area > 0.6 * whole.area
        if not is_sheet or not 0.04 < content < 0.7:
            continue
        inside = shapely.within(shapes, shell.buffer(-3 * slack, join_style="mitre"))
        hinges = shapely.points(swings.hinges)
        if shapely.dwithin(hinges, shell.boundary, 0.02 * span_of(shell)).any():
            continue
        west, south, east, north = whole.bounds
        long_side, short_side = sorted((east - west, north - south), reverse=True)
        is_paper = abs(long_side / short_side - math.sqrt(2)) < 0.004
        is_paper &= len(segments_of(shapes[inside])[0]) > 4 * len(holes)  # Not mere boxes.
        cells = faces[shapely.within(faces, whole) & ~shapely.within(faces, shell)]
        cells = cells[shapely.get_num_interior_rings(cells) == 0]
        corner = shapely.Point(east, south)
        has_title = content > 0.1 and shapely.dwithin(cells, corner, 0.06 * long_side).any()
        is_bare = whole.exterior.intersection(shell.buffer(slack)).length > 0.5 * whole.length
        has_doors = shapely.within(hinges, shell).any()
        if named:
            is_frame = has_title and has_doors and (is_paper or (is_bare and len(cells) > 2))
        else:
            is_frame = is_paper or (has_title and (is_bare or len(cells) > 1))
            is_frame |= is_bare and has_doors
        if is_frame:
            afloat = shapely.dwithin(shapes, shapely.multipolygons(holes), 3 * slack)
            found |= shapely.intersects(shapes, whole.buffer(slack)) & ~inside & ~afloat
    return found


def storeys(walls: list[Stroke], metres: float) -> list[float]:
    """The height of each floor that the walls of a 3D model stand on, the lowest first."""
    standing = [each for each in walls if (each.top - each.base) * metres > 1.8]
    if not standing:
        return [min((each.base for each in walls), default=0.0)]
    bases, which = np.unique([each.base for each in standing], return_inverse=True)
    lengths = np.bincount(which, shapely.length(shapes_of(standing)))
    levels: list[float] = []
    for base in bases[lengths > 0.15 * lengths.max()]:
        if not levels or (base - levels[-1]) * metres > _STOREY_M:
            levels.append(float(base))
    return levels


def chosen_storey(levels: list[float], told: int | None, metres: float, where: str) -> int:
    listing = some((f"({n}) at {level * metres:.3g} m" for n, level in enumerate(levels, 1)), 12)
    if told is None:
        raise InputError(f"{where}: holds {len(levels)} storeys: {listing}. {_PICK}")
    return checked_number(told, len(levels), listing, where)


def on_storey(
    strokes: list[Stroke], levels: list[float], number: int, metres: float
) -> list[Stroke]:
    own = np.searchsorted(np.add(levels[1:], -0.1 / metres), [each.base for each in strokes])
    return [each for each, storey in zip(strokes, own, strict=True) if storey == number]


def reading_order(outlines: Shapes) -> list[int]:
    """Row by row from the top, and from the left within a row."""
    west, south, _, north = shapely.bounds(outlines).T
    rows, row, floor = np.zeros(len(outlines)), 0, math.inf
    for number in np.argsort(-north, kind="stable"):
        if north[number] <= floor:
            row, floor = row + 1, south[number]
        rows[number] = row
    return list(np.lexsort((west, rows)))


def chosen_drawing(
    floors: list[Floor], told: int | None, stacked: bool, where: str, notes: Notes
) -> int:
    """Its place in the list: the user's choice, or the only one that looks like a main plan."""
    listing = listed([each.footprint for each in floors], [each.area_m2 for each in floors])
    if told is not None:
        return checked_number(told, len(floors), listing, where)
    largest_m2 = max(each.area_m2 for each in floors)
    main = [number for number, each in enumerate(floors) if each.area_m2 > _MINOR * largest_m2]
    main = [number for number in main if floors[number].has_doors] or main
    if stacked:  # The user's number has picked the storey.
        main = [max(main, key=lambda number: floors[number].area_m2)]
    if len(main) > 1:
        raise InputError(f"{where}: holds {len(floors)} drawings: {listing}. {_PICK}")
    if len(floors) > 1:
        notes.warn(
            f"Only drawing {main[0] + 1} of {len(floors)} is planned: {listing}. "
            "Set indoor.drawing to pick another."
        )
    return main[0]


def checked_number(told: int, count: int, listing: str, where: str) -> int:
    if told > count:
        raise InputError(f"{where}: indoor.drawing is {told}, but it holds only: {listing}.")
    return told - 1


def listed(outlines: Shapes, areas_m2: list[float]) -> str:
    return some(
        (
            f"({number}) {area_m2:,.0f} m² at {outline.centroid.x:.0f}, {outline.centroid.y:.0f} m"
            for number, (outline, area_m2) in enumerate(zip(outlines, areas_m2, strict=True), 1)
        ),
        12,
    )

"""A room as prisms, and as a scene that the rest of meshplan can trace, save and show."""

import geopandas as gpd
import numpy as np
import shapely

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.notes import Notes
from meshplan.core.shapes import polygons_of
from meshplan.planners.indoor.room import FIXED, Room
from meshplan.rays.tracer import Tracer
from meshplan.readers.source import Source
from meshplan.scene.extrusion import extrude
from meshplan.scene.frame import Frame
from meshplan.scene.heights import FROM_TAG
from meshplan.scene.layout import Layout
from meshplan.scene.model import Scene
from meshplan.scene.prisms import Prisms

_WALL_M = 0.1


def _solids(room: Room, realisation: int) -> gpd.GeoDataFrame:
    """The walls, the fixed obstacles and those of this realisation."""
    # A band round the outside of the room, and the whole of each hole in it.
    filled = shapely.polygons(shapely.get_exterior_ring(polygons_of(room.outline)[0]))
    walls = shapely.union_all(filled).buffer(_WALL_M, join_style="mitre").difference(room.outline)
    there = [each for each in room.obstacles if each.realisation in (FIXED, realisation)]
    shapes, owner = polygons_of([walls, *(each.outline for each in there)])
    names = np.array(["walls", *(each.name for each in there)], object)[owner]
    tops_m = np.minimum([np.inf, *(each.height_m for each in there)], room.ceiling_m)[owner]
    table = {
        "building": owner,
        "id": names,
        "name": names,
        "kind": np.where(owner, "obstacle", "wall"),
        "base_m": 0.0,
        "top_m": tops_m,
        "height_from": FROM_TAG,
        "open": False,
        "material": "",
    }
    return gpd.GeoDataFrame(table, geometry=shapes)


def scene_of(room: Room, source: Source, notes: Notes) -> Scene:
    """The walls and the fixed obstacles, open at the top so that a viewer can look in."""
    solids = _solids(room, FIXED)
    mesh, _ = extrude(solids)
    layout = Layout(
        frame=Frame(None),
        area=room.outline,
        built=Prisms(solids),
        materials=np.full(len(mesh.faces), "", object),
        source=source,
        facts={"buildings": None, "guessed_heights": 0},
        notes=notes,
    )
    return Scene(mesh, layout)


class Rays:
    """Lines of sight on Embree, past what is drawn in the room."""

    def __init__(self, room: Room) -> None:
        self._room = room
        self._tracers: dict[int, Tracer] = {}

    def clear(self, aps: Floats, points: Floats, realisations: Ints) -> Bools:
        """Pair by pair: is the (n, 3) point in range and in sight of the (n, 2) access point?"""
        room = self._room
        clear = np.linalg.norm(aps - points[:, :2], axis=1) <= room.range_m * (1 + 1e-9)
        # A hair below the top of whatever reaches their height, which would else be grazed.
        starts = np.c_[aps, np.full(len(aps), room.ap_height_m - 1e-3)]
        for number in np.unique(realisations).tolist():
            if number not in self._tracers:
                mesh, _ = extrude(_solids(room, number))
                self._tracers[number] = Tracer(np.asarray(mesh.vertices), np.asarray(mesh.faces))
            tracer, rows = self._tracers[number], clear & (realisations == number)
            clear[rows] = tracer.clear(starts[rows] - tracer.origin, points[rows] - tracer.origin)
        return np.asarray(clear)

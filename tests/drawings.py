"""CAD floor plans as people draw them, made here so that their right reading is known."""

from itertools import pairwise

import ezdxf
import shapely
from shapely import affinity

from meshplan.core.notes import Notes
from meshplan.planners.indoor.load import read_room
from meshplan.settings import combine

# A flat, in metres: a living room, and two rooms off it.
ROOMS = [shapely.box(0, 0, 6, 7), shapely.box(6.1, 0, 10, 3), shapely.box(6.1, 3.1, 10, 7)]
FLAT_M2 = sum(room.area for room in ROOMS)
DOORWAYS = [shapely.box(6, 1, 6.1, 1.9), shapely.box(6, 5, 6.1, 5.9), shapely.box(2, -0.3, 2.9, 0)]
WINDOWS = [shapely.box(1, 7, 4, 7.3), shapely.box(7, 7, 9, 7.3)]
WALLS = shapely.box(-0.3, -0.3, 10.3, 7.3).difference(shapely.union_all(ROOMS + DOORWAYS + WINDOWS))
LAYERS = {"wall": "A-WALL", "door": "A-DOOR", "window": "A-GLAZ", "furniture": "A-FURN"}


class Drawing:
    """Shapes are given in metres, and drawn in units of `unit_m` about `origin`."""

    def __init__(self, folder, insunits=6, unit_m=1.0, name="plan.dxf"):
        self.document = ezdxf.new(units=insunits)
        self.space, self.path = self.document.modelspace(), folder / name
        self.unit_m, self.origin, self.turn_deg = unit_m, (0, 0), 0

    def points(self, shape):
        shape = affinity.translate(affinity.rotate(shape, self.turn_deg, (0, 0)), *self.origin)
        return (shapely.get_coordinates(shape) / self.unit_m).tolist()

    def outline(self, shape, layer, **attributes):
        for ring in shapely.get_rings(shapely.get_parts(shape)):
            points = self.points(ring)[:-1]
            self.space.add_lwpolyline(points, close=True, dxfattribs={"layer": layer, **attributes})

    def box(self, west, south, east, north, layer, **attributes):
        self.outline(shapely.box(west, south, east, north), layer, **attributes)

    def line(self, *corners, layer):
        points = self.points(shapely.LineString(corners))
        for start, end in pairwise(points):
            self.space.add_line(start, end, {"layer": layer})

    def hatch(self, shape, layer):
        hatch = self.space.add_hatch(dxfattribs={"layer": layer})
        for ring in shapely.get_rings(shapely.get_parts(shape)):
            hatch.paths.add_polyline_path(self.points(ring))

    def swing(self, hinge, shut_deg, layer):
        tip = affinity.rotate(shapely.Point(hinge[0], hinge[1] + 0.9), shut_deg, hinge)
        self.line(hinge, tip.coords[0], layer=layer)
        start = shut_deg + self.turn_deg
        (centre,) = self.points(shapely.Point(hinge))
        self.space.add_arc(
            centre, 0.9 / self.unit_m, start, start + 90, dxfattribs={"layer": layer}
        )

    def walls(self, layer, style="lines"):
        if style == "outlines":
            self.outline(WALLS, layer)
        elif style == "hatch":
            self.hatch(WALLS, layer)
        for ring in shapely.get_rings(shapely.get_parts(WALLS)) if "lines" in style else ():
            for ends in pairwise(ring.coords):
                if style != "open lines" or shapely.LineString(ends).length > 0.31:
                    self.line(*ends, layer=layer)

    def flat(self, layers=LAYERS, style="lines"):
        self.walls(layers["wall"], style)
        for hinge, shut_deg in (((6, 1), 90), ((6, 5), 90), ((2, 0), 0)):
            self.swing(hinge, shut_deg, layers["door"])
        for west, _, east, _ in shapely.bounds(WINDOWS):
            for y in (7, 7.15, 7.3):
                self.line((west, y), (east, y), layer=layers["window"])
        self.box(2, 3, 3.8, 3.9, layers["furniture"])
        self.box(7.5, 4, 9.1, 6, layers["furniture"])
        return self

    def saved(self):
        self.document.saveas(self.path)
        return self.path

    def read(self, **indoor):
        """The room, and all that was said of it."""
        notes, settings = Notes(), combine(("", {"client_height": 1, "indoor": indoor}))
        room, _ = read_room(self.saved(), settings, notes)
        return room, " ".join(notes.sentences())


def room_areas(room):
    return sorted(round(each.area, 1) for each in shapely.get_parts(room.floors[0]))

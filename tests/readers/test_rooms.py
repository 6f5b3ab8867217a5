import math

import ezdxf
import pytest
import shapely
from shapely import affinity

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.planners.indoor.load import read_aps, read_room
from meshplan.settings import combine
from tests.rooms import feature, write_room

OUTLINE, CABINET = shapely.box(0, 0, 12, 8), shapely.box(2, 2, 3, 4)
ROOM = feature("room", OUTLINE, height_m=3)


def read(source, **settings):
    notes = Notes()
    room, _ = read_room(source, combine(("", {"client_height": 1, **settings})), notes)
    return room, " ".join(notes.sentences())


def test_geojson_gives_heights_realisations_and_clients(tmp_path):
    path = write_room(
        tmp_path / "room.geojson",
        feature("Room", OUTLINE.difference(shapely.box(8, 3, 9, 4)), height_m="2,7 m"),
        feature("obstacle", CABINET, height_m=1.8),
        feature("obstacle", shapely.box(5, 5, 6, 6), realisation=10),
        feature("obstacle", shapely.box(6, 5, 7, 6), realization=2.0),
        feature("client", shapely.Point(2.5, 3), height_m=1.9),
        feature("client", shapely.Point(12, 1), id="wall"),
    )
    room, told = read(path)
    assert (room.outline.area, room.ceiling_m, room.realisations, told) == (
        95,
        2.7,
        ("2", "10"),
        "",
    )
    heights = [(each.height_m, each.realisation) for each in room.obstacles]
    assert heights == [(1.8, -1), (math.inf, 1), (math.inf, 0)]
    assert room.clients.ravel() == pytest.approx([2.5, 3, 1.9, 11.999, 1, 1])
    assert room.client_names == ("client-1", "wall")


def test_millimetres_are_noticed_and_said(tmp_path):
    room_mm, cabinet_mm = (affinity.scale(s, 1000, 1000, origin=(0, 0)) for s in (OUTLINE, CABINET))
    path = write_room(
        tmp_path / "room.geojson",
        feature("room", room_mm, height_m=2800),
        feature("obstacle", cabinet_mm, height_m=1.8),
    )
    room, told = read(path)
    assert room.outline.equals(OUTLINE)
    assert (room.ceiling_m, room.obstacles[0].height_m) == pytest.approx((2.8, 1.8))
    assert "taken to be mm" in told


def test_doubtful_units_are_asked_for(tmp_path):
    path = write_room(tmp_path / "room.geojson", feature("room", shapely.box(0, 0, 1200, 800)))
    with pytest.raises(InputError, match="--units"):
        read(path)
    room, told = read(path, indoor={"units": "cm"})
    assert room.outline.equals(OUTLINE)
    assert "guessed as 3 m" in told


def test_obstacles_are_cut_to_the_room_and_cracks_are_not_floor(tmp_path):
    path = write_room(
        tmp_path / "room.geojson",
        ROOM,
        feature("obstacle", shapely.box(11, 1, 13, 2)),
        feature("obstacle", shapely.box(20, 1, 21, 2), id="shed"),
        feature("obstacle", shapely.box(0.004, 1, 1, 3)),
    )
    room, told = read(path)
    assert len(room.obstacles) == 2
    assert room.floors[0].area == pytest.approx(96 - 1 - 2, abs=1e-4)
    assert "feature 3 (shed)" in told
    assert "narrower than 0.01 m" in told


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (
            [feature("room", shapely.Polygon([(0, 0), (12, 8), (12, 0), (0, 8)]))],
            "feature 1: the outline crosses itself near 6, 4",
        ),
        (
            [
                ROOM,
                feature("obstacle", CABINET, id="tall", height_m=2),
                feature("client", CABINET.centroid),
            ],
            "feature 3: the client, at 1 m, is inside obstacle tall. Move it, or give it a height",
        ),
        ([ROOM, feature("client", shapely.Point(13, 1))], "feature 2: the client is outside"),
        ([ROOM, feature("client", CABINET)], "must be a point"),
        ([ROOM, feature("sofa", CABINET)], "its kind is 'sofa'"),
        ([ROOM, feature("obstacle", CABINET, height_m="tall")], "height_m is 'tall'"),
        ([ROOM, feature("obstacle", CABINET, realisation=[1, 2])], "several realisations"),
        ([ROOM, feature("obstacle", OUTLINE)], "fill the whole room"),
        ([feature("obstacle", CABINET)], "has no room"),
        ([feature("room", OUTLINE, height_m=0.8)], "not above the clients"),
        ([feature("room", shapely.box(24.94, 60.17, 24.9402, 60.1701))], "longitude and latitude"),
    ],
)
def test_a_bad_room_is_explained(tmp_path, features, message):
    with pytest.raises(InputError, match=message) as caught:
        read(write_room(tmp_path / "bad.geojson", *features))
    assert "bad.geojson" in str(caught.value)


def drawing(units):
    document = ezdxf.new()
    document.units = units
    return document, document.modelspace()


def rectangle(space, west, south, east, north, **attributes):
    corners = [(west, south), (east, south), (east, north), (west, north)]
    space.add_lwpolyline(corners, close=True, dxfattribs=attributes)


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_dxf_layers_blocks_and_units(tmp_path, form):
    document, space = drawing(ezdxf.units.MM)
    rectangle(space, 0, 0, 12000, 8000, layer="ROOM", thickness=2700)
    rectangle(space, 8000, 3000, 9000, 4000, layer="ROOM")
    rectangle(document.blocks.new("cabinet"), 0, 0, 1000, 2000)
    space.add_blockref("cabinet", (4000, 2000), {"layer": "A-FURN_h1.8", "rotation": 90})
    space.add_circle((6000, 6000), 500, {"layer": "obstacle_r2"})
    space.add_point((1000, 1000, 800), {"layer": "clients"})
    rectangle(space, 100, 100, 900, 900, layer="lighting")
    document.layers.add("furniture-old").off()
    rectangle(space, 100, 100, 900, 900, layer="furniture-old")
    document.saveas(tmp_path / "plan.dxf", fmt=form)

    room, told = read(tmp_path / "plan.dxf")
    assert (room.outline.area, room.ceiling_m) == pytest.approx((96, 2.7))
    shapes = {round(each.outline.area, 1): each for each in room.obstacles}
    assert set(shapes) == {1.0, 2.0, 0.8}
    assert shapes[2.0].outline.bounds == pytest.approx((2, 2, 4, 3))
    assert (shapes[2.0].height_m, shapes[0.8].realisation, room.realisations) == (1.8, 0, ("2",))
    assert room.clients.ravel() == pytest.approx([1, 1, 0.8])
    assert "ignored layer lighting" in told


def test_dxf_of_loose_wall_lines_gives_their_inner_face(tmp_path):
    document, space = drawing(ezdxf.units.M)  # Which is wrong, as it often is.
    for ring in (
        shapely.box(0, 0, 12000, 8000).exterior,
        shapely.box(-200, -200, 12200, 8200).exterior,
    ):
        for start, (x, y) in zip(ring.coords, ring.coords[1:], strict=False):
            space.add_line(start, (x + 0.3, y), {"layer": "A-WALL"})
    space.add_line((6000, 0), (6000, 3000), {"layer": "A-WALL"})
    document.saveas(tmp_path / "plan.dxf")
    room, told = read(tmp_path / "plan.dxf")
    assert room.outline.area == pytest.approx(96, abs=0.01)
    assert [round(each.outline.area, 1) for each in room.obstacles] == [0.3]
    assert "no room layer" in told
    assert "not m as the file says" in told


def test_dxf_with_padded_lines_reads_the_same(tmp_path):
    document, space = drawing(ezdxf.units.M)
    rectangle(space, 0, 0, 12, 8, layer="room")
    document.saveas(path := tmp_path / "plan.dxf")
    path.write_bytes(path.read_bytes().replace(b"\n", b"  \r"))
    assert read(path)[0].outline.equals(OUTLINE)


def test_a_dxf_without_a_room_is_explained(tmp_path):
    document, space = drawing(ezdxf.units.M)
    space.add_line((0, 0), (5, 0))
    document.saveas(tmp_path / "open.dxf")
    with pytest.raises(InputError, match=r"open\.dxf: has no closed outline"):
        read(tmp_path / "open.dxf")
    (tmp_path / "junk.dxf").write_text("not a drawing\nat all\n")
    with pytest.raises(InputError, match=r"junk\.dxf: is damaged"):
        read(tmp_path / "junk.dxf")


def test_own_access_points_are_checked(tmp_path):
    room, _ = read(None, size="12x8")
    (tmp_path / "aps.csv").write_text("id;x;y\nleft;3,5;4\nright;12;4\n")
    points, names, height_m = read_aps(tmp_path / "aps.csv", room, Notes())
    assert points.ravel() == pytest.approx([3.5, 4, 12, 4])
    assert (names, height_m) == (["left", "right"], None)
    (tmp_path / "aps.csv").write_text("x,y\n3,4\n30,4\n")
    with pytest.raises(InputError, match="line 3: is outside the room"):
        read_aps(tmp_path / "aps.csv", room, Notes())

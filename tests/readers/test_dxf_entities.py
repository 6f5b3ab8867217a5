"""DXF's entities, blocks and header, each in a room that is outlined."""

import math

import pytest
import shapely
from ezdxf import xref
from ezdxf.render import forms
from ezdxf.xclip import XClip

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.planners.indoor.load import read_room
from meshplan.settings import combine
from tests.drawings import WALLS, Drawing, room_areas

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.fixture
def drawing(tmp_path):
    drawing = Drawing(tmp_path)
    drawing.box(0, 0, 12, 8, "room", thickness=3)
    return drawing


def obstacles(room):
    return sorted(
        (round(it.outline.area, 2), round(min(it.height_m, 3), 2)) for it in room.obstacles
    )


def block(drawing, name="cabinet", **attributes):
    made = drawing.document.blocks.new(name)
    made.add_lwpolyline(SQUARE, close=True, dxfattribs=attributes)
    return made


def test_a_multiline_and_a_hatch_are_walls(drawing):
    wall = drawing.space.add_mline([(5, 1), (5, 5)], dxfattribs={"layer": "A-WALL"})
    wall.set_scale_factor(0.2)
    drawing.hatch(shapely.box(8, 2, 10, 4), "A-WALL")
    drawing.hatch(shapely.box(0, 0, 12, 8), "0")  # A carpet.
    assert obstacles(drawing.read()[0]) == [(0.8, 3), (4, 3)]


def test_faces_and_meshes_block_up_to_their_tops(drawing):
    drawing.space.add_3dface([(6, 1, 0), (6, 7, 0), (6, 7, 3), (6, 1, 3)], {"layer": "wall"})
    cube = forms.cube(center=False).scale(2, 2, 1.5)
    cube.translate(1, 1).render_polyface(drawing.space, dxfattribs={"layer": "obstacle"})
    cube.translate(7, 0).render_mesh(drawing.space, dxfattribs={"layer": "obstacle"})
    cube.translate(0, 4).render_3dsolid(drawing.space, dxfattribs={"layer": "obstacle"})
    room, _ = drawing.read()
    assert set(obstacles(room)) == {(0.61, 3), (4, 1.5)}
    assert room.floors[0].area == pytest.approx(96 - 0.61 - 12)


def test_a_storey_of_a_3d_model_is_picked(tmp_path):
    drawing = Drawing(tmp_path)
    drawing.outline(WALLS, "WALL", thickness=2.6)
    drawing.box(0, 0, 10, 7, "WALL", elevation=3, thickness=2.4)
    drawing.box(1, 1, 2, 2, "shelf", elevation=3, thickness=1.8)
    with pytest.raises(InputError, match=r"2 storeys: \(1\) at 0 m, \(2\) at 3 m.*indoor\.drawing"):
        drawing.read()
    lower, upper = (drawing.read(drawing=number)[0] for number in (1, 2))
    assert (room_areas(lower), lower.ceiling_m) == ([11.7, 15.2, 42], 2.6)
    assert (room_areas(upper), obstacles(upper)) == ([69], [(1, 1.8)])
    assert upper.ceiling_m == pytest.approx(2.4)


def test_a_top_is_elevation_and_thickness_and_a_hatch_does_not_raise_it(drawing):
    drawing.box(3, 3, 5, 4, "shelf", elevation=1.2, thickness=0.8)
    drawing.hatch(shapely.box(3, 3, 5, 4), "shelf")
    drawing.box(7, 1, 7.2, 6, "wall", thickness=1.2)
    assert obstacles(drawing.read()[0]) == [(1, 1.2), (2, 2)]


def test_furniture_without_a_height_is_low_and_shelves_are_not(drawing):
    drawing.box(2, 2, 3.6, 2.8, "A-FURN")
    drawing.box(6, 2, 7, 4, "shelves")
    room, told = drawing.read()
    assert obstacles(room) == [(2, 3)]
    assert "furniture with no height, on layer A-FURN" in told
    assert "no height on layer shelves is full height" in told


def test_blocks_are_nested_stretched_mirrored_and_repeated(drawing):
    block(drawing, thickness=1.8).add_circle((0.5, 2), 0.5, {"thickness": 0.7})
    drawing.document.blocks.new("pair").add_blockref("cabinet", (0, 0), {"xscale": -2})
    placed = drawing.space.add_blockref("pair", (3, 1), {"layer": "furniture"})
    placed.grid((1, 2), (1, 5))
    room, _ = drawing.read()
    ellipse = pytest.approx(math.pi / 2, abs=0.02), 0.7
    assert obstacles(room) == [ellipse, ellipse, (2, 1.8), (2, 1.8)]
    assert shapely.total_bounds([it.outline for it in room.obstacles]) == pytest.approx(
        [1, 1, 8, 3.5]
    )


def test_what_cannot_be_seen_is_counted_and_blocks_nothing(drawing):
    drawing.document.layers.add("frozen").freeze()
    drawing.document.layers.add("off").off()
    block(drawing, layer="obstacle").add_circle((0, 0), 2, {"layer": "obstacle", "invisible": 1})
    drawing.space.add_blockref("cabinet", (3, 3), {"layer": "frozen"})
    drawing.space.add_blockref("cabinet", (6, 3), {"layer": "off"})
    drawing.space.add_text("Kitchen")
    room, told = drawing.read()
    assert [each.outline.bounds for each in room.obstacles] == [(6, 3, 7, 4)]
    assert "frozen or off were skipped: 2." in told
    assert "annotations were skipped: 1." in told


def test_a_clipped_block_shows_only_its_window(drawing):
    block(drawing).add_circle((4, 0), 0.5)
    placed = drawing.space.add_blockref("cabinet", (3, 3), {"layer": "obstacle"})
    XClip(placed).set_block_clipping_path([(-1, -1), (2, 2)])
    assert obstacles(drawing.read()[0]) == [(1, 3)]


def test_an_external_reference_is_read_or_named(drawing, tmp_path):
    xref.attach(drawing.document, block_name="CORE", filename=r"C:\jobs\core.dwg")
    assert "reference CORE (core.dwg) is absent" in drawing.read()[1]
    core = Drawing(tmp_path, name="core.dxf")
    core.box(4, 2, 6, 4, "wall")
    core.saved()
    assert obstacles(drawing.read()[0]) == [(4, 3)]


def test_a_block_that_holds_itself_is_refused(drawing):
    block(drawing).add_blockref("cabinet", (1, 0))
    drawing.space.add_blockref("cabinet", (3, 3))
    with pytest.raises(InputError, match="holds itself"):
        drawing.read()


def test_what_has_no_lines_is_named(drawing):
    picture = drawing.document.add_image_def("scan.png", (100, 100))
    drawing.space.add_image(picture, (0, 0), (12, 8))
    drawing.space.add_blockref("missing", (1, 1))
    told = drawing.read()[1]
    assert all(f"{kind} (1)" in told for kind in ("IMAGE", "damaged"))


def test_another_programs_walls_are_named(drawing):
    path, owner = drawing.saved(), drawing.space.layout_key
    wall = f"ENTITIES\n0\nAEC_WALL\n5\nFFF\n330\n{owner}\n100\nAcDbEntity\n8\nA-Wall\n"
    path.write_text(path.read_text().replace("ENTITIES\n", wall))
    drawing.saved = lambda: path
    assert "AEC_WALL (1)" in drawing.read()[1]


def test_a_file_in_utf_16_is_read_and_one_that_is_cut_short_is_refused(drawing):
    drawing.box(2, 2, 3, 3, "obstacle")
    path = drawing.saved()
    text, drawing.saved = path.read_text(), lambda: path
    path.write_text(text, "utf-16")
    assert drawing.read()[0].floors[0].area == 95
    path.write_text(text[: text.rindex("  0\nLWPOLYLINE")])
    with pytest.raises(InputError, match="ends before its entities do"):
        drawing.read()


def test_a_plan_on_the_paper_is_read(tmp_path):
    drawing = Drawing(tmp_path)
    drawing.space = drawing.document.paperspace()
    drawing.box(0, 0, 12, 8, "room")
    assert drawing.read()[0].outline.area == 96


@pytest.mark.parametrize(("insunits", "unit_m"), [(21, 1200 / 3937), (14, 0.1), (10, 0.9144)])
def test_rarer_units_are_honoured(tmp_path, insunits, unit_m):
    drawing = Drawing(tmp_path, insunits, unit_m)
    drawing.box(0, 0, 12, 8, "room")
    assert drawing.read()[0].outline.area == pytest.approx(96, rel=1e-9)


def test_inches_that_say_millimetres_are_asked_about(tmp_path):
    drawing = Drawing(tmp_path, 4)
    drawing.box(0, 0, 720, 480, "room")
    with pytest.raises(InputError, match="--units"):
        drawing.read()
    assert drawing.read(units="in")[0].outline.area == pytest.approx(222.97, abs=0.01)


def test_a_unit_that_nothing_bears_out_is_said(tmp_path):
    drawing = Drawing(tmp_path, 0)
    drawing.box(0, 0, 40, 30, "room")
    assert "taken to be m, since the file names none" in drawing.read()[1]


def test_outlines_that_lie_apart_are_joined_or_picked(drawing):
    drawing.box(20, 0, 25, 8, "room", thickness=3)
    room, told = drawing.read()
    assert (room.outline.area, "Set indoor.drawing" in told) == (136, True)
    assert drawing.read(drawing=2)[0].outline.area == 40


def test_settings_for_drawings_are_not_silently_ignored():
    notes = Notes()
    read_room("office", combine(("", {"client_height": 1, "indoor": {"drawing": 2}})), notes)
    assert "indoor.drawing has no effect here: it is for DXF drawings." in notes.warnings


@pytest.mark.parametrize(("size", "limit"), [("2000x8x3", "1,000 metres"), ("12x8x300", "100 m")])
def test_an_over_large_size_names_its_limit(size, limit):
    with pytest.raises(InputError, match=limit):
        combine(("", {"size": size}))

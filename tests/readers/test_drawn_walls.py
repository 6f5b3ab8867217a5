"""Floors that are found from a drawing's walls."""

from itertools import pairwise, product

import numpy as np
import pytest
import shapely

import meshplan
from meshplan.core.errors import InputError
from tests.cities import shared
from tests.drawings import FLAT_M2, LAYERS, ROOMS, WALLS, Drawing, room_areas

FLAT = [11.7, 15.2, 42.0]
IN, MM = 0.0254, 0.001


def named(*names):
    return dict(zip(LAYERS, names, strict=True))


@pytest.mark.parametrize("style", ["lines", "open lines", "outlines", "hatch"])
def test_double_walls_with_doors_and_windows_keep_every_room(tmp_path, style):
    room, told = Drawing(tmp_path, 4, MM).flat(style=style).read()
    assert room.floors[0].symmetric_difference(shapely.union_all(ROOMS)).area < 0.01
    assert len(room.edges) == 12
    assert "taken as shut: 5." in told


@pytest.mark.parametrize(
    "layers",
    [
        named("0", "0", "0", "0"),
        named("11", "12", "13", "14"),
        named("Wände", "Türen", "Fenster", "Möbel"),
        named("墙体", "门", "窗", "家具"),
        named("plan$0$Стены", "Двери", "Окна", "Мебель"),
    ],
)
def test_layers_may_have_any_names(tmp_path, layers):
    assert room_areas(Drawing(tmp_path, 4, MM).flat(layers).read()[0]) == FLAT


def test_a_turned_plan_in_survey_coordinates(tmp_path):
    drawing = Drawing(tmp_path)
    drawing.origin, drawing.turn_deg = (385_000, 6_672_000), 27
    room, _ = drawing.flat(style="open lines").read()
    assert (room_areas(room), len(room.edges)) == (FLAT, 12)


def test_lines_that_do_not_quite_meet(tmp_path):
    drawing, random = Drawing(tmp_path).flat(), np.random.default_rng(1)
    for line in drawing.space.query("LINE"):
        line.dxf.start += (*random.normal(0, 0.004, 2), 0)
        line.dxf.end += (*random.normal(0, 0.004, 2), 0)
    assert room_areas(drawing.read()[0]) == pytest.approx(FLAT, abs=0.2)


def test_bare_doorways_are_shut_unless_the_user_opens_them(tmp_path):
    drawing = Drawing(tmp_path)
    drawing.walls("WALL")
    assert room_areas(drawing.read()[0]) == FLAT
    assert room_areas(drawing.read(doorway_m=0)[0]) == [round(FLAT_M2 + 2 * 0.09, 1)]


def test_open_outlines_in_inches_with_a_post_outside(tmp_path):
    drawing = Drawing(tmp_path, 1)
    for out in (0, 6):
        corners = [(-out, -out), (-out, 240 + out), (400 + out, 240 + out), (400 + out, -out)]
        drawing.line((160, -out), *corners, (196, -out), layer="WALL")
    drawing.box(420, 0, 430, 10, "WALL")
    assert drawing.read()[0].floors[0].area == pytest.approx(400 * 240 * IN**2)


def test_single_lines_divide_rooms(tmp_path):
    drawing = Drawing(tmp_path)
    drawing.line((0, 0), (18, 0), (18, 6), (0, 6), (0, 0), layer="WALL")
    drawing.line((8, 0), (8, 6), layer="WALL")
    drawing.line((13, 0), (13, 2), layer="WALL")
    drawing.line((13, 2.9), (13, 6), layer="WALL")
    assert room_areas(drawing.read()[0]) == pytest.approx([30, 30, 48], abs=0.11)


@pytest.mark.parametrize("layer", ["0", "WALL"])
def test_a_sketch_keeps_its_outline_and_what_stands_in_it(tmp_path, layer):
    drawing = Drawing(tmp_path)
    drawing.box(0, 0, 10, 6, layer)
    drawing.line((5, 1), (5, 5), layer="0")
    drawing.box(1, 1, 3, 3, layer)
    room, _ = drawing.read()
    assert room.outline.equals(shapely.box(0, 0, 10, 6))
    assert sorted(each.outline.area for each in room.obstacles) == pytest.approx([0.41, 4])


@pytest.mark.parametrize("layer", ["S-FOOTER", "ANTURA"])
def test_a_footing_and_a_door_swing_are_no_obstacles(tmp_path, layer):
    drawing = Drawing(tmp_path)
    drawing.box(0, 0, 10, 6, "A-WALL")
    drawing.box(0.1, 0.1, 9.9, 5.9, layer)
    drawing.swing((4, 0), 0, "A-DOOR" if layer == "S-FOOTER" else "A-WALL")
    room, _ = drawing.read()
    assert (room.outline.area, room.obstacles) == (60, ())


def test_a_patio_is_outdoors_but_a_shop_with_a_glass_front_is_not(tmp_path):
    drawing = Drawing(tmp_path).flat()
    drawing.line((10.3, 1), (14, 1), (14, 6), (10.3, 6), layer="A-WALL")
    shop = shapely.box(-6, -0.3, -0.3, 7.3).difference(shapely.box(-5.7, -0.3, -0.3, 7))
    drawing.outline(shop, "A-WALL")
    drawing.line((-5.7, -0.3), (-0.3, -0.3), layer="A-WALL")
    room, told = drawing.read()
    assert room_areas(room) == [11.7, 15.2, 39.4, 42.0]
    assert "18.5 m², as at" in told


def test_walls_drawn_with_a_wide_pen(tmp_path):
    drawing = Drawing(tmp_path)
    drawing.box(0, 0, 10, 6, "WALL", const_width=0.2)
    drawing.space.add_lwpolyline([(4, 0), (4, 6)], dxfattribs={"layer": "WALL", "const_width": 0.1})
    assert room_areas(drawing.read()[0]) == [22.3, 33.9]


def test_an_outline_round_real_walls_keeps_their_rooms(tmp_path):
    drawing = Drawing(tmp_path).flat()
    drawing.box(-0.3, -0.3, 10.3, 7.3, "OUTLINE")
    assert room_areas(drawing.read()[0]) == FLAT
    for each in ROOMS:
        drawing.outline(each, "ROOMS")
    assert room_areas(drawing.read()[0]) == FLAT


def test_an_outline_finds_its_walls_on_unnamed_layers(tmp_path):
    drawing = Drawing(tmp_path).flat(named("11", "12", "13", "A-FURN"))
    drawing.box(0, 0, 10, 7, "room")
    assert room_areas(drawing.read()[0]) == FLAT


@pytest.mark.parametrize(
    ("layer", "edges"), [("SITE OUTLINE", (-5, -5, 15, 12)), ("BEDROOM", (1, 1, 5, 4.5))]
)
def test_the_outline_of_a_plot_or_a_rug_is_not_the_floor(tmp_path, layer, edges):
    drawing = Drawing(tmp_path).flat()
    drawing.box(*edges, layer)
    room, told = drawing.read()
    assert (room_areas(room), f"ignored layer {layer}" in told) == (FLAT, True)


def test_one_outlined_room_of_a_building_is_planned_alone_and_that_is_said(tmp_path):
    drawing = Drawing(tmp_path).flat()
    drawing.outline(ROOMS[0], "room")
    room, told = drawing.read()
    assert (room_areas(room), "27 m² within the walls are not outlined" in told) == ([42], True)


def test_named_inner_walls_are_joined_by_unnamed_outer_ones(tmp_path):
    drawing, inner = Drawing(tmp_path), shapely.box(0, 0, 10, 7)
    drawing.outline(WALLS.intersection(inner), "Inner walls")
    drawing.outline(WALLS.difference(inner), "Envelope")
    assert room_areas(drawing.read()[0]) == FLAT


def test_a_corridor_is_not_a_wall(tmp_path):
    drawing = Drawing(tmp_path)
    drawing.outline(shapely.box(0, 0, 60, 40).difference(shapely.box(2, 2, 58, 41)), "wall")
    assert drawing.read()[0].floors[0].area == 272


def test_doors_that_are_sketched_ajar_are_no_obstacles(tmp_path):
    drawing = Drawing(tmp_path, 4, 0.01)
    drawing.box(0, 0, 12, 7, "0")
    drawing.line((5, 0), (5, 7), layer="0")
    for y in (1, 4):
        drawing.line((5, y), (4.78, y + 0.74), layer="0")
        drawing.line((4.95, y), (5.05, y), layer="0")
        drawing.space.add_arc((500, 100 * y), 75, 90, 114)
    room, _ = drawing.read()
    assert [each.outline.bounds for each in room.obstacles] == [pytest.approx((4.95, 0, 5.05, 7))]


def test_a_doorway_in_a_curved_wall(tmp_path):
    drawing = Drawing(tmp_path)
    for radius in (8, 8.3):
        drawing.space.add_arc((0, 0), radius, 5, 355, dxfattribs={"layer": "WALL"})
    drawing.box(-0.05, -8.1, 0.05, 8.1, "WALL")
    assert room_areas(drawing.read()[0]) == pytest.approx([99.7, 99.7], rel=0.01)


@pytest.mark.parametrize(
    "window",
    [
        shapely.Polygon([(7, 8), (9, 8), (8.6, 8.9), (7.4, 8.9)]),
        shapely.Polygon([(7, 8), (9, 8), (8.6, 8.45), (9, 8.9), (7, 8.9), (7.4, 8.45)]),
    ],
)
def test_thick_walls_with_splayed_windows(tmp_path, window):
    drawing, rooms = Drawing(tmp_path), [shapely.box(0, 0, 5, 8), shapely.box(5.7, 0, 12, 8)]
    walls = shapely.box(-0.9, -0.9, 12.9, 8.9).difference(shapely.union_all([*rooms, window]))
    drawing.outline(walls, "MURI")
    floor = drawing.read()[0].floors[0]
    assert floor.difference(window).symmetric_difference(shapely.union_all(rooms)).area < 0.01


def test_a_room_that_stays_open_is_warned_of(tmp_path):
    drawing = Drawing(tmp_path).flat()
    wing = shapely.box(10.3, -0.3, 19, 7.3).difference(shapely.box(10.3, 0, 19, 7))
    drawing.outline(wing, "A-WALL")
    room, told = drawing.read()
    assert (room_areas(room), "of wall lines enclose no floor" in told) == (FLAT, True)


def test_a_single_line_hall_round_double_walls_is_floor(tmp_path):
    drawing = Drawing(tmp_path).flat()
    drawing.box(-2, -2, 12, 9, "A-WALL")
    room, told = drawing.read()
    assert room_areas(room) == [*FLAT, round(14 * 11 - 10.6 * 7.6, 1)]
    assert "may be a courtyard, the plot or the sheet" in told


def test_boxes_round_room_names_are_not_rooms(tmp_path):
    drawing = Drawing(tmp_path).flat()
    drawing.box(1, 1, 2, 1.5, "ROOM")
    assert room_areas(drawing.read()[0]) == FLAT


@pytest.mark.parametrize("margin", [0, 0.25])
def test_a_frame_and_dimensions_on_layer_0_are_no_part_of_the_floor(tmp_path, margin):
    drawing = Drawing(tmp_path).flat(named(*"0000"))
    for out in {0, margin}:
        drawing.box(-5 - out, -6 - out, 17 + out, 11 + out, "0")
    drawing.line((11, -6), (11, -4), (17, -4), layer="0")
    drawing.line((11, -5), (17, -5), layer="0")
    drawing.line((-0.3, -0.3), (-0.3, -2), (10.3, -2), (10.3, -0.3), layer="0")
    room, told = drawing.read()
    assert room_areas(room) == FLAT
    assert "sheet's frame" in told


def test_one_of_several_drawings_is_picked(tmp_path):
    drawing = Drawing(tmp_path).flat()
    drawing.origin = (0, -15)
    drawing.box(0, 0, 10, 3, "A-WALL")  # An elevation has no door swings.
    drawing.box(-0.3, -0.3, 10.3, 3.3, "A-WALL")
    room, told = drawing.read()
    assert room_areas(room) == FLAT
    assert "Only drawing 1 of 2" in told
    drawing.origin = (20, 1)
    with pytest.raises(InputError, match=r"3 drawings: \(1\) 69 m².*indoor\.drawing"):
        drawing.flat().read()
    assert drawing.read(drawing=2)[0].outline.bounds == pytest.approx((20, 1, 30, 8), abs=1e-3)
    with pytest.raises(InputError, match=r"indoor\.drawing is 4"):
        drawing.read(drawing=4)


def test_the_user_names_layers(tmp_path):
    drawing = Drawing(tmp_path).flat(named("DIM-1", "K2", "K3", "K4"))
    drawing.document.layers.add("DIM-1").freeze()
    with pytest.raises(InputError, match=r"no closed outline.*indoor\.layers"):
        drawing.read()
    room, _ = drawing.read(layers={"k4": "obstacle h1.8", "k*": "door", "dim-?": "Wall"})
    assert room.outline.area == pytest.approx(FLAT_M2, abs=0.01)
    assert [each.height_m for each in room.obstacles] == [1.8, 1.8]
    with pytest.raises(InputError, match=r"layer 'MUR'.*Its layers are DIM-1, K2, K3, K4"):
        drawing.read(layers={"MUR": "wall"})
    with pytest.raises(InputError, match=r"indoor\.layers\.K2 is 'brick', but it should be one of"):
        drawing.read(layers={"K2": "brick"})


def test_walls_that_leave_most_of_the_building_open_are_refused(tmp_path):
    drawing = Drawing(tmp_path)
    drawing.line((0, 20), (0, 0), (30, 0), (30, 20), layer="WALL")
    drawing.line((0, 3), (3, 3), (3, 0), layer="WALL")
    with pytest.raises(InputError, match="the lines on layer WALL enclose too little"):
        drawing.read()


@pytest.mark.parametrize(
    ("insunits", "unit_m", "unit"),
    [(4, IN, "in"), (1, MM, "mm"), (6, 0.01, "cm"), (0, 0.3048, "ft")],
)
def test_doors_and_walls_overrule_the_header(tmp_path, insunits, unit_m, unit):
    room, told = Drawing(tmp_path, insunits, unit_m).flat().read()
    assert room_areas(room) == FLAT
    assert f"units are taken to be {unit}" in told


def test_a_scale_that_is_no_unit_is_asked_for(tmp_path):
    drawing = Drawing(tmp_path, 4, 0.1).flat()
    with pytest.raises(InputError, match=r"such as --units 0\.094"):
        drawing.read()
    assert room_areas(drawing.read(units="0.1")[0]) == FLAT


def test_units_that_the_doors_belie_are_doubted(tmp_path):
    assert "With --units in, " in Drawing(tmp_path, 4, 0.01).flat().read(units="in")[1]


def test_the_reading_is_told_and_drawn_and_survives_saving(tmp_path):
    plan = meshplan.plan_indoor(Drawing(tmp_path, 4, MM).flat().saved(), grid_m=0.5, method="ses")
    indoor = plan.summary["indoor"]
    assert (indoor["count"], indoor["coverage"], indoor["drawing"]["rooms"]) == (3, 1, 3)
    assert indoor["floor_m2"] == pytest.approx(FLAT_M2, abs=0.01)
    assert plan.summary["scene"]["skipped"] == {"unused_lines": 2}
    plan.save(tmp_path / "first")
    meshplan.load_plan(tmp_path / "first").save(tmp_path / "second")
    first, second = ((tmp_path / name / "floor.png").read_bytes() for name in ("first", "second"))
    assert first == second
    page = (tmp_path / "second" / "report.html").read_text("utf-8")
    assert 'alt="floor.png"' in page
    assert "The floor is 68.9 m² in 3 rooms, 10.0 × 7.0 m overall." in page


def test_a_real_house(tmp_path):
    house = Drawing(tmp_path)
    house.saved = lambda: shared("floor-plans/house.dxf")
    room, told = house.read()
    # Its footprint is 152 m² and the garage's 44 m², of which walls take a tenth.
    assert room.floors[0].area == pytest.approx(0.9 * (152 + 44), rel=0.02)
    assert len(room_areas(room)) == 13
    assert "taken to be in, not mm" in told


@pytest.mark.parametrize("style", ["arrows", "ticks", "chained"])
def test_exploded_dimensions_on_layer_0_make_no_rooms(tmp_path, style):
    drawing = Drawing(tmp_path, 4, MM).flat(named(*"0000"))
    for y in (-1.3, -1.8):
        stops = [-0.3, 6, 10.3] if y == -1.3 else [-0.3, 10.3]
        for west, east in pairwise(stops) if style == "chained" else [(-0.3, 10.3)]:
            drawing.line((west, y), (east, y), layer="0")
        for x in stops:
            drawing.line((x, y - 0.15), (x, y + 0.15 if style == "ticks" else -0.4), layer="0")
            if style != "arrows":
                drawing.line((x - 0.07, y - 0.07), (x + 0.07, y + 0.07), layer="0")
    assert room_areas(drawing.read()[0]) == FLAT


def test_stairs_and_tiles_on_layer_0_are_floor(tmp_path):
    drawing = Drawing(tmp_path, 4, MM).flat(named(*"0000"))
    for y in np.arange(2, 6, 0.28):
        drawing.line((0, y), (1.1, y), layer="0")
    assert room_areas(drawing.read()[0]) == FLAT
    for x in np.arange(6.4, 9.9, 0.3):
        drawing.line((x, 0), (x, 3), layer="0")
    for y in np.arange(0.3, 2.9, 0.3):
        drawing.line((6.1, y), (10, y), layer="0")
    # The row of tiles along a wall cannot be told from a lining.
    assert room_areas(drawing.read()[0]) == [pytest.approx(11.7, abs=1), 15.2, 42.0]


def test_a_title_frame_on_the_wall_layer_is_no_hall(tmp_path):
    drawing = Drawing(tmp_path, 4, MM).flat()
    drawing.box(-5, -6, 17, 11, "A-WALL")
    drawing.line((11, -6), (11, -4), (17, -4), layer="A-WALL")
    drawing.line((11, -5), (17, -5), layer="A-WALL")
    drawing.line((14, -6), (14, -4), layer="A-WALL")
    room, told = drawing.read()
    assert (room_areas(room), "sheet's frame" in told) == (FLAT, True)


@pytest.mark.parametrize("layer", ["L-SITE-WALL", "Gartenmauer", "围墙", "A-WALL"])
def test_a_garden_wall_is_left_out_or_doubted(tmp_path, layer):
    drawing = Drawing(tmp_path).flat()
    for out in (5, 5.2):
        drawing.box(-out, -out, 10 + out, 7 + out, layer)
    room, told = drawing.read()
    if layer == "A-WALL":
        assert "may be a courtyard, the plot or the sheet" in told
    else:
        assert (room_areas(room), f"ignored layer {layer}" in told) == (FLAT, True)


@pytest.mark.parametrize(
    "layer", ["Wand_Abbruch", "WALL-LIGHTS", "A-WALL-OVHD", "Column Lines", "Cable rack"]
)
def test_not_all_that_is_named_after_a_wall_or_a_column_is_one(tmp_path, layer):
    drawing = Drawing(tmp_path).flat()
    drawing.box(4.5, 0, 4.6, 7, layer)
    assert room_areas(drawing.read()[0]) == FLAT


@pytest.mark.parametrize("layer", ["Textured walls", "Lightweight wall", "Trockenbau", "Masonry"])
def test_walls_that_are_named_by_their_make(tmp_path, layer):
    drawing = Drawing(tmp_path).flat()
    drawing.box(4.5, 0, 4.6, 7, layer)
    assert room_areas(drawing.read()[0]) == [9.8, 11.7, 15.2, 31.5]


def test_a_dashed_axis_on_the_wall_layer_divides_no_room(tmp_path):
    drawing = Drawing(tmp_path).flat()
    drawing.document.linetypes.add("CENTER", [0.2, 0.1, -0.1])
    drawing.space.add_line((4.5, -2), (4.5, 9), {"layer": "A-WALL", "linetype": "CENTER"})
    room, told = drawing.read()
    assert (room_areas(room), "dashed lines on layer A-WALL" in told) == (FLAT, True)
    assert len(room_areas(drawing.read(layers={"A-WALL": "wall"})[0])) == 4


def test_a_plan_in_a_block_that_is_named_after_its_furniture(tmp_path):
    drawing = Drawing(tmp_path)
    drawing.box(-15, -10, 30, 20, "TITLE")
    drawing.space.add_blockref("Furniture plan", (0, 0))
    drawing.space = drawing.document.blocks.new("Furniture plan")
    assert room_areas(drawing.flat().read()[0]) == FLAT


def test_an_old_polyline_has_its_width_on_its_vertices(tmp_path):
    drawing = Drawing(tmp_path)
    corners = [(x, y, 0.2, 0.2) for x, y in ((0, 0), (10, 0), (10, 6), (0, 6))]
    drawing.space.add_polyline2d(corners, "xyse", close=True, dxfattribs={"layer": "WALL"})
    assert drawing.read()[0].floors[0].area == pytest.approx(9.8 * 5.8)


@pytest.mark.parametrize(("insunits", "unit_m"), [(4, MM), (5, 0.01), (1, IN), (2, 0.3048)])
def test_a_corridor_or_an_aisle_does_not_belie_the_header(tmp_path, insunits, unit_m):
    corridor = Drawing(tmp_path, insunits, unit_m)
    corridor.box(0, 0, 50, 2.5, "0")
    assert corridor.read()[0].floors[0].area == pytest.approx(125)
    store = Drawing(tmp_path, insunits, unit_m)
    store.box(0, 0, 40, 25, "WALL")
    for x, y in product(range(3, 37, 3), (2, 14)):
        store.box(x, y, x + 1.2, y + 9, "WALL")
    assert store.read()[0].floors[0].area == pytest.approx(1000 - 24 * 1.2 * 9)


def test_a_room_with_the_proportions_of_paper_is_no_frame(tmp_path):
    drawing = Drawing(tmp_path)
    for edges in ((0, 0, 17, 12), (3, 3, 6, 6), (8, 3, 10, 6)):
        drawing.box(*edges, "0")
    assert drawing.read()[0].floors[0].area == pytest.approx(17 * 12 - 9 - 6)

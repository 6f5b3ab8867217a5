import bz2
import gzip
import json

import osmium
import pytest

import meshplan
from meshplan.scene.model import layout_of
from tests import cities


def village():
    osm = cities.Osm()
    osm.box(0, 0, 20, 20, {"building": "yes", "height": "10", "name": "Äidin talo"})
    corners = [osm.node(*point) for point in ((40, 0), (80, 0), (80, 40), (40, 40))]
    halves = [
        osm.way(corners[:3], closed=False),
        osm.way([corners[0], *corners[:1:-1]], closed=False),
    ]
    osm.multipolygon(halves, [osm.box(50, 10, 70, 30)], {"building": "yes", "building:levels": "5"})
    # The old style, with the tags on the outer way.
    osm.multipolygon(
        [osm.box(0, 50, 30, 80, {"building": "yes", "height": "12"})], [osm.box(10, 60, 20, 70)], {}
    )
    osm.node(30, 10, {"highway": "street_lamp"})
    return osm


def check_village(scene):
    table = scene.buildings.sort_values("top_m")
    assert table["top_m"].tolist() == [10, 12, 15]
    assert table.area.tolist() == pytest.approx([400, 800, 1200], rel=0.002)
    assert table["name"].iloc[0] == "Äidin talo"
    assert len(layout_of(scene).lamps) == 1
    assert "OpenStreetMap contributors" in layout_of(scene).source.credit


def to_pbf(path):
    with osmium.SimpleWriter(path.with_suffix(".pbf")) as writer:
        for element in osmium.FileProcessor(path):
            writer.add(element)
    return path.with_suffix(".pbf")


@pytest.mark.parametrize(
    ("name", "encode"),
    [
        ("a.osm", lambda osm: osm.xml().encode()),
        ("map", lambda osm: osm.xml().encode("utf-8-sig")),
        ("utf-16.osm", lambda osm: osm.xml().encode("utf-16")),
        ("windows.osm", lambda osm: osm.xml().encode("cp1252")),
        ("a.osm.gz", lambda osm: gzip.compress(osm.xml().encode())),
        ("a.osm.bz2", lambda osm: bz2.compress(osm.xml().encode())),
        ("ways-first.osm", lambda osm: osm.xml(order=("relation", "way", "node")).encode()),
        ("unsaved.osm", lambda osm: osm.xml(sign=-1).encode()),
        ("reply.json", lambda osm: json.dumps(osm.reply()).encode()),
    ],
)
def test_every_form_gives_the_same_village(tmp_path, name, encode):
    (tmp_path / name).write_bytes(encode(village()))
    check_village(meshplan.load_scene(tmp_path / name))


def test_pbf_whole_and_cut_short(tmp_path):
    (tmp_path / "a.osm").write_text(village().xml())
    pbf = to_pbf(tmp_path / "a.osm")
    check_village(meshplan.load_scene(pbf))
    for path in (pbf, tmp_path / "a.osm"):
        path.write_bytes(path.read_bytes()[:-30])
        with pytest.raises(meshplan.InputError, match=f"{path.name}.*cut short"):
            meshplan.load_scene(path)


def test_xml_with_the_places_on_the_ways(tmp_path):
    corners = [cities.to_degrees(x, y) for x, y in ((0, 0), (20, 0), (20, 20), (0, 20), (0, 0))]
    nodes = "".join(
        f'<nd ref="{n % 4 + 1}" lon="{x}" lat="{y}"/>' for n, (x, y) in enumerate(corners)
    )
    way = f'<way id="1">{nodes}<tag k="building" v="yes"/></way>'
    (tmp_path / "a.osm").write_text(f'<osm version="0.6">{way}</osm>')
    assert meshplan.load_scene(tmp_path / "a.osm").buildings.area.sum() == pytest.approx(400, 0.002)


def test_an_outline_cut_by_the_bounds_is_closed_and_a_broken_one_is_skipped(tmp_path):
    osm = cities.Osm()
    osm.way(
        [(960, 0), (990, 0), outside := osm.node(1010, 10), (990, 20), (960, 20)],
        {"building": "yes"},
    )
    osm.way([(0, 0), (20, 0), lost := osm.node(20, 20), (0, 20)], {"building": "yes"})
    osm.drop(outside)
    osm.drop(lost)
    (tmp_path / "a.osm").write_text(osm.xml(cities.bbox(-1000, -1000, 1000, 1000)))
    scene = meshplan.load_scene(tmp_path / "a.osm")
    assert scene.area.area == pytest.approx(4e6, rel=0.01)
    assert scene.buildings.area.tolist() == pytest.approx([600], rel=0.002)
    notes = layout_of(scene).notes
    assert (notes.repaired, notes.skipped) == ({"cut_outlines": 1}, {"incomplete_outlines": 1})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("gone.pbf", None, "no such file"),
        ("a.osm.pbf", b"", "is empty"),
        ("a.osm", b'<osm version="0.6"></osm>', "no building outlines"),
        ("a.geojson", b'{"type": "FeatureCollection", "feat', "line 1.*cut short"),
        ("a.geojson", b'{"type": "FeatureCollection", "features": []}', "no building outlines"),
        ("a.json", b'{"remark": "timed out", "elements": []}', "cut this reply short"),
        ("a.json", b"[1, 2]", "not GeoJSON"),
        ("a.obj", b"v 0 0 0\n", "no triangles"),
        ("a.doc", b"hello", "not a map format"),
    ],
)
def test_unusable_files(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(meshplan.InputError, match=f"{name}.*{message}"):
        meshplan.load_scene(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "buildings"), [("lower-manhattan.osm.pbf", 824), ("suzhou.json", 3076)]
)
def test_real_cities(name, buildings):
    scene = meshplan.load_scene(cities.shared(f"cities/{name}"))
    assert layout_of(scene).facts["buildings"] == buildings
    table = scene.buildings
    assert scene.mesh.volume == pytest.approx(table.area @ (table["top_m"] - table["base_m"]))


def test_what_an_editor_deleted_is_not_used(tmp_path):
    osm = village()
    lamp = osm.node(30, 30, {"highway": "street_lamp"})
    way = osm.box(100, 0, 120, 20, {"building": "yes"})
    text = osm.xml().replace(f'<node id="{lamp}"', f"<node action='delete' id='{lamp}'")
    (tmp_path / "a.osm").write_text(text.replace(f'id="{way}"', f'id="{way}" visible="false"'))
    check_village(meshplan.load_scene(tmp_path / "a.osm", buildings={"default_height_m": 12}))


@pytest.mark.parametrize("name", ["a.osh", "a.osh.pbf", "no-deletion.osm"])
def test_of_a_history_the_latest_versions_are_read(tmp_path, name):
    def node(number, version, x, y):
        lon, lat = cities.to_degrees(x, y)
        return f'<node id="{number}" version="{version}" lon="{lon:.7f}" lat="{lat:.7f}"/>'

    def way(number, version, height):
        ring = "".join(f'<nd ref="{ref}"/>' for ref in (1, 2, 3, 1))
        tags = f'<tag k="building" v="yes"/><tag k="height" v="{height}"/>' * bool(height)
        return f'<way id="{number}" version="{version}">{ring}{tags}</way>'

    parts = [node(1, 1, 0, 0), node(2, 1, 10, 0), node(2, 2, 40, 0), node(3, 1, 0, 20)]
    parts += [way(1, 1, 90), way(1, 2, 9), way(2, 1, 30), way(2, 2, None)]
    parts += [way(3, 1, 50), '<way id="3" version="2" visible="false"/>'] * ("osh" in name)
    path = tmp_path / name.removesuffix(".pbf")
    path.write_text(f'<osm version="0.6">{"".join(parts)}</osm>')
    if name.endswith(".pbf"):
        with osmium.SimpleWriter(str(tmp_path / name)) as writer:
            for element in osmium.FileProcessor(path):
                writer.add(element)
    table = meshplan.load_scene(tmp_path / name).buildings
    assert table["top_m"].tolist() == [9]
    assert table.area.sum() == pytest.approx(400, rel=0.002)


def test_every_downloaded_box_is_part_of_the_area(tmp_path):
    box = '<bounds minlon="{}" minlat="{}" maxlon="{}" maxlat="{}"/>'.format
    boxes = box(*cities.bbox(0, 0, 100, 100)) + box(*cities.bbox(50, 50, 250, 150))
    (tmp_path / "a.osm").write_text(village().xml().replace("<node", boxes + "<node", 1))
    assert meshplan.load_scene(tmp_path / "a.osm").area.area == pytest.approx(27_500, rel=0.002)


def test_a_relation_with_the_places_on_its_members(tmp_path):
    def member(role, low, high):
        ring = cities.table(((low, low, high, high), {})).get_coordinates().to_numpy()
        places = "".join(f'<nd lon="{lon}" lat="{lat}"/>' for lon, lat in ring)
        return f'<member type="way" ref="{high}" role="{role}">{places}</member>'

    (tmp_path / "a.osm").write_text(
        '<osm version="0.6"><relation id="1"><bounds minlat="60" minlon="24.9" maxlat="60.2" '
        f'maxlon="25"/>{member("outer", 0, 30)}{member("inner", 10, 20)}<tag k="building" '
        'v="yes"/><tag k="type" v="multipolygon"/></relation></osm>'
    )
    scene = meshplan.load_scene(tmp_path / "a.osm")
    assert (scene.buildings.area.sum(), scene.area.area) == pytest.approx((800, 2500), rel=0.002)


@pytest.mark.parametrize(
    ("name", "code_page"), [("北京", "utf-8"), ("Töölö", "cp1252"), ("北京", "cp1252")]
)
def test_a_name_beyond_ascii_also_where_c_reads_it_in_a_code_page(
    tmp_path, monkeypatch, name, code_page
):
    (tmp_path / "a.osm").write_text(village().xml())
    path = to_pbf(tmp_path / "a.osm").rename(tmp_path / f"{name}.pbf")
    real = osmium.io.File

    class AsOnWindows(real):
        def __init__(self, name, *more):
            named = name if isinstance(name, bytes) else name.encode()
            super().__init__(named.decode(code_page, "replace"), *more)

    monkeypatch.setattr("osmium.io.File", AsOnWindows)
    monkeypatch.setattr("locale.getencoding", lambda: code_page)
    check_village(meshplan.load_scene(path, buildings={"default_height_m": 12}))

import zipfile

import numpy as np
import pyproj
import pytest

import meshplan
from meshplan.core.notes import Notes
from meshplan.readers.maps.buildings import read_buildings
from meshplan.scene.bare_mesh import BareMesh
from meshplan.scene.model import layout_of
from meshplan.settings.scene import Buildings
from tests import cities
from tests.servers import serving

HOUSE = cities.house(0, 0, 30, 20, 106, 116, foot=100)


def polygons(faces, crs=3067, north_first=False, name="p"):
    move = pyproj.Transformer.from_crs(cities.METRES, crs, always_xy=True).transform
    for number, (ring,) in enumerate(faces):
        points = [(*move(x, y)[:: -1 if north_first else 1], z) for x, y, z in (*ring, ring[0])]
        listed = " ".join(str(value) for point in points for value in point)
        yield (
            f'<gml:surfaceMember><gml:Polygon gml:id="{name}{number}"><gml:exterior>'
            f"<gml:LinearRing><gml:posList>{listed}</gml:posList></gml:LinearRing></gml:exterior>"
            "</gml:Polygon></gml:surfaceMember>"
        )


def drawn(tag, members):
    return f"<b:{tag}><gml:MultiSurface>{''.join(members)}</gml:MultiSurface></b:{tag}>"


def model(path, *objects, srs="EPSG:3067", gml="gml", prologue=""):
    members = "".join(f"<cityObjectMember>{it}</cityObjectMember>" for it in objects)
    path.write_text(
        f'{prologue}<CityModel xmlns="http://www.opengis.net/citygml/2.0" xmlns:b="urn:b" '
        f'xmlns:gml="http://www.opengis.net/{gml}" xmlns:xlink="http://www.w3.org/1999/xlink">'
        f'<gml:boundedBy><gml:Envelope srsName="{srs}"/></gml:boundedBy>{members}</CityModel>'
    )
    return path


def tops_m(scene, *points):
    places = np.array(cities.place(scene, *((*point, 0) for point in points)))
    return BareMesh(scene.mesh).top_m(places[:, :2])


def load(path):
    return meshplan.load_scene(path, buildings={"margin_m": 20})


@pytest.mark.parametrize("gml", ["gml", "gml/3.2"])
def test_references_parts_levels_of_detail_and_templates(tmp_path, gml):
    links = [f'<gml:surfaceMember xlink:href="#p{n}"/>' for n in (*range(len(HOUSE)), "gone")]
    rough = drawn("lod1Solid", polygons(cities.house(0, 0, 30, 20, 140, foot=100), name="r"))
    walls = f"<b:boundedBy><b:WallSurface>{drawn('lod2MultiSurface', polygons(HOUSE))}"
    wing = drawn("lod1Solid", polygons(cities.house(30, 0, 40, 20, 104, foot=100), name="w"))
    plan = [[[(0, 30, 100), (20, 30, 100), (20, 50, 100), (0, 50, 100)]]]
    x, y = pyproj.Transformer.from_crs(cities.METRES, 3067).transform(40, 40)
    path = model(
        tmp_path / "a.xml",
        f'<b:Building gml:id="a"><gml:name>Hall</gml:name>{rough}{drawn("lod2Solid", links)}{walls}'
        "</b:WallSurface></b:boundedBy><b:consistsOfBuildingPart><b:BuildingPart>"
        f"{wing}</b:BuildingPart></b:consistsOfBuildingPart></b:Building>",
        '<b:Building gml:id="b"><b:measuredHeight uom="ft">100</b:measuredHeight>'
        f"{drawn('lod0FootPrint', polygons(plan, name='f'))}</b:Building>",
        "<b:CityFurniture><b:lod2ImplicitRepresentation><ImplicitGeometry><transformationMatrix>"
        "9 0 0 0 0 9 0 0 0 0 3 0 0 0 0 1</transformationMatrix><relativeGMLGeometry><gml:Polygon>"
        "<gml:exterior><gml:LinearRing><gml:pos>0 0 1</gml:pos><gml:pos>1 0 1</gml:pos><gml:pos>"
        "0 1 1</gml:pos></gml:LinearRing></gml:exterior></gml:Polygon></relativeGMLGeometry>"
        f"<referencePoint><gml:Point><gml:pos>{x} {y} 100</gml:pos></gml:Point></referencePoint>"
        "</ImplicitGeometry></b:lod2ImplicitRepresentation></b:CityFurniture>",
        gml=gml,
    )
    scene = load(path)
    points = (15, 2), (15, 10), (35, 10), (10, 40), (43, 43)
    np.testing.assert_allclose(tops_m(scene, *points), [108, 116, 104, 130.48, 103], atol=0.01)
    assert scene.buildings.set_index("id")["name"].to_dict() == {"a": "Hall", "b": ""}
    assert layout_of(scene).notes.skipped == {"unread_surfaces": 1}
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("srs", "crs", "north_first"),
    [
        ("urn:ogc:def:crs,crs:EPSG:6.12:3067,crs:EPSG:6.12:3900", 3067, False),
        ("http://www.opengis.net/def/crs/EPSG/0/4979", 4326, True),
        ("urn:ogc:def:crs:EPSG::3879", 3879, True),
        ("urn:ogc:def:crs:EPSG::3879", 3879, False),
        ("urn:adv:crs:ETRS89_UTM33*DE_DHHN2016_NH", 25833, False),
        ("urn:adv:crs:ETRS89_UTM33", 5650, False),
    ],
)
def test_crs_names_and_axis_orders(tmp_path, srs, crs, north_first):
    house = f"<b:Building>{drawn('lod2Solid', polygons(HOUSE, crs, north_first))}</b:Building>"
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(model(tmp_path / "a.gml", house, srs=srs), "tile/a.gml")
    features = read_buildings(tmp_path / "a.zip", None, Buildings(), Notes()).features
    np.testing.assert_allclose(
        features.to_crs(cities.METRES).total_bounds, [0, 0, 30, 20], atol=0.01
    )
    assert features["height"].tolist() == ["16.0"]


def test_a_roof_alone_gives_way_and_buildings_drawn_from_zero_stand_on_the_relief(tmp_path):
    block = drawn("lod1Solid", polygons(cities.house(0, 0, 30, 20, 12), name="b"))
    roof = drawn("lod2MultiSurface", polygons(cities.house(0, 0, 30, 20, 10, 14)[4:6]))
    hill = polygons([[[(-90, -50, 70), (150, -50, 70), (0, 150, 70)]]], name="g")
    relief = f"<b:ReliefFeature><b:part><b:TINRelief>{drawn('tin', hill)}</b:TINRelief></b:part>"
    objects = f"<b:Building>{block}{roof}</b:Building>", relief + "</b:ReliefFeature>"
    scene = load(model(tmp_path / "a.gml", *objects))
    np.testing.assert_allclose(tops_m(scene, (15, 2), (15, -5)), [82, 70], atol=0.01)
    assert "each was moved onto it" in layout_of(scene).notes.warnings[0]


def test_refusals_and_no_outside_entity(tmp_path):
    house = f"<b:Building>{drawn('lod2Solid', polygons(HOUSE))}</b:Building>"
    with pytest.raises(meshplan.InputError, match=r"'local' is no known CRS.*buildings\.crs"):
        load(model(tmp_path / "a.gml", house, srs="local"))
    with pytest.raises(meshplan.InputError, match="not valid CityGML, near Building 1"):
        load(model(tmp_path / "a.gml", house.replace("<gml:posList>", "<gml:posList>1 ")))
    with serving() as httpd:
        prologue = f'<!DOCTYPE CityModel [<!ENTITY x SYSTEM "{httpd.url}/x">]>'
        with pytest.raises(meshplan.InputError, match="undefined entity"):
            load(model(tmp_path / "a.gml", house, "&x;", prologue=prologue))
    assert not httpd.asked


def test_plain_gml_leaves_no_file_and_fetches_no_schema(tmp_path):
    cities.town().to_crs(3067).to_file(path := tmp_path / "a.gml")
    path.with_suffix(".xsd").unlink()
    with serving() as httpd:
        schema = f"{httpd.url}/?SERVICE=WFS&amp;VERSION=1.1.0&amp;REQUEST=DescribeFeatureType"
        text = path.read_text().replace(" a.xsd", f" {schema}&amp;TYPENAME=a")
        path.write_text(text.replace("ogr:FeatureCollection", "wfs:FeatureCollection"))
        httpd.replies = [(404, "")] * 9
        assert load(path).buildings["top_m"].max() == 30
    assert (httpd.asked, list(tmp_path.iterdir())) == ([], [path])

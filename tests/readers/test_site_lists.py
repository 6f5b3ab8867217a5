"""Lists of poles as cities publish them, read beside a block in New York."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import meshplan
from meshplan.core.notes import Notes
from meshplan.readers.tables.nodes import LEFT_OUT, read_links, read_nodes
from meshplan.readers.tables.sites import read_sites
from meshplan.scene.model import layout_of
from meshplan.scene.mounts import surroundings_of
from meshplan.settings.tables import Tables

A, B, C = (-73.98950, 40.73035), (-73.98925, 40.73045), (-73.98900, 40.73055)
OUTSIDE, FAR = (-73.980, 40.7304), (-73.90, 40.80)  # 700 m and 10 km from the block.
FEET = pyproj.Transformer.from_crs(4326, 2263, always_xy=True).transform


@pytest.fixture(scope="module")
def block():
    house = shapely.box(-73.99, 40.73, -73.9897, 40.7302)
    houses = gpd.GeoDataFrame({"height_m": [12]}, geometry=[house], crs=4326)
    return meshplan.load_scene(houses, bbox=(-73.9902, 40.7298, -73.9888, 40.7308))


@pytest.fixture
def read(block, tmp_path):
    def read(table, lamp_m=None, name="list.csv", **tables):
        if isinstance(table, str):
            (tmp_path / name).write_text(table, "utf-8")
            table = tmp_path / name
        scene, read.notes = surroundings_of(layout_of(block)), Notes()
        sites = read_sites(
            table, "gnb", True, read.notes, tables=Tables(**tables), scene=scene, lamp_m=lamp_m
        )
        read.told = " ".join(read.notes.warnings)
        return sites

    return read


def lines(header, row, *places):
    """`row` makes a line from a place's longitude and latitude."""
    return "\n".join([header, *(row(*place) for place in places or (A, B))]) + "\n"


def heights(header, *cells, places=(A, B, C)):
    rows = [f"{x},{y},{cell}" for (x, y), cell in zip(places, cells, strict=False)]
    return "\n".join([f"lon,lat,{header}", *rows])


def sexagesimal(angle, form):
    minutes, seconds = divmod(round(abs(angle) * 3600, 2), 60)
    return form.format(int(minutes // 60), int(minutes % 60), seconds)


def both(form, between=","):
    return lambda x, y: between.join([sexagesimal(x, form + "W"), sexagesimal(y, form + "N")])


def as_json(x, y):
    return json.dumps({"coordinates": [x, y], "type": "Point"})


def ewkb(x, y):
    point = shapely.set_srid(shapely.Point(FEET(x, y)), 2263)
    return shapely.to_wkb(point, hex=True, include_srid=True)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("XCOORD,YCOORD,Lit,Mark", lambda x, y: f"{x},{y},Y,X"),
        ("POINT_Y,POINT_X", lambda x, y: f"{y},{x}"),
        ("Breitengrad;Längengrad", lambda x, y: f"{y};{x}".replace(".", ",")),
        ("위도,경도", lambda x, y: f"{y},{x}"),
        ("LATITUDE,LONGITUDE,Latitude,Longitude", lambda x, y: f"{y},{x},{y},{x}"),
        ("X,Y,GPS_Long,GPS_Lat", lambda x, y: "{},{},{},{}".format(*FEET(x, y), x, y)),
        ("centreLon,centreLat,x_wgs84,y_wgs84", lambda x, y: f"-73.989,40.73,{x},{y}"),
        ("the_geom", lambda x, y: f"POINT ({x} {y})"),
        ("geom,ward", lambda x, y: f"{ewkb(x, y)},3"),
        ("ward,geom", lambda x, y: "3,SRID=2263;POINT({} {})".format(*FEET(x, y))),
        ("Block;Geom", lambda x, y: '4;"' + as_json(x, y).replace('"', '""') + '"'),
        ("Ward,Location 1", lambda x, y: f'3,"1 MAIN ST\n({y}, {x})"'),
        ("ouvrage;geo_point_2d", lambda x, y: f"mât;{y}, {x}"),
        ("Owner,Where", lambda x, y: f'city,"{x},{y}"'),
        ("Longitude,Latitude", both("{}-{}-{:.2f} ")),
        ("Longitude,Latitude", both("{:03}{:02}{:05.2f}")),
        (
            "LON_DEG,LON_MIN,LON_SEC,LON_DIR,LAT_DEG,LAT_MIN,LAT_SEC,LAT_DIR",
            both("{},{},{:.2f},"),
        ),
    ],
)
def test_positions_under_any_name_and_in_any_form(read, header, row):
    sites = read(lines(header, row), height_m=7)
    np.testing.assert_allclose(sites[["x", "y", "height_m"]], [(*A, 7), (*B, 7)], atol=2e-6)
    assert not read.told


def test_projected_coordinates_need_their_crs_and_one_is_suggested(read):
    def row(x, y):
        return '"{:,.0f}","{:,.0f}",-73.989,40.73,9'.format(*FEET(x, y))

    table = lines("Easting,Northing,wardLon,wardLat,height", row)
    np.testing.assert_allclose(read(table, crs=2263)[["x", "y"]], [A, B], atol=3e-6)
    with pytest.raises(meshplan.InputError, match=r"not longitude.*tables\.crs.*area: EPSG:2263 "):
        read(table)


def test_other_columns_may_hold_anything(read):
    others = {"photos": [np.arange(3)], "seen": [pd.NaT], "owner": [{"a": 1}], 7: [b"\xff"]}
    table = pd.DataFrame({**others, "POINT_X": A[0], "POINT_Y": A[1], "Height": np.float32("nan")})
    assert read(table, height_m=7)[["x", "height_m"]].to_numpy().tolist() == [[A[0], 7]]


def test_a_crs_is_for_the_tables_that_it_fits(read):
    assert read(heights("height", 9), crs="EPSG:2263")["x"].tolist() == [A[0]]
    assert "tables.crs was not used" in read.told
    bare = gpd.GeoDataFrame({"height": [9]}, geometry=[shapely.Point(FEET(*A))])
    for table in (bare, bare.set_crs(4326)):
        assert read(table, crs="EPSG:2263")["x"][0] == pytest.approx(A[0])


def test_columns_of_any_name_can_be_named(read):
    table = lines("Nummer,Kolom A,Kolom B,Lengte", lambda x, y: f"n{x},{x},{y},800")
    with pytest.raises(meshplan.InputError, match=r"only Nummer, Kolom A.*tables\.x_column"):
        read(table)
    named = {"x_column": "kolom a", "y_column": "Kolom B", "id_column": "Nummer"}
    sites = read(table, **named, height_column="lengte", height_unit="cm")
    assert sites.loc[0, ["id", "x", "y", "height_m"]].tolist() == [f"n{A[0]}", *A, 8]


@pytest.mark.parametrize(
    ("header", "cell", "metres"),
    [
        ("POLEHEIGHT_DESC", "30 ft", 9.144), ("MountingHeightFt", "30", 9.144),
        ("COLUMN_HEIGHT", "10m Column", 10), ("Pole Ht", "30'", 9.144), ("Lichtpunkthöhe", "8", 8),
        ("Hauteur de feu (m)", "7.5", 7.5), ("MAST_HOOGTE_CM", "800", 8), ("HGT", "8000 mm", 8),
        ("Pole height,HEIGHT_UOM", "30,Feet", 9.144), ("Height (m ASL),Lamp height", "120,6", 6),
        ("Lighting fixture height", "6", 6), ("Arm height,Lamp height,Mount height", "2,6,n/a", 6),
    ],
)  # fmt: skip
def test_heights_under_any_name_and_in_any_unit(read, header, cell, metres):
    assert read(heights(header, cell))["height_m"].tolist() == [pytest.approx(metres)]


def test_a_row_of_units_under_the_header(read):
    places = [("deg", "deg"), A, B, C]
    table = heights("Pole Ht,Pole No", "(ft),", "30,p", "20,q", "10,r", places=places)
    sites = read(table)
    assert sites["height_m"].tolist() == pytest.approx([9.144, 6.096, 3.048])
    assert sites["id"].tolist() == ["p", "q", "r"]


def test_rows_with_no_height(read):
    table = heights("height", "30 ft", "<Null>", "0")
    assert read(table, height_m=7)["height_m"].tolist() == pytest.approx([9.144, 7, 7])
    assert not read(table, height_m=7, lamp_m=6)["guessed"].any()
    sites = read(table, lamp_m=6)
    assert sites["height_m"].tolist() == pytest.approx([9.144, 6, 6])
    assert sites["guessed"].tolist() == [False, True, True]
    assert "height of 2 candidates is guessed, as a street lamp's 6 m" in read.told
    assert read(table, height_column="", height_m=7)["height_m"].tolist() == [7, 7, 7]
    assert read(heights("height", "over 12 m", "9"), height_m=7)["height_m"].tolist() == [7, 9]
    assert "such as 'over 12 m': line 2." in read.told


@pytest.mark.parametrize(
    ("table", "tables", "metres", "warning"),
    [
        (heights("Height", 26), {}, 26, "may be feet. Set tables.height_unit"),
        (heights("Height", 26), {"height_unit": "ft"}, 7.9248, ""),
        (heights("Height", 26), {"height_unit": "m"}, 26, ""),
        (heights("Height (m)", 26), {}, 26, ""),
        (heights("Height", 8), {}, 8, ""),
        (heights("Height", 8, "30 ft"), {}, 8, "may be feet"),
        (heights("Height", 800), {}, 800, "may be centimetres"),
        (heights("Height", "8 m"), {"height_unit": "ft"}, 8, ""),
        (heights("height_m", 26), {"height_unit": "ft"}, 26, "names its unit"),
    ],
)
def test_bare_heights_that_may_be_feet(read, table, tables, metres, warning):
    assert read(table, **tables)["height_m"][0] == pytest.approx(metres)
    assert warning in read.told if warning else not read.told


@pytest.mark.parametrize("place", [OUTSIDE, FAR])
@pytest.mark.parametrize(
    "row",
    [
        "z,,{},{},,1", "z,,{},{},tall,1", "z,,{},{},9,free", "a,,{},{},9,1", "z,,{},40.7l,9,1",
        "z,Main St, north,{},{},9,1", "z,,{},{},9,1,and more", "z,,987153,205367,9,1", "z,,0,0,9,1",
    ],
)  # fmt: skip
def test_no_fault_outside_the_scene_stops_a_run(read, place, row):
    good = "a,High St,{},{},9,2".format(*A)
    sites = read("\n".join(["id,street,lon,lat,height,cost", row.format(*place), good]))
    assert sites[["id", "x", "y", "height_m", "cost"]].to_numpy().tolist() == [["a", *A, 9, 2]]
    assert read.notes.skipped == {"rows_outside": 1}


def test_sound_rows_near_the_scene_stay_and_rows_keep_their_numbers(read):
    table = heights("height", 9, 9, 9, 9, places=(FAR, ("", ""), OUTSIDE, A)) + "\nTotal,four,"
    assert read(table)["id"].tolist() == ["gnb-3", "gnb-4"]
    assert read.notes.skipped == {"rows_outside": 1, "rows_unplaced": 2}
    assert "left out: line 3, line 6." in read.told


@pytest.mark.parametrize(
    ("table", "tables", "message"),
    [
        (heights("height", 9, ""), {}, r"line 3: height_m is ''.*tables\.height_m"),
        (heights("height", 9, "2O"), {}, r"line 3: height_m is '2O'"),
        (heights("Tree height", 9), {}, r"tables\.height_m, or .*height_column Tree height if"),
        (heights("Lamp hgt,Pole hgt", "8,9"), {}, r"could each be.*tables\.height_column"),
        (heights("height", 9), {"height_column": "hite"}, r"no column 'hite', which tables\.h"),
        (heights("height,id", "9,a", "9,a"), {}, r"line 3: the id 'a'.*tables\.id_column"),
        (heights("height", 9, "9,5"), {}, "line 3: has more values"),
        (heights("height", 9, 9, places=(A, (B[0], "40.7l"))), {}, "line 3: lat is '40.7l'"),
        (heights("height", 9, 9, places=(A, B[::-1])), {}, "line 3: longitude and .* swapped"),
        (heights("height", 9, places=[A[::-1]]), {}, r"swapped.*tables\.x_column"),
        (heights("height", 9, places=[FEET(*A)[::-1]]), {"crs": 2263}, "x and y look swapped"),
        (heights("height", 9, 9, places=(A, (B[0], "40.730.450"))), {}, "lat is '40.730.450'"),
        (heights("height", 9, places=[("-73.989.500", "40.730.350")]), {}, "decimal marks"),
        (heights("height", 9, places=[FAR]), {}, "no site is in or near.* 11 km away"),
        (heights("height", 9, places=[(-A[0], A[1])]), {}, "degrees west are negative"),
        (heights("height", 9), {"crs": "state plane"}, r"tables\.crs: 'state plane' is no known"),
        (heights("height", 9), {"x_column": "lon"}, "go together"),
    ],
)
def test_a_refusal_names_its_cause_and_its_mend(read, table, tables, message):
    with pytest.raises(meshplan.InputError, match=message):
        read(table, **tables)


def test_a_zip_with_a_title_a_readme_and_metadata(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("poles.csv", "Location\n" + lines("XCOORD,YCOORD", "{},{}".format))
        archive.writestr("readme.txt", "Poles")
        archive.writestr("metadata.json", "{}")
    assert read(tmp_path / "a.zip", height_m=7)["x"].tolist() == [A[0], B[0]]


def test_ids_and_costs_with_gaps(read):
    table = heights("OBJECTID,FacilityID,cost", "1,07,1000", "2,08,N/A", "3,09,3000")
    sites = read(table, height_m=7)
    assert sites[["id", "cost"]].to_numpy().tolist() == [["07", 1000], ["08", 2000], ["09", 3000]]
    assert "no cost is given for 08" in read.told
    sites = read(heights("height,id,name,cost", "9,n/a,Lamp,-", "9,n/a,Lamp,NULL", "9,NA,,"))
    assert sites["id"].tolist() == ["Lamp", "Lamp (2)", "NA"]
    assert sites["cost"].isna().all()
    assert read(heights("height,OBJECTID", "9,77"))["id"].tolist() == ["gnb-1"]


def feature(coordinates, kind="Point"):
    shape = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "id": 0, "properties": {"ID": 0, "height": 9}, "geometry": shape}


@pytest.mark.parametrize(
    "document",
    [
        {"type": "FeatureCollection", "features": [
            feature(A), feature([None, None]), feature([A, B], "LineString"), feature([1e6, 1e6]),
        ]},
        {"spatialReference": {"wkid": 102718}, "features": [
            {"attributes": {"height": 9}, "geometry": dict(zip("xy", FEET(*A), strict=True))},
            {"attributes": {"height": 9}, "geometry": {"x": "NaN", "y": "NaN"}},
        ]},
        [{"height": "9", "location": {"latitude": str(A[1]), "longitude": str(A[0])}}],
        {"results": [{"height": 9, "geom": json.loads(as_json(*A))}]},
        {"elements": [{"type": "node", "lon": A[0], "lat": A[1], "tags": {"height": "9"}}]},
    ],
)  # fmt: skip
def test_json_from_portals(read, document):
    sites = read(json.dumps(document), name="list.json")
    np.testing.assert_allclose(sites[["x", "y", "height_m"]], [(*A, 9)], atol=1e-6)


def kml(*parts):
    return f'<kml><Document xsi:schemaLocation="a b">{"".join(parts)}</Document></kml>'


def mark(name, place):
    table = "<![CDATA[<tr>\n<td>Pole Ht</td>\n\n<td>30&#39;</td>\n</tr>]]>"
    point = "<Point><coordinates>{},{}</coordinates></Point>".format(*place)
    return f"<Placemark><name>{name}</name><description>{table}</description>{point}</Placemark>"


def link(href):
    return f"<NetworkLink><Link><href>{href}</href></Link></NetworkLink>"


def test_kml_links_are_followed_in_the_archive_and_beside_it_but_never_fetched(read, tmp_path):
    web = link("http://127.0.0.1:9/more.kml")
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("files/b c.kml", kml(mark("b", B), link("../doc.kml"), web))
        archive.writestr("files/unlinked.kml", kml(mark("no", B)))
        archive.writestr("doc.kml", kml(mark("a", A), link("files/B%20c.kml"), link("c.kml")))
    (tmp_path / "c.kml").write_text(kml(mark("c", C), link("a.kmz")))
    sites = read(tmp_path / "a.kmz")
    assert sites["id"].tolist() == ["a", "b", "c"]
    assert sites["height_m"].tolist() == pytest.approx([9.144] * 3)
    assert "links to http://127.0.0.1:9/more.kml, which meshplan does not fetch" in read.told
    with pytest.raises(meshplan.InputError, match="has no placemark, and only links to http"):
        read(kml(web), name="web.kml")


def test_nodes_are_read_as_sites_are_and_links_go_with_far_ones(block):
    places = [FEET(*place) for place in (A, B, C, FAR)]
    table = pd.DataFrame(places, columns=["POINT_X", "POINT_Y"]).assign(
        id=[*"prdf"], kind=["pop", "relay", "demand", "?"], Height=[30, None, 20, None]
    )
    nodes = read_nodes(
        table.assign(demand_mbps=["n/a", "-", 5, "lots"]),
        True,
        True,
        notes := Notes(),
        tables=Tables(crs=2263, height_unit="ft"),
        scene=surroundings_of(layout_of(block)),
        lamp_m=6,
    )
    expected = [(*A, 9.144, 0, 0), (*B, 6, 1, 0), (*C, 6.096, 0, 5)]
    found = nodes[["x", "y", "height_m", "guessed", "demand_mbps"]].to_numpy(float)
    np.testing.assert_allclose(found, expected)
    assert notes.skipped == {"rows_outside": 1}
    listed = pd.DataFrame({"from": [*"pf"], "to": [*"dd"]})
    links = read_links(listed, nodes["id"], notes, nodes.attrs[LEFT_OUT])
    assert links[["first", "second"]].to_numpy().tolist() == [[0, 2]]


def test_a_plan_marks_guessed_heights_and_its_files_are_proof_against_the_settings(block, tmp_path):
    export = pd.DataFrame([FEET(*A), FEET(*FAR)], columns=["E", "N"]).assign(H=None, No=["7", "8"])
    tables = {"crs": 2263, "height_unit": "ft", "height_column": "H", "id_column": "No"}
    tables |= {"x_column": "E", "y_column": "N"}
    first = meshplan.plan(block, candidates=export, sites=1, grid_m=8, tables=tables)
    gnb = first.gnbs.loc[0, ["id", "height_m", "height_guessed"]]
    assert gnb.tolist() == ["7", 6, True]
    assert first.summary["scene"]["skipped"] == {"rows_outside": 1}
    first.save(tmp_path)
    for name in ("plan.geojson", "sites.csv", "plan.kml"):
        for given in (tables, {"crs": "EPSG:4267", "height_column": "", "id_column": ""}):
            again = meshplan.coverage(block, tmp_path / name, grid_m=8, tables=given)
            assert again.gnbs.loc[0, ["id", "height_m"]].tolist() == ["7", 6]
            assert again.gnbs.geometry[0] == first.gnbs.geometry[0]
            assert not [warning for warning in again.warnings if "tables." in warning]

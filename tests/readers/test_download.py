import json
import shutil
import subprocess
from urllib.parse import parse_qs, urlsplit

import osmnx
import pytest
import shapely
import trimesh
from typer.testing import CliRunner

import meshplan
from meshplan.cli.main import app
from meshplan.scene.model import layout_of
from tests import cities
from tests.servers import serving

BBOX = cities.bbox(-10, -10, 90, 50)


def street():
    osm = cities.Osm()
    osm.box(0, 0, 40, 20, {"building": "yes", "height": "10"})
    osm.box(0, 0, 10, 20, {"building:part": "yes", "height": "30"})
    osm.box(0, 100, 20, 120, {"building": "yes", "building:levels": "2"})
    return 200, json.dumps(osm.reply())


@pytest.fixture
def server():
    with serving() as httpd:
        httpd.settings = {"server": f"{httpd.url}/api", "geocoder": httpd.url, "retry_pause_s": 0}
        yield httpd


def test_a_download_has_parts_and_a_margin_and_is_cached(server):
    server.replies = [(429, "busy"), street()]
    before = dict(vars(osmnx.settings))
    for _ in range(2):
        scene = meshplan.load_scene(bbox=BBOX, download=server.settings)
        assert sorted(scene.buildings["top_m"]) == [6, 10, 30]
    assert len(server.asked) == 2
    agent, query = server.asked[0]
    assert agent.startswith("meshplan/")
    assert "building%3Apart" in query
    assert vars(osmnx.settings) == before


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        ([(504, "")] * 3, "busy.*504"),
        ([(429, "")] * 3, "busy.*429"),
        ([(None, "")] * 3, "connection was cut"),
        ([(200, street()[1][:200], 500)] * 3, "cut off"),
        ([(200, "")], "not Overpass JSON"),
        ([(400, "bad")], "HTTP 400"),
        ([(200, "<html>")], "not Overpass JSON"),
        ([(200, '{"elements": []}')], "no buildings there"),
        ([(200, street()[1][:-1] + ', "remark": "timed out"}')], r"partial \(timed out\)"),
    ],
)
def test_bad_replies_are_refused(server, replies, message):
    server.replies = list(replies)
    with pytest.raises(meshplan.InputError, match=message):
        meshplan.load_scene(bbox=BBOX, download=server.settings)
    assert len(server.asked) == len(replies)
    server.replies = [street()]  # Nothing bad was cached.
    assert len(meshplan.load_scene(bbox=BBOX, download=server.settings).buildings) == 3


def test_trees_are_asked_for_only_when_wanted(server):
    server.replies = [street(), street()]
    for mapped in (False, True):
        meshplan.load_scene(bbox=BBOX, download=server.settings, trees={"mapped": mapped})
    assert ["tree_row" in query for _, query in server.asked] == [False, True]


def test_a_download_across_the_180th_meridian(server):
    def reply(number, lon):
        corners = [(lon, 0), (lon + 2e-4, 0), (lon, 2e-4)]
        nodes = [
            {"type": "node", "id": number + n, "lon": x, "lat": y}
            for n, (x, y) in enumerate(corners)
        ]
        ring = [number, number + 1, number + 2, number]
        way = {"type": "way", "id": number, "nodes": ring, "tags": {"building": "yes"}}
        return 200, json.dumps({"elements": [*nodes, way]})

    server.replies = [reply(10, 179.9995), reply(20, -179.9995)]
    scene = meshplan.load_scene(bbox=(179.999, -0.001, -179.999, 0.001), download=server.settings)
    assert sorted(scene.buildings["id"]) == ["way/10", "way/20"]


def test_a_large_area_is_refused_before_asking(server):
    with pytest.raises(meshplan.InputError, match="too large to download"):
        meshplan.load_scene(bbox=cities.bbox(0, 0, 15_000, 15_000), download=server.settings)
    assert not server.asked


def test_a_reply_gives_the_scene_that_it_gives_as_a_file(server, tmp_path):
    osm, tall = cities.Osm(), {"building": "yes", "height": "20", "id": "7"}
    bow_tie = osm.way([(5, 5), (15, 15), (15, 5), (5, 15)], {"leisure": "garden"})
    osm.multipolygon([osm.box(0, 0, 20, 20)], [bow_tie], tall)
    osm.multipolygon([osm.box(30, 0, 50, 20, tall)], [osm.box(35, 5, 45, 15)], tall)
    osm.elements[-1]["members"][0]["role"] = ""
    osm.multipolygon([9999], [], tall)
    (tmp_path / "a.json").write_text(reply := json.dumps(osm.reply()))
    server.replies = [(200, reply)]
    served = meshplan.load_scene(bbox=BBOX, download=server.settings)
    saved = meshplan.load_scene(tmp_path / "a.json", bbox=BBOX)
    assert served.buildings.area.tolist() == pytest.approx([350, 300], rel=0.005)
    assert served.buildings.equals(saved.buildings)
    assert layout_of(served).notes == layout_of(saved).notes


def test_a_redirect_is_told_and_followed_only_if_it_keeps_the_query(server):
    server.replies = [(301, "/new/interpreter")]
    with pytest.raises(meshplan.InputError, match=rf"redirects.*server to {server.url}/new\."):
        meshplan.load_scene(bbox=BBOX, download=server.settings)
    server.replies = [(307, "/api/interpreter")] * 31
    with pytest.raises(meshplan.InputError, match="redirects in a circle"):
        meshplan.load_scene(bbox=BBOX, download=server.settings)
    server.replies = [(308, "/new/interpreter"), street()]
    scene = meshplan.load_scene(bbox=BBOX, download=server.settings)
    assert f"redirects to {server.url}/new," in layout_of(scene).notes.warnings[0]


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_a_certificate_error_is_told_and_its_mend_works(tmp_path, monkeypatch):
    pem = tmp_path / "own.pem"
    command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=own"
    more = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", pem, "-out", pem]
    subprocess.run([*command.split(), *more], check=True, capture_output=True)
    with serving(pem) as httpd:
        httpd.replies = [street()]
        with pytest.raises(meshplan.InputError, match=r"certificate is not trusted \(self.signed"):
            meshplan.load_scene(bbox=BBOX, download={"server": httpd.url})
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(pem))
        assert len(meshplan.load_scene(bbox=BBOX, download={"server": httpd.url}).buildings) == 3


def matches(*shapes):
    """Nominatim's reply, the best-known place first."""
    outlines = cities.table(*((shape, {}) for shape in shapes)).geometry
    return 200, json.dumps(
        [
            {
                "display_name": f"Kallio {rank}, Helsinki",
                "importance": 1 / rank,
                "lon": str(it.centroid.x),
                "lat": str(it.centroid.y),
                "boundingbox": [str(it.bounds[edge]) for edge in (1, 3, 0, 2)],
                "geojson": it.__geo_interface__,
            }
            for rank, it in enumerate(outlines, 1)
        ]
    )


@pytest.fixture
def pauses_s(monkeypatch):
    monkeypatch.setattr("time.sleep", (pauses_s := []).append)
    return pauses_s


TRIANGLE = shapely.Polygon([(-20, -10), (100, -10), (-20, 90)])


def test_a_place_is_looked_up_once_politely_and_printed(server, pauses_s, monkeypatch, tmp_path):
    monkeypatch.setenv("MESHPLAN_NOMINATIM_URL", server.url)
    monkeypatch.setenv("MESHPLAN_OVERPASS_URL", server.url)
    server.replies = [matches(shapely.Point(0, 0), TRIANGLE), street()]
    name = 'Käl&lio="; out;'
    flags = ["--place", name, "--samples", "10000", "--out", str(tmp_path / "out")]
    run = CliRunner().invoke(app, ["los-probability", *flags])
    assert "The place is Kallio 2, Helsinki (outline © OpenStreetMap" in run.output
    scene = json.loads((tmp_path / "out/summary.json").read_text())["scene"]
    assert (scene["place"], scene["area_from"]) == ("Kallio 2, Helsinki", "place")
    assert scene["area_km2"] == pytest.approx(0.006, rel=1e-3)
    (agent, asked), (_, overpass) = server.asked
    assert agent.startswith("meshplan/")
    assert parse_qs(urlsplit(asked).query)["q"] == [name]
    assert "lio" not in overpass
    assert 1 in pauses_s

    # From the cache, in a map and in a placed mesh.
    assert meshplan.load_scene(cities.town(), place=name).area.area == pytest.approx(6000, 1e-3)
    box, origin = trimesh.creation.box((9, 9, 9)), {"origin": cities.to_degrees(0, 0)}
    outline = meshplan.load_scene(box, place=name, buildings=origin).area
    assert outline.hausdorff_distance(TRIANGLE) < 0.01
    assert len(server.asked) == 2
    with pytest.raises(meshplan.InputError, match="no place on Earth, so --place"):
        meshplan.load_scene(box, place=name)


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        ([(200, "[]")], "knows no place called 'Kallio'"),
        ([matches(shapely.Point(0, 0))], r"only a point.*Kallio 1.*--bbox 24\.9330,60\.1655,"),
        ([matches((0, 0, 40_000, 40_000))], "Kallio 1, Helsinki is too large"),
        ([matches((5000, 0, 5100, 100))], "area is empty.*taken to be Kallio 1"),
        ([(429, "")] * 3, r"busy.*download\.geocoder"),
        ([(403, "")], "HTTP 403"),
        ([(200, '{"error": 1}')], "not Nominatim's list"),
        ([(200, '[{"lat": "1"}]')], "have no boundingbox"),
    ],
)
def test_places_that_cannot_be_used(server, pauses_s, replies, message):
    server.replies = list(replies)
    with pytest.raises(meshplan.InputError, match=message):
        meshplan.load_scene(cities.town(), place="Kallio", download=server.settings)
    assert len(server.asked) == len(replies)


@pytest.mark.parametrize("command", [meshplan.availability, meshplan.plan_backhaul])
def test_a_place_is_an_area_to_commands_that_need_no_scene(server, pauses_s, command):
    server.replies = [(200, "[]")]
    nodes = cities.sites(("p", 0, 0, 9), ("d", 50, 0, 9)).assign(kind=["pop", "demand"])
    more = {"nodes": nodes} if command is meshplan.plan_backhaul else {"stations": 3}
    with pytest.raises(meshplan.InputError, match="knows no place"):
        command(place="Kallio", download=server.settings, **more)
    with pytest.raises(meshplan.InputError, match="bbox and place exclude each other"):
        command(place="Kallio", bbox=BBOX, download=server.settings, **more)

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import osmnx
import pytest

import meshplan
from tests import cities

BBOX = cities.bbox(-10, -10, 90, 50)


def street():
    osm = cities.Osm()
    osm.box(0, 0, 40, 20, {"building": "yes", "height": "10"})
    osm.box(0, 0, 10, 20, {"building:part": "yes", "height": "30"})
    osm.box(0, 100, 20, 120, {"building": "yes", "building:levels": "2"})
    return 200, json.dumps(osm.reply())


@pytest.fixture
def server():
    """An Overpass server on loopback that gives `server.replies` in turn."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            query = self.rfile.read(int(self.headers["Content-Length"])).decode()
            httpd.asked.append((self.headers["User-Agent"], query))
            status, body, *missing = httpd.replies.pop(0)
            if status is None:
                return
            self.send_response(status)
            self.send_header("Content-Length", str(len(body) + sum(missing)))
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.asked = []
        httpd.settings = {"server": f"http://127.0.0.1:{httpd.server_port}/api", "retry_pause_s": 0}
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()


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

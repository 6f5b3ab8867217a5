"""Large files, limits, and runs that end badly."""

import bz2
import gzip
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import osmium
import pytest

import meshplan
from meshplan.core import limits
from meshplan.core.errors import square_km
from meshplan.readers.maps import osm, pbf_scan
from meshplan.readers.source import Source
from meshplan.scene.model import layout_of
from tests import cities


def country(path, options=""):
    """A village with a courtyard, a lamp and a lake 9 km long; and another 20 km off."""
    document = cities.Osm()
    for x in (0, 20_000):
        document.box(x, 0, x + 20, 20, {"building": "yes", "height": "10"})
        outer, inner = document.box(x + 40, 0, x + 80, 40), document.box(x + 50, 10, x + 70, 30)
        document.multipolygon([outer], [inner], {"building": "yes", "height": "15"})
        document.node(x + 30, 10, {"highway": "street_lamp"})
    shore = [document.node(*it) for it in ((0, 50), (90, 50), (90, 9000), (0, 9000))]
    ways = [document.way(it, closed=False) for it in (shore[:3], shore[2:], [shore[3], shore[0]])]
    document.multipolygon(ways, [], {"natural": "water"})
    path.with_suffix(".osm").write_text(document.xml())
    with osmium.SimpleWriter(osmium.io.File(str(path), f"pbf{options}")) as writer:
        for element in osmium.FileProcessor(path.with_suffix(".osm")):
            writer.add(element)
    return path


@pytest.mark.parametrize(
    ("options", "features"), [("", 4), (",pbf_compression=none", 4), (",pbf_dense_nodes=false", 7)]
)
def test_a_small_box_in_a_large_pbf_reads_only_its_surroundings(
    tmp_path, monkeypatch, options, features
):
    path, bbox = country(tmp_path / "a.pbf", options), cities.bbox(-10, -10, 100, 100)
    whole = meshplan.load_scene(path, bbox=bbox)
    monkeypatch.setattr(osm, "_WORTH_A_SCAN", 1)
    assert len(osm.read_osm(path, "pbf", Source("", ""), bbox, None).features) == features
    part = meshplan.load_scene(path, bbox=bbox)
    np.testing.assert_allclose(part.mesh.triangles, whole.mesh.triangles, atol=1e-6)
    assert layout_of(part).water.area == pytest.approx(90 * 50, rel=1e-3)
    assert len(layout_of(part).lamps) == 1
    with pytest.raises(meshplan.InputError, match=r"area is empty.*within 2[45]\.\d+,60\.1"):
        meshplan.load_scene(path, bbox=cities.bbox(0, -9000, 100, -8900))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(meshplan.InputError, match="cut short"):
        meshplan.load_scene(path, bbox=bbox)


def test_the_scan_agrees_with_osmium_on_helsinki():
    path, box = (
        Path(__file__).parents[2] / "scenes/helsinki.osm.pbf",
        (24.94, 60.167, 24.945, 60.17),
    )
    nodes = {n.id: (n.lon, n.lat) for n in osmium.FileProcessor(path, osmium.osm.NODE)}
    inside = {k for k, (x, y) in nodes.items() if box[0] <= x <= box[2] and box[1] <= y <= box[3]}
    census = pbf_scan.nodes_in(path, box)
    assert (census.inside.tolist(), census.count) == (sorted(inside), len(nodes))
    ways = osmium.FileProcessor(path, osmium.osm.WAY)
    expected = {way.id for way in ways if any(node.ref in inside for node in way.nodes)}
    assert pbf_scan.ways_through(path, census.inside) == expected
    places = pbf_scan.places_of_nodes(path, census.inside)
    np.testing.assert_allclose(places, [nodes[it] for it in sorted(inside)], atol=1e-12, rtol=0)


def test_an_overpass_xml_reply_that_timed_out(tmp_path):
    text = country(tmp_path / "a.pbf").with_suffix(".osm").read_text()
    (tmp_path / "a.osm").write_text(text.replace("</osm>", "<remark> timed out </remark></osm>"))
    with pytest.raises(meshplan.InputError, match=r"cut this reply short \(timed out\)"):
        meshplan.load_scene(tmp_path / "a.osm")


@pytest.mark.parametrize("name", ["a.zip", "a.osm.gz", "a.osm.bz2", "a.kmz", "a.xlsx"])
def test_unpacked_size(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    content, path = b" " * 10_001, tmp_path / name
    if "osm" in name:
        path.write_bytes((gzip if name.endswith("gz") else bz2).compress(content))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.geojson", content)
    with pytest.raises(meshplan.InputError, match=f"{name}: unpacks to more than.*--bbox"):
        meshplan.load_scene(path)


@pytest.mark.parametrize(
    ("limit", "value", "mend"),
    [
        ("AREA_KM2", 0.01, "--bbox"),
        ("GRID_PIXELS", 1000, "--grid"),
        ("REGION_CANDIDATES", 10, r"mounts\.spacing_m"),
        ("TRIANGLES", 50, "--bbox"),
        ("PARSED_BYTES", 100, "--bbox"),
    ],
)
def test_a_limit_says_what_to_change(tmp_path, monkeypatch, limit, value, mend):
    path = cities.write_geojson(tmp_path / "a.geojson", cities.town())
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(meshplan.InputError, match=f"limit.*{mend}"):
        meshplan.plan(path, sites=1)


# At a file past this size a write first fails, as on a full disk; then the kernel kills the child.
_SAVE_AGAIN = """
import resource, signal, sys, meshplan
sys.dont_write_bytecode = True
plan = meshplan.load_plan(sys.argv[1])
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
try:
    plan.save(sys.argv[1])
except meshplan.InputError as error:
    print(error, flush=True)
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
plan.save(sys.argv[1])
"""


@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="needs POSIX limits on file size")
def test_a_run_that_is_killed_or_fills_the_disk_leaves_the_earlier_result_whole(tmp_path):
    def snapshot():
        return {it.name: (it.stat().st_ino, it.read_bytes()) for it in folder.glob("[!.]*")}

    at = cities.sites(("a", 37, 37, 25))
    folder = meshplan.coverage(cities.town(), at, grid_m=8).save(tmp_path / "out")
    before = snapshot()
    command = [sys.executable, "-c", _SAVE_AGAIN, folder]
    child = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert "earlier result there is unchanged" in child.stdout, child.stderr
    assert child.returncode == -signal.SIGXFSZ
    assert len(list(folder.glob(".meshplan-draft-*/plan.geojson"))) == 1  # It died while writing.
    assert snapshot() == before
    assert meshplan.load_plan(folder).gnbs["id"].tolist() == ["a"]


def test_the_largest_area_is_written_without_an_exponent():
    assert [square_km(it) for it in (1.6949, 1048.3)] == ["1.69 km²", "1,050 km²"]

"""GDAL and PROJ use curl, which the guard does not see, so these tests listen on loopback."""

import subprocess
import sys
from socketserver import BaseRequestHandler

import pytest

import meshplan
from tests import cities
from tests.servers import serving

RASTER = """<VRTDataset rasterXSize="9" rasterYSize="9"><SRS>EPSG:4326</SRS>
<GeoTransform>24.9,0.01,0,60.2,0,-0.01</GeoTransform><VRTRasterBand dataType="Float32" band="1">
<SimpleSource><SourceFilename>{}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""
VECTOR = """<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>{}</SrcDataSource>
</OGRVRTLayer></OGRVRTDataSource>"""
# NAD27 is tied to WGS 84 by a grid.
OLD_DATUM = """
import pyproj
from meshplan.readers.offline import offline
with offline():
    print(pyproj.Transformer.from_crs(4267, 4326).transform(40, -90))
assert pyproj.network.is_network_enabled()
"""


class _Counting(BaseRequestHandler):
    def handle(self):
        self.server.asked.append(self.request.recv(80))


@pytest.fixture
def server(monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):  # These would exempt loopback from what is tested.
        monkeypatch.delenv(name, raising=False)
    with serving() as httpd:
        httpd.RequestHandlerClass = _Counting
        yield httpd.url
    assert not httpd.asked


@pytest.mark.parametrize("prefix", ["", "/vsicurl/"])
@pytest.mark.parametrize("noticed", [True, False])
def test_a_file_that_points_to_a_server_is_not_followed(
    server, tmp_path, monkeypatch, prefix, noticed
):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "2")
    if not noticed:
        monkeypatch.setattr("meshplan.readers.offline.opening_text", lambda _: "")
    (tmp_path / "a.vrt").write_text(RASTER.format(f"{prefix}{server}/a.tif"))
    (tmp_path / "outer.vrt").write_text(RASTER.format(tmp_path / "a.vrt"))
    (tmp_path / "b.vrt").write_text(VECTOR.format(f"{prefix}{server}/b.geojson"))
    message = "downloads nothing that a file names" if noticed else None
    with pytest.raises(meshplan.InputError, match=message):
        meshplan.load_scene(cities.town(), terrain=tmp_path / "outer.vrt")
    with pytest.raises(meshplan.InputError, match=message):
        meshplan.load_scene(tmp_path / "b.vrt")


def test_no_datum_grid_is_fetched_even_where_proj_is_told_to(server, monkeypatch, tmp_path):
    monkeypatch.setenv("PROJ_NETWORK", "ON")
    monkeypatch.setenv("PROJ_NETWORK_ENDPOINT", server)
    monkeypatch.setenv("PROJ_USER_WRITABLE_DIRECTORY", str(tmp_path))
    subprocess.run([sys.executable, "-c", OLD_DATUM], check=True)

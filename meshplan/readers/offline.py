"""Keeping GDAL and PROJ, which fetch whatever a file or a datum calls for, off the network."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyogrio
import rasterio
from pyproj.network import is_network_enabled, set_network_enabled  # type: ignore[attr-defined]

from meshplan.core.errors import InputError
from meshplan.readers.files import opening_text

# curl refuses a proxy of an unknown scheme before it looks up any name.
_NO_PROXY = "offline://localhost"
_GDAL_OFFLINE = {
    "GDAL_HTTP_PROXY": _NO_PROXY,
    "GDAL_HTTPS_PROXY": _NO_PROXY,
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
}
_POINTER = re.compile(r"<(?:VRTDataset|OGRVRTDataSource|GDAL_WMT?S|WCS_GDAL|OGRWFSDataSource)\b")
_SOURCE = re.compile(r"<(?:Source(?:Filename|Dataset)|SrcDataSource|\w*Url)\b[^>]*>([^<]*)", re.I)
_REMOTE = re.compile(
    r"://|/vsi(?:curl|s3|gs|az|adls|oss|swift|(?:web)?hdfs)|^\s*(?:PG|MySQL):", re.I
)


@contextmanager
def offline() -> Iterator[None]:
    """Also a decorator. The caller's own settings of these libraries come back afterwards."""
    with ExitStack() as stack:
        # conda turns this on, and PROJ then downloads a grid for many a change of datum.
        stack.callback(set_network_enabled, is_network_enabled())
        set_network_enabled(False)
        # pyogrio and rasterio may each have a GDAL of their own.
        theirs = {name: pyogrio.get_gdal_config_option(name) for name in _GDAL_OFFLINE}
        stack.callback(pyogrio.set_gdal_config_options, theirs)
        pyogrio.set_gdal_config_options(_GDAL_OFFLINE)
        stack.enter_context(rasterio.Env(**_GDAL_OFFLINE))
        yield


def check_local(path: Path, seen: tuple[Path, ...] = ()) -> None:
    """Refuse a VRT or the like whose data is on a server, where GDAL would find only holes."""
    if path.resolve() in seen or not _POINTER.search(opening_text(path)):
        return
    for source in _SOURCE.findall(path.read_text("utf-8", errors="replace")):
        if _REMOTE.search(source):
            raise InputError(
                f"{seen[0] if seen else path}: points to {source.strip()}, and meshplan downloads "
                "nothing that a file names. Download the data, and give that."
            )
        if (inner := path.parent / source.strip()).is_file():
            check_local(inner, (*seen, path.resolve()))

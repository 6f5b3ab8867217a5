"""Buildings from a file of any format, told by its content."""

import dataclasses
from pathlib import Path

from meshplan.core.notes import Notes
from meshplan.readers.files import read_json_sequence, sha256_of
from meshplan.readers.maps.citygml import is_citygml, read_citygml
from meshplan.readers.maps.cityjson import read_cityjson
from meshplan.readers.maps.footprints import read_footprints
from meshplan.readers.maps.osm import osm_format, read_osm, read_overpass_json
from meshplan.readers.packed import unpacked
from meshplan.readers.source import Bbox, MapData, Source
from meshplan.readers.vector import VECTOR_ENDINGS, from_geojson_sequence, is_json, read_vector
from meshplan.settings.scene import Buildings

_ENDINGS = {*VECTOR_ENDINGS, ".osm", ".pbf", ".xml", ".cityjson", ".citygml", ".osh"}


def read_buildings(path: Path, near: Bbox | None, settings: Buildings, notes: Notes) -> MapData:
    """Of a large file, only what is `near` a box in degrees is sure to be read."""
    source = Source(path.name, sha256_of(path))
    with unpacked(path, _ENDINGS, "buildings", settings.layer) as inner:
        data = _read_map(inner, source, near, settings, notes)
    source = dataclasses.replace(source, credit=data.source.credit)
    return dataclasses.replace(data, source=source)


def _read_map(
    path: Path, source: Source, near: Bbox | None, settings: Buildings, notes: Notes
) -> MapData:
    if file_format := osm_format(path):
        return read_osm(path, file_format, source, near, notes)
    if is_citygml(path):
        return read_citygml(path, source, settings, notes)
    if is_json(path):
        documents = read_json_sequence(path, notes)
        head = documents[0] if isinstance(documents[0], dict) else {}
        if "elements" in head:
            return read_overpass_json(path, head, source)
        if head.get("type") == "CityJSON":
            return read_cityjson(documents, str(path), source, settings, notes)
        table = from_geojson_sequence(documents, str(path), with_z=True)
    else:
        # A CRS that overrides the file's own makes the box meaningless there.
        table = read_vector(
            path, notes, settings.layer, "buildings", None if settings.crs else near
        )
    return read_footprints(table, str(path), source.sha256, settings, notes)

"""scene.npz: all else that it takes to open a result without its inputs."""

import json
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
import trimesh

from meshplan.arrays import Floats
from meshplan.notes import Notes
from meshplan.readers.maps import Source
from meshplan.result import Contents
from meshplan.scene.frame import Frame
from meshplan.scene.model import Layout, Scene, layout_of
from meshplan.scene.prisms import Prisms
from meshplan.scene.survey import Survey
from meshplan.settings import SCENE_SETTINGS, Settings

_DATA = "data."
_SHAPES = ("area", "water", "streets")


def write_archive(contents: Contents, path: Path) -> None:
    arrays: dict[str, Any] = {_DATA + name: array for name, array in contents.data.items()}
    if contents.scene is not None:
        arrays |= _scene_arrays(contents.scene)
    if contents.coverage is not None:
        arrays["weight"] = contents.coverage.weight
    np.savez_compressed(path, allow_pickle=False, **arrays)


def read_archive(
    path: Path, summary: dict[str, Any]
) -> tuple[Scene | None, Floats | None, dict[str, Any]]:
    """The scene, the cells' weights and the stages' data."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        arrays = dict(stored)
    data = {k.removeprefix(_DATA): array for k, array in arrays.items() if k.startswith(_DATA)}
    return _scene(arrays, summary) if "scene" in summary else None, arrays.get("weight"), data


def _scene_arrays(scene: Scene) -> dict[str, Any]:
    mesh, layout = scene.mesh, layout_of(scene)
    material, materials = pd.factorize(layout.materials)
    solids = layout.built.solids.to_wkb(hex=True) if isinstance(layout.built, Prisms) else None
    described = {
        "crs": layout.frame.crs.to_wkt() if layout.frame.crs else None,
        **{name: getattr(layout, name).wkb_hex for name in _SHAPES},
        "solids": None if solids is None else solids.to_dict("list"),
        "lamps": layout.lamps.to_dict("list"),
        "materials": list(materials),
        "facts": layout.facts,
        "notes": vars(layout.notes),
        "margin_m": layout.margin_m,
    }
    return {
        "vertices": np.asarray(mesh.vertices),
        "faces": np.asarray(mesh.faces, np.int32),
        "material": material.astype(np.int32),
        "layout": np.frombuffer(json.dumps(described).encode(), np.uint8),
    }


def _scene(arrays: dict[str, Any], summary: dict[str, Any]) -> Scene:
    described = json.loads(arrays["layout"].tobytes())
    if not ((arrays["faces"] >= 0) & (arrays["faces"] < len(arrays["vertices"]))).all():
        raise ValueError("faces refer to vertices that are not there")
    mesh = trimesh.Trimesh(arrays["vertices"], arrays["faces"], process=False)
    crs = pyproj.CRS(described["crs"]) if described["crs"] else None
    built: Prisms | Survey = Survey(mesh)
    if solids := described["solids"]:
        shapes = shapely.from_wkb(solids.pop("geometry"))
        built = Prisms(gpd.GeoDataFrame(solids, geometry=shapes, crs=crs))
    layout = Layout(
        frame=Frame(crs),
        built=built,
        materials=np.array(described["materials"], object)[arrays["material"]],
        source=Source(summary["input"]["name"], summary["input"]["sha256"], summary["attribution"]),
        facts=described["facts"],
        notes=Notes(**described["notes"]),
        settings=Settings(**{k: v for k, v in summary["settings"].items() if k in SCENE_SETTINGS}),
        lamps=pd.DataFrame(described["lamps"]),
        margin_m=described["margin_m"],
        **{name: shapely.from_wkb(described[name]) for name in _SHAPES},
    )
    return Scene(mesh, layout)

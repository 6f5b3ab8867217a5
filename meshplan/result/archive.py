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
from numpy.typing import NDArray

from meshplan.core.arrays import Floats
from meshplan.core.notes import Notes
from meshplan.readers.source import Source
from meshplan.result.background import meanwhile
from meshplan.result.contents import Contents
from meshplan.result.summary import Summary, settings_of
from meshplan.scene.assembly import built_of
from meshplan.scene.bare_mesh import BareMesh
from meshplan.scene.draped import Draped, Scan, drape
from meshplan.scene.frame import Frame
from meshplan.scene.layout import Layout
from meshplan.scene.model import Scene, layout_of
from meshplan.scene.modelled import Modelled
from meshplan.scene.prisms import Prisms
from meshplan.scene.terrain import Terrain

_DATA = "data."
_SHAPES = ("area", "water", "streets")


def write_archive(contents: Contents, path: Path) -> None:
    arrays: dict[str, Any] = {_DATA + name: array for name, array in contents.data.items()}
    if contents.scene is not None:
        arrays |= _scene_arrays(contents.scene)
    if contents.coverage is not None:
        arrays["weight"] = contents.coverage.weight
    meanwhile(lambda: np.savez_compressed(path, allow_pickle=False, **arrays))


def read_archive(
    path: Path, summary: Summary
) -> tuple[Scene | None, Floats | None, dict[str, Any]]:
    """The scene, the cells' weights and the stages' data."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        arrays = dict(stored)
    data = {k.removeprefix(_DATA): array for k, array in arrays.items() if k.startswith(_DATA)}
    return _scene(arrays, summary) if "scene" in summary else None, arrays.get("weight"), data


def _scene_arrays(scene: Scene) -> dict[str, Any]:
    mesh, layout = scene.mesh, layout_of(scene)
    built = layout.built if isinstance(layout.built, Prisms) else None
    if isinstance(built, Draped):  # Its mesh is many times the size of what that is made from.
        scan, materials = built.scan, []
        top_m = scan.top.elevation_m.astype(np.float32)
        shape = {"top_m": top_m, "cover": scan.cover, "solid": scan.solid}
    else:
        material, materials = pd.factorize(layout.materials)
        shape = {
            "vertices": np.asarray(mesh.vertices),
            "faces": np.asarray(mesh.faces, np.int32),
            "material": material.astype(np.int32),
        }
    terrain = built.terrain if built else None
    described = {
        "crs": layout.frame.crs.to_wkt() if layout.frame.crs else None,
        **{name: getattr(layout, name).wkb_hex for name in _SHAPES},
        "solids": _listed(built.solids if built else None),
        "crowns": _listed(built.crowns if built else None),
        "terrain": terrain and _lattice(terrain),
        "modelled": isinstance(built, Modelled),
        **({"scan": _lattice(built.scan.top)} if isinstance(built, Draped) else {}),
        "lamps": layout.lamps.to_dict("list"),
        "survey": layout.survey.to_dict("list"),
        "materials": list(materials),
        "facts": layout.facts,
        "notes": vars(layout.notes),
        "margin_m": layout.margin_m,
    }
    return {
        **shape,
        "layout": np.frombuffer(json.dumps(described).encode(), np.uint8),
        **({"elevation_m": terrain.elevation_m} if terrain else {}),
    }


def _lattice(terrain: Terrain) -> list[float]:
    return [terrain.west, terrain.south, terrain.step_m]


def _listed(table: gpd.GeoDataFrame | None) -> Any:
    if table is None:
        return None
    return table[[*table.columns.drop("geometry"), "geometry"]].to_wkb(hex=True).to_dict("list")


def _table(listed: Any, crs: pyproj.CRS | None) -> gpd.GeoDataFrame | None:
    if not listed:
        return None
    shapes = shapely.from_wkb(listed.pop("geometry"))
    return gpd.GeoDataFrame(listed, geometry=shapes, crs=crs)


def _built(
    arrays: dict[str, Any], described: Any, crs: pyproj.CRS | None
) -> tuple[trimesh.Trimesh, NDArray[Any], Prisms | BareMesh]:
    solids, terrain = _table(described["solids"], crs), None
    if lattice := described.get("terrain"):
        terrain = Terrain(lattice[0], lattice[1], lattice[2], arrays["elevation_m"])
    if lattice := described.get("scan"):
        if terrain is None or len({arrays[key].shape for key in ("top_m", "cover", "solid")}) > 1:
            raise ValueError("the surface's arrays do not match")
        top = Terrain(lattice[0], lattice[1], lattice[2], arrays["top_m"].astype(float))
        return drape(Scan(top, arrays["cover"], arrays["solid"]), solids, terrain)[:3]
    if not ((arrays["faces"] >= 0) & (arrays["faces"] < len(arrays["vertices"]))).all():
        raise ValueError("faces refer to vertices that are not there")
    mesh = trimesh.Trimesh(arrays["vertices"], arrays["faces"], process=False)
    materials = np.array(described["materials"], object)[arrays["material"]]
    if solids is None:
        return mesh, materials, BareMesh(mesh)
    real = (mesh, materials) if described.get("modelled") else None
    return mesh, materials, built_of(solids, terrain, _table(described.get("crowns"), crs), real)


def _scene(arrays: dict[str, Any], summary: Summary) -> Scene:
    described = json.loads(arrays["layout"].tobytes())
    crs = pyproj.CRS(described["crs"]) if described["crs"] else None
    mesh, materials, built = _built(arrays, described, crs)
    layout = Layout(
        frame=Frame(crs),
        built=built,
        materials=materials,
        source=Source(**summary["input"] or {}, credit=summary["attribution"]),
        facts=described["facts"],
        notes=Notes(**described["notes"]),
        settings=settings_of(summary),
        lamps=pd.DataFrame(described["lamps"]),
        survey=pd.DataFrame(described.get("survey")),
        margin_m=described["margin_m"],
        **{name: shapely.from_wkb(described[name]) for name in _SHAPES},
    )
    return Scene(mesh, layout)

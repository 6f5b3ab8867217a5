"""What a command worked out, in memory."""

import copy
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any, cast

import geopandas as gpd
import pandas as pd
import trimesh
from numpy.typing import NDArray

from meshplan.core.arrays import Floats
from meshplan.readers.files import PathLike
from meshplan.scene.grid import Grid
from meshplan.scene.model import Scene

FORMAT_VERSION = 1
BY_REFLECTOR = 4
PATH_KINDS = {1: "direct", 2: "specular", 3: "diffuse"}
# Every field of a feature, in the order of all tables and files.
FIELDS = (
    "kind", "id", "number", "from", "to", "ap", "realisation", "height_m", "unserved", "assumed",
    "azimuth_deg", "tilt_deg", "size_m", "gnb", "served_share", "added_share", "covered",
    "demand_mbps", "flow_mbps", "capacity_mbps", "load", "lost_mbps", "hops", "standby", "cost",
    "existing", "mount", "building", "height_guessed", "environment", "tolerance_m", "area_m2",
    "length_m", "margin_db", "snr_db", "received_dbm", "path_loss_db", "gas_loss_db",
    "rain_loss_db", "from_azimuth_deg", "from_elevation_deg", "to_azimuth_deg", "to_elevation_deg",
    "geometry",
)  # fmt: skip


@dataclass(frozen=True)
class CoverageMap:
    """Images over the grid, NaN outside the service area. The first three are coverage.tif."""

    grid: Grid
    loss_db: Floats
    gnb: Floats
    kind: Floats
    weight: Floats


@dataclass(frozen=True)
class Contents:
    """Attributes:
    features: the features of plan.geojson, in its coordinates.
    summary: summary.json.
    data: further arrays of numbers or text that a stage's files and views are made from.
    """

    features: gpd.GeoDataFrame
    summary: dict[str, Any]
    scene: Scene | None = None
    coverage: CoverageMap | None = None
    data: dict[str, NDArray[Any]] = field(default_factory=dict)

    def of_kind(self, *kinds: str) -> gpd.GeoDataFrame:
        """Those features, without the fields that only other kinds have."""
        rows = self.features[self.features["kind"].isin(kinds)].reset_index(drop=True)
        used = rows.notna().any() | rows.columns.isin(["kind", "id", "geometry"]) | rows.empty
        return rows.loc[:, used].infer_objects()


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The result of any command's function, or of `load_plan`. Tables come as copies."""

    _contents: Contents

    @property
    def features(self) -> gpd.GeoDataFrame:
        """Everything in plan.geojson; `kind` says what each row is."""
        return self._contents.features.copy()

    @property
    def gnbs(self) -> gpd.GeoDataFrame:
        """The gNBs among the features."""
        return self._contents.of_kind("gnb")

    @property
    def coverage(self) -> float | None:
        """The share of the weighted service area that is covered, by every means in the plan."""
        return self._figure("coverage", "reflectors", "gnbs", "indoor")

    @property
    def bound(self) -> float | None:
        """For gNBs, the most coverage or the least cost that any plan can have; see the docs."""
        return self._figure("bound", "gnbs", "backhaul", "indoor")

    @property
    def gap(self) -> float | None:
        """The distance to the bound, as a share. None where nothing was optimised."""
        return self._figure("gap", "gnbs", "backhaul", "indoor")

    @property
    def shortfall(self) -> str | None:
        """Why the goal was not met, or None if it was."""
        reason: str | None = self._contents.summary["shortfall"]
        return reason

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was guessed, repaired, skipped or stretched."""
        return tuple(self._contents.summary["warnings"])

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return copy.deepcopy(self._contents.summary)

    @property
    def scene(self) -> Scene | None:
        return self._contents.scene

    def save(self, folder: PathLike) -> Path:
        """Write the result folder, replacing an earlier result there only once all is written."""
        from meshplan.result.folder import save_result

        return save_result(self._contents, folder)

    def plotter(self, colour: str = "loss") -> Any:
        """The viewer as a `pyvista.Plotter`, for notebooks. `colour` is as for `view`."""
        from meshplan.viewer.show import open_window

        window = open_window(self._contents, cast(Any, colour), off_screen=None)
        window.add_captions()
        window.add_controls()
        return window.plotter

    def to_trimesh(self) -> trimesh.Scene:
        """The result in 3D, y up and about its middle, ready for `.export("plan.glb")`."""
        from meshplan.viewer.gltf import as_trimesh
        from meshplan.viewer.model import Model

        return as_trimesh(Model(self._contents))

    def _figure(self, name: str, *stages: str) -> float | None:
        """From the first of these stages that ran."""
        summary = self._contents.summary
        value = next((summary[stage].get(name) for stage in stages if stage in summary), None)
        return None if value is None else float(value)

    def __repr__(self) -> str:
        from meshplan.report.stages import headline

        return f"<Plan: {headline(self._contents.summary)}>"


def joined(*tables: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Features of several kinds in one table, in which whole numbers stay whole.

    A row with the kind and id of one in an earlier table adds its fields to that one. Whatever is
    missing or blank becomes NaN, as it is when plan.geojson is read back.
    """
    filled = [table for table in tables if len(table)] or list(tables[:1])
    loose = [
        table.astype(dict.fromkeys(table.columns.drop("geometry"), object)) for table in filled
    ]
    table = reduce(_extended, loose[1:], loose[0].reset_index(drop=True))
    fields = table.columns.drop("geometry")
    table[fields] = table[fields].where(table[fields].notna() & ~table[fields].isin([""]))
    return table[sorted(table.columns, key=_place_of)]


def _extended(table: gpd.GeoDataFrame, more: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    keys = ["kind", "id"]
    known = more.set_index(keys).index.isin(table.set_index(keys).index)
    if known.any():
        added = more.loc[known, [*keys, *more.columns.difference(table.columns)]]
        table = table.merge(added, "left", on=keys)
    return pd.concat([table, more[~known]], ignore_index=True)


def _place_of(field: str) -> int:
    return FIELDS.index(field) if field in FIELDS else len(FIELDS)


def contents_of(plan: Plan) -> Contents:
    return plan._contents

"""What every command starts from and ends with: settings, a scene, notes and timings."""

import copy
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
from numpy.typing import NDArray

import meshplan
from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.propagation.radio import max_loss_db
from meshplan.readers.files import PathLike, existing_file
from meshplan.readers.source import Source
from meshplan.result.contents import FORMAT_VERSION, Contents, CoverageMap, Plan, joined
from meshplan.scene.load import DEFAULT_MARGIN_M, SceneSource, gather_settings, open_scene
from meshplan.scene.model import Layout, Scene, layout_of
from meshplan.settings import SCENE_SETTINGS, Settings
from meshplan.solve.cover.solver import make_effort
from meshplan.solve.effort import Effort
from meshplan.solve.milp import check_solver


@dataclass(frozen=True)
class Stage:
    """One step's part of a result.

    Attributes:
        name, figures: its key and object in summary.json.
        features: in the coordinates of plan.geojson.
        shortfall: why it missed its goal, if it did.
        data: see `Contents.data`.
    """

    name: str
    figures: dict[str, Any]
    features: gpd.GeoDataFrame | None = None
    shortfall: str | None = None
    data: dict[str, NDArray[Any]] = field(default_factory=dict)


class Job:
    """Attributes:
    tables: by setting name, the files or in-memory tables that were given.
    cut_short: the time limit has cut some optimisation short.
    scene, layout: once `open` has been called.
    """

    scene: Scene
    layout: Layout

    def __init__(self, config: PathLike | None, given: dict[str, Any]) -> None:
        self._started = time.perf_counter()
        self._timings_s: dict[str, float] = {}
        self.settings, self.tables = gather_settings(config, given)
        check_solver(self.settings.solver)
        for table in self.tables.values():
            if isinstance(table, Path):
                existing_file(table)
        self.notes = Notes()
        self.cut_short = False

    def open(self, scene: Scene | SceneSource, margin_m: float = 0.0) -> None:
        """Take a scene, or load one with the buildings up to at least this far from its area."""
        with self.timing("scene"):
            if not isinstance(scene, Scene):
                self.settings = _with_margin(self.settings, margin_m)
                scene = open_scene(scene, self.settings, self.tables.get("area"))
        self.scene, self.layout = scene, layout_of(scene)
        self.settings = _with_scene_settings(self.settings, self.layout.settings)
        earlier, self.notes = self.notes.warnings, copy.deepcopy(self.layout.notes)
        for warning in earlier:
            self.notes.warn(warning)

    def effort(self) -> Effort:
        """For one optimisation, whose time starts now."""
        chosen = self.settings
        return make_effort(chosen.time_limit_s, chosen.target_gap, chosen.solver, chosen.seed)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._timings_s[stage] = self._timings_s.get(stage, 0) + time.perf_counter() - start

    def result(
        self,
        command: str,
        stages: Sequence[Stage],
        coverage: CoverageMap | None = None,
        source: Source | None = None,
    ) -> Plan:
        """`source` is the input, where that is not a scene."""
        shortfall = " ".join(stage.shortfall for stage in stages if stage.shortfall) or None
        summary = self._summary(command, shortfall, source, {s.name: s.figures for s in stages})
        tables = [stage.features for stage in stages if stage.features is not None]
        features = joined(*tables or [gpd.GeoDataFrame({"kind": [], "id": []}, geometry=[])])
        data = {name: array for stage in stages for name, array in stage.data.items()}
        return Plan(Contents(features, summary, getattr(self, "scene", None), coverage, data))

    def _summary(
        self, command: str, shortfall: str | None, source: Source | None, stages: dict[str, Any]
    ) -> dict[str, Any]:
        if hasattr(self, "layout"):
            source = source or self.layout.source
            stages["scene"] = {
                **self.layout.facts,
                "triangles": len(self.scene.mesh.faces),
                "area_km2": self.layout.area.area / 1e6,
                "repaired": self.notes.repaired,
                "skipped": self.notes.skipped,
            }
        timings_s = self._timings_s | {"total": time.perf_counter() - self._started}
        settings = self.settings.model_dump(mode="json")
        return {
            "format_version": FORMAT_VERSION,
            "meshplan_version": meshplan.__version__,
            "command": command,
            "shortfall": shortfall,
            **stages,
            "warnings": self.notes.sentences(),
            "input": source and {"name": source.name, "sha256": source.sha256},
            "attribution": source and source.credit,
            "settings": settings | {"max_path_loss_db": max_loss_db(self.settings)},
            "timings": {f"{stage}_s": round(seconds, 2) for stage, seconds in timings_s.items()},
        }


def _with_margin(settings: Settings, needed_m: float) -> Settings:
    if settings.buildings.margin_m is not None or needed_m <= DEFAULT_MARGIN_M:
        return settings
    buildings = settings.buildings.model_copy(update={"margin_m": float(round(needed_m + 1))})
    return settings.model_copy(update={"buildings": buildings})


def _with_scene_settings(settings: Settings, used: Settings) -> Settings:
    for name in settings.model_fields_set.intersection(SCENE_SETTINGS):
        if getattr(settings, name) != getattr(used, name):
            raise InputError(f"The scene is already built. Give {name} to load_scene instead.")
    return settings.model_copy(update={name: getattr(used, name) for name in SCENE_SETTINGS})

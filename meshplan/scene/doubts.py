"""The heights in a scene that are in doubt, and cities drawn from what they might be."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from meshplan.core.arrays import Floats, Ints
from meshplan.scene import heights
from meshplan.scene.estimates import whole_buildings, with_tops
from meshplan.scene.height_model import HeightModel, stratified_normals
from meshplan.scene.model import Scene, layout_of
from meshplan.scene.prisms import Prisms
from meshplan.scene.resizing import Resizer, extruded
from meshplan.scene.roof_masts import on_roofs

# The log of a building's height over that of its levels at 3 m each: its mean, and its standard
# deviations among cities and within one. From the buildings of three cities that have both.
_LEVELS_BIAS, _LEVELS_CITY_SD, _LEVELS_SD = 0.15, 0.12, 0.15
_TALLEST_M = 600.0


class Doubts:
    """Attributes:
    spread: for each prism, the standard deviation of its height's log; 0 if that is known.
    """

    def __init__(self, scene: Scene, built: Prisms) -> None:
        self.scene, self.built, self.settings = scene, built, layout_of(scene).settings.buildings
        source = built.solids["height_from"].where(extruded(built))
        self._guessed, self._by_levels = (
            (source == it).to_numpy() for it in (heights.GUESSED, heights.FROM_LEVELS)
        )
        self.spread: Floats = np.hypot(_LEVELS_CITY_SD, _LEVELS_SD) * self._by_levels
        if self.spread.any() or self._guessed.any():
            buildings, self._building = whole_buildings(built.solids)
            self._model = HeightModel(buildings)
            self.spread += self._guessed * self._model.spread[self._building]

    @classmethod
    def of(cls, scene: Scene) -> "Doubts | None":
        built = layout_of(scene).built
        doubts = cls(scene, built) if isinstance(built, Prisms) else None
        return doubts if doubts and doubts.spread.any() else None

    def hosts(self, sites: pd.DataFrame) -> Ints:
        """For each site, the prism whose roof it rises and falls with; else −1."""
        under = self.built.roof_under(sites[["x", "y", "z"]].to_numpy(float))
        return np.where(on_roofs(sites), under, -1)

    def spread_at(self, hosts: Ints) -> Floats:
        return np.asarray(np.r_[self.spread, 0.0][hosts])

    def tops_m(self, count: int, seed: list[int]) -> Iterator[Floats]:
        """Every prism's height in each of so many cities."""
        random, solids = np.random.default_rng(seed), self.built.solids
        bias = 0.0 if "level_height_m" in self.settings.model_fields_set else _LEVELS_BIAS
        storeys = bias + _LEVELS_CITY_SD * stratified_normals(count, 1, random)[:, 0]
        # Estimates were learnt from the heights of levels, and share their error.
        learnt = self._by_levels.sum() / max(np.sum(~self._guessed), 1)
        learnt *= self.settings.default_height_m is None
        for storey, errors in zip(storeys, self._model.errors(count, random), strict=True):
            by_levels = storey + _LEVELS_SD * random.standard_normal(len(errors))
            logs = np.where(
                self._guessed, errors[self._building] + learnt * storey, by_levels[self._building]
            )
            top_m = np.minimum(solids["top_m"].to_numpy() * np.exp(logs), _TALLEST_M)
            top_m[self.spread == 0] = np.nan
            yield with_tops(solids, top_m, self.settings.level_height_m)["top_m"].to_numpy()

    def scene_with(self, top_m: Floats) -> Scene:
        changed_m = np.where(self.spread > 0, top_m, np.nan)
        return self._resizer.scene_with(
            with_tops(self.built.solids, changed_m, self.settings.level_height_m)
        )

    @cached_property
    def _resizer(self) -> Resizer:
        return Resizer(self.scene, self.built)

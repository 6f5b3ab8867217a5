"""Plan millimetre-wave networks on real buildings, with a proven gap to the optimum.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from meshplan.core.errors import InputError

if _TYPE_CHECKING:
    from meshplan.planners.backhaul.command import plan_backhaul
    from meshplan.planners.indoor.command import plan_indoor
    from meshplan.planners.network import coverage, plan
    from meshplan.planners.statistics.command import availability, los_probability
    from meshplan.result.contents import Plan
    from meshplan.result.folder import load_plan
    from meshplan.scene.load import load_scene
    from meshplan.scene.model import Scene
    from meshplan.scene.sight import trace_visibility
    from meshplan.solve.cover.solver import Cover, max_cover, min_cover
    from meshplan.viewer.show import view

__version__ = "0.1.0"

__all__ = [
    "Cover",
    "InputError",
    "Plan",
    "Scene",
    "availability",
    "coverage",
    "load_plan",
    "load_scene",
    "los_probability",
    "max_cover",
    "min_cover",
    "plan",
    "plan_backhaul",
    "plan_indoor",
    "trace_visibility",
    "view",
]

# Imported on first use, so that `meshplan --help` loads no numerical library.
_HOMES = {
    "Cover": "solve.cover.solver",
    "Plan": "result.contents",
    "Scene": "scene.model",
    "availability": "planners.statistics.command",
    "coverage": "planners.network",
    "load_plan": "result.folder",
    "load_scene": "scene.load",
    "los_probability": "planners.statistics.command",
    "max_cover": "solve.cover.solver",
    "min_cover": "solve.cover.solver",
    "plan": "planners.network",
    "plan_backhaul": "planners.backhaul.command",
    "plan_indoor": "planners.indoor.command",
    "trace_visibility": "scene.sight",
    "view": "viewer.show",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'meshplan' has no attribute {name!r}")
    return getattr(_import_module(f"meshplan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

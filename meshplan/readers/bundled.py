"""Scenes that ship with meshplan."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def bundled_scenes() -> dict[str, Path]:
    """By name. A wheel has them inside the package, a checkout beside it."""
    folder = _PACKAGE / "_scenes" if (_PACKAGE / "_scenes").is_dir() else _PACKAGE.parent / "scenes"
    return {path.name.split(".")[0]: path for path in sorted(folder.glob("*.osm.pbf"))}

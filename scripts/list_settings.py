"""Write docs/keys.md from the types of the settings and of the equipment file."""

import json
from collections.abc import Iterator
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from meshplan.settings import Settings
from meshplan.settings.equipment import DataSheet
from meshplan.settings.table import AS_SHARE

PAGE = Path(__file__).parents[1] / "docs" / "keys.md"
# The page that explains each key, or each key of a table. settings.md has the rest.
_PAGES = {
    "backhaul": "nodes links relays max_hops max_site_links redundant backhaul backhaul_sites "
    "backhaul_radio",
    "cache": "cache cache_gb",
    "calibration": "measurements test readings reliability calibration",
    "cities": "districts",
    "downloads": "download",
    "equipment": "equipment rate_mbps traffic_mbps_per_km2",
    "floor-plans": "indoor.layers indoor.drawing indoor.doorway_m",
    "heights": "draws confidence survey",
    "homes": "homes premises",
    "indoor": "size aps gap at range_m method indoor",
    "inputs": "terrain footprints raster_unit buildings trees",
    "line-of-sight": "tx_height_m tx max_distance_m samples stations min_links target blocks",
    "tables": "tables",
}
_PAGE_OF = {key: page for page, keys in _PAGES.items() for key in keys.split()}
_WORDS = {
    bool: "true or false",
    int: "whole number",
    float: "number",
    str: "text",
    Path: "file",
    dict: "table",
}
_LIMITS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_INTRODUCTION = """\
# Every key

`scripts/list_settings.py` writes this page from the settings' types. [Settings](settings.md) says
how to give them, and each key links to the page that explains it. A blank default means that the
key is unset, or follows from others. Indoors, `grid_m`, `receiver_height_m` and `frequency_ghz`
have [other defaults](indoor.md). A share is written `0.8` or `"80%"`.
"""


def _table_in(kind: Any) -> type[BaseModel] | None:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return kind
    return next(filter(None, map(_table_in, get_args(kind))), None)


def keys_of(table: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    for name, field in table.model_fields.items():
        if inner := _table_in(field.annotation):
            yield from keys_of(inner, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def page_of(key: str, table: type[BaseModel]) -> str:
    first = key.split(".")[0]
    if table is DataSheet:
        return "mesh.md" if first == "backhaul" else "equipment.md"
    return _PAGE_OF.get(key, _PAGE_OF.get(first, "settings")) + ".md"


def _allowed(kind: Any, notes: tuple[Any, ...] = ()) -> str:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _allowed(parts[0], notes + parts[1:])
    if origin in (Union, UnionType):
        return ", ".join(_allowed(part, notes) for part in parts if part is not NoneType)
    if origin is Literal:
        return ", ".join(f"`{part}`" for part in parts)
    if origin is tuple:
        return "[" + "; ".join("…" if part is ... else _allowed(part) for part in parts) + "]"
    rules = [rule for note in notes for rule in getattr(note, "metadata", [note])]
    limits = [
        f"{sign} {limit:.10g}"
        for name, sign in _LIMITS.items()
        for rule in rules
        if (limit := getattr(rule, name, None)) is not None
    ]
    word = "share" if AS_SHARE in notes else _WORDS[origin or kind]
    return f"{word} {' and '.join(limits)}".strip()


def _default(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.10g}" if type(value) in (int, float) else f"`{json.dumps(value)}`"


def _rows(table: type[BaseModel]) -> list[str]:
    keys = sorted(keys_of(table), key=lambda item: ("." in item[0], item[0]))
    return ["| Key | Takes | Default |", "|---|---|---|"] + [
        f"| [`{key}`]({page_of(key, table)}) | {_allowed(field.annotation, tuple(field.metadata))} "
        f"| {_default(field.default)} |"
        for key, field in keys
    ]


def text() -> str:
    settings = ["## The settings file", "", *_rows(Settings), ""]
    equipment = ["## The equipment file", "", *_rows(DataSheet), ""]
    return "\n".join([_INTRODUCTION, *settings, *equipment])


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")

"""A drawing's strokes by what they stand for, and an account of those that were left out."""

from collections import defaultdict

import numpy as np
import shapely

from meshplan.core.errors import some
from meshplan.core.notes import Notes
from meshplan.readers.floorplans.dxf import Sheet
from meshplan.readers.floorplans.layers import Layers, listed, role_of
from meshplan.readers.floorplans.linework import span_of
from meshplan.readers.floorplans.strokes import FLAT_TYPES, Stroke, shapes_of

Roles = dict[str, list[Stroke]]
_SYMBOLS = ("door", "window", "furniture")


def sorted_by_role(strokes: list[Stroke], layers: Layers) -> Roles:
    """A small block's own name counts where its layer's says nothing, or says wall."""
    roles: Roles = defaultdict(list)
    walls = [each for each in strokes if layers[each.layer].role == "wall"]
    # A block that holds most of the walls is the plan, even if it is called "Furniture plan".
    spans = {
        role: span_of(shapes_of(held)) for role, held in (("", strokes), ("wall", walls)) if held
    }
    blocks = {name: role_of(name) for name in {each.block for each in strokes}}
    for each in strokes:
        role = layers[each.layer].role
        if blocks[each.block] in _SYMBOLS and each.block_size < spans.get(role, 0) / 2:
            role = blocks[each.block]
        roles[role].append(each)
    return roles


def main_span(strokes: list[Stroke]) -> float:
    """Corner to corner, without the odd line that was left far out on the sheet."""
    shapes = shapes_of(strokes)
    centres, lengths = shapely.get_coordinates(shapely.centroid(shapes)), shapely.length(shapes)
    apart = np.linalg.norm(centres - np.median(centres, axis=0), axis=1)
    return span_of(shapes[apart <= 10 * np.quantile(apart + lengths, 0.8)])


def account_for(sheet: Sheet, name: str, notes: Notes) -> None:
    notes.count("hidden_entities", sheet.hidden)
    notes.count("annotations", sheet.annotations)
    notes.count("unreadable_entities", sheet.unreadable.total())
    if problem := missing_from(sheet):
        notes.warn(f"{name}: {problem}")


def missing_from(sheet: Sheet) -> str:
    """What may hold walls and could not be read, with its mend."""
    told = []
    if sheet.absent:
        told.append(
            f"The external reference {some(sorted(sheet.absent))} is absent, and any walls in it "
            "block nothing. Bind it and export again, or put it beside the plan as DXF."
        )
    if unread := [each for each in sheet.unreadable.most_common() if each[0] not in FLAT_TYPES]:
        kinds = some(f"{kind} ({count:,})" for kind, count in unread)
        told.append(f"Some entities gave no lines: {kinds}. If any are walls, explode them.")
    return " ".join(told)


def layers_of(strokes: list[Stroke], most: int = 5) -> str:
    """`layer a`, `layers a, b`."""
    names = {each.layer for each in strokes}
    return f"layer{'s' * (len(names) > 1)} {listed(names, most)}"

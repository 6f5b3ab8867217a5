"""What a room file's reader hands on: its shapes and, for a CAD drawing, how they were found."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import NDArray

from meshplan.core.shapes import Shapes


@dataclass(frozen=True)
class Drawn:
    """One shape of a plan, in the plan's own units.

    Attributes:
        place: where it is in the file, for messages.
        height: as typed, in metres, or None. `thickness` is a height in the plan's units.
    """

    place: str
    kind: str
    shape: shapely.Geometry
    name: str | None = None
    height: Any = None
    realisation: Any = None
    thickness: float = 0.0


@dataclass(frozen=True)
class Reading:
    """What a user needs to check that a drawing was understood. Shapes are in metres.

    Attributes:
        used, unused: the drawing's own lines.
        walls, closures: what was taken as solid, and what was added to shut openings.
        drawings: the outline of each drawing on the sheet, in the order of their numbers.
    """

    used: Shapes
    unused: Shapes
    walls: Shapes
    closures: Shapes
    drawings: Shapes

    def as_arrays(self) -> dict[str, NDArray[Any]]:
        """To be saved with a result."""
        return {
            f"drawing_{name}": np.frombuffer(shapely.GeometryCollection(list(shapes)).wkb, np.uint8)
            for name, shapes in vars(self).items()
        }

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        stored = (arrays[f"drawing_{each.name}"].tobytes() for each in fields(cls))
        return cls(*(shapely.get_parts(shapely.from_wkb(each)) for each in stored))

"""Walls' electrical properties from ITU-R P.2040-3, and how much they reflect."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from meshplan.core.arrays import Floats
from meshplan.core.compute import kernel
from meshplan.core.errors import some
from meshplan.core.notes import Notes

Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class Material:
    """Relative permittivity, conductivity c·f^d in S/m, and the GHz up to which those hold."""

    permittivity: float
    c: float
    d: float
    highest_ghz: float

    def complex_permittivity(self, frequency_ghz: float) -> complex:
        conductivity = self.c * frequency_ghz**self.d
        return complex(self.permittivity, -17.98 * conductivity / frequency_ghz)


MATERIALS = {
    "concrete": Material(5.24, 0.0462, 0.7822, 100),
    "brick": Material(3.91, 0.0238, 0.16, 40),
    "glass": Material(6.31, 0.0036, 1.3394, 100),
    "wood": Material(1.99, 0.0047, 1.0718, 100),
    "marble": Material(7.074, 0.0055, 0.9262, 60),
    "metal": Material(1.0, 1e7, 0.0, 100),
}
STAND_IN = "concrete"
_OSM_VALUES = {
    "concrete": ("reinforced_concrete", "cement_block", "cement", "plaster", "stucco"),
    "brick": ("bricks", "masonry", "terracotta", "tiles", "clay"),
    "glass": ("mirror",),
    "wood": ("timber", "timber_framing"),
    "marble": ("stone", "sandstone", "limestone", "granite", "slate"),
    "metal": ("steel", "aluminium", "aluminum", "copper", "zinc", "tin", "iron", "metal_plates"),
}


def material_named(tag: str) -> str | None:
    """The P.2040 material for a tag's first value, or for a mesh material like `itu_glass`."""
    name = tag.split(";")[0].strip().removeprefix("itu_").replace(" ", "_")
    return next((key for key, others in _OSM_VALUES.items() if name in (key, *others)), None)


def permittivities(tags: list[str], default: str, frequency_ghz: float, notes: Notes) -> Complexes:
    """For each material tag. Whatever stands in for another is told."""
    if unknown := [tag for tag in tags if tag and not material_named(tag)]:
        notes.warn(
            f"ITU-R P.2040 has no figures for walls of {some(unknown)}; {default} stands in."
        )
    if "" in tags:
        notes.warn(f"Walls with no material in the map are taken to be {default}.")
    names = [material_named(tag) or default for tag in tags]
    for name in sorted(set(names)):
        highest_ghz = MATERIALS[name].highest_ghz
        if highest_ghz < min(frequency_ghz, MATERIALS[STAND_IN].highest_ghz):
            notes.warn(
                f"ITU-R P.2040 gives {name} only up to {highest_ghz} GHz; {STAND_IN} stands in."
            )
            names = [STAND_IN if other == name else other for other in names]
    return np.array([MATERIALS[name].complex_permittivity(frequency_ghz) for name in names])


@kernel
def reflectance(permittivity: Complexes, incoming: Floats, normals: Floats) -> Floats:
    """The power that a thick, smooth wall reflects of a vertically polarised wave.

    With r = √(ε − sin²θ), the fields across and in the plane of incidence are scaled by
    (cos θ − r)/(cos θ + r) and (ε·cos θ − r)/(ε·cos θ + r). The receiver takes both.
    `incoming` and `normals` are (n, 3) unit vectors.
    """
    reflected = np.empty(len(incoming))
    for row in range(len(incoming)):
        x, y, z = incoming[row, 0], incoming[row, 1], incoming[row, 2]
        cosine = abs(x * normals[row, 0] + y * normals[row, 1] + z * normals[row, 2])
        sine_squared, real, lossy = (
            1 - cosine * cosine,
            permittivity[row].real,
            permittivity[row].imag,
        )
        # r is a + bj. No permittivity is under 1, so that the root is off its branch cut.
        under = real - sine_squared
        a = np.sqrt((np.sqrt(under * under + lossy * lossy) + under) / 2) + 1e-150
        b, c, d = lossy / (2 * a), real * cosine, lossy * cosine
        across = ((cosine - a) * (cosine - a) + b * b) / ((cosine + a) * (cosine + a) + b * b)
        within = ((c - a) * (c - a) + (d - b) * (d - b)) / ((c + a) * (c + a) + (d + b) * (d + b))
        sideways = x * normals[row, 1] - y * normals[row, 0]
        share = sideways * sideways / max(sine_squared * (1 - z * z), 1e-18)
        reflected[row] = within + min(share, 1.0) * (across - within)
    return reflected

"""Scattering from a flat, square metal plate, summed in power over small square facets.

A facet of side a, d₁ from the source and d₂ from the receiver, has the gain

    a⁴·cos²θᵢ / (4π·d₁·d₂)² · η.

With s the sum of the unit vectors to both ends, η = sinc²(π·a/λ·sₓ)·sinc²(π·a/λ·s_y) along the
plate's two axes. The printed pattern, sinc²(π·a/λ·(sin θᵣ − sin θᵢ)), radiates a whole cone.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshplan.core.arrays import Bools, Floats
from meshplan.core.compute import inlined, kernel

# Highest power first. Exact to rounding up to π/2.
_SINC_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


def axes_of(normal: Floats) -> Floats:
    """Rows: along the plate's level edge, up its slope, and its normal."""
    bearing = math.atan2(normal[0], normal[1])
    east, north, up = math.sin(bearing), math.cos(bearing), float(normal[2])
    level = math.hypot(normal[0], normal[1])
    return np.array([(-north, east, 0), (-up * east, -up * north, level), normal])


@dataclass(frozen=True)
class Plate:
    """Points are in the plate's own frame: from its centre, along `axes_of` its normal."""

    size_m: float
    largest_facet_m: float
    wavelength_m: float
    two_axis: bool = True

    @cached_property
    def facets_across(self) -> int:
        return math.ceil(self.size_m / self.largest_facet_m - 1e-9)

    @cached_property
    def facet_m(self) -> float:
        return self.size_m / self.facets_across

    @cached_property
    def radius_m(self) -> float:
        return self.size_m / math.sqrt(2)

    @cached_property
    def peak_m4(self) -> float:
        """No gain is above this over (d₁·d₂)²."""
        return (self.size_m * self.facet_m / (4 * math.pi)) ** 2

    @cached_property
    def facets(self) -> Floats:
        """(n, 3) centres."""
        steps = (np.arange(self.facets_across) + 0.5) * self.facet_m - self.size_m / 2
        return np.stack(np.meshgrid(steps, steps, [0.0]), axis=-1).reshape(-1, 3)

    def gain(self, source: Floats, targets: Floats, open_facets: Bools | None = None) -> Floats:
        """At (m, 3) targets, without antenna gains. `open_facets` is (m, n) or (1, n)."""
        if open_facets is None:
            open_facets = np.ones((1, len(self.facets)), np.bool_)
        k = math.pi * self.facet_m / self.wavelength_m
        total = _sum_facets(source, targets, self.facets, open_facets, k, self.two_axis)
        return np.asarray(total * (self.facet_m**2 / (4 * math.pi)) ** 2)

    def gain_bound(
        self, source: Floats, targets: Floats, spreads_m: Floats | None = None
    ) -> Floats:
        """Never below `gain`, at the cost of one facet; nor within `spreads_m` of the targets."""
        spreads_m = np.zeros(len(targets)) if spreads_m is None else spreads_m
        k = math.pi * self.facet_m / self.wavelength_m if self.two_axis else 0.0
        return np.asarray(self.peak_m4 * _envelope(source, targets, spreads_m, self.radius_m, k))


@inlined
def _sinc(x: float) -> float:
    """Up to its sign. Unlike `math.sin`, a series can be worked out for several x at once."""
    rest = x - math.pi * np.rint(x * (1 / math.pi))
    series = 0.0
    for term in _SINC_SERIES:
        series = series * (rest * rest) + term
    return series * (rest / x if abs(x) > 1 else 1.0)


@kernel
def _sum_facets(
    source: Floats, targets: Floats, facets: Floats, open_facets: Bools, k: float, two_axis: bool
) -> Floats:
    count = len(targets)
    total, power = np.zeros(count), np.empty(count)
    if source[2] <= 0:
        return total
    xs, ys, zs = targets[:, 0].copy(), targets[:, 1].copy(), targets[:, 2].copy()
    for facet in range(len(facets)):
        x, y = facets[facet, 0], facets[facet, 1]
        ax, ay, az = source[0] - x, source[1] - y, source[2]
        first = math.sqrt(ax * ax + ay * ay + az * az)
        ax, ay, lit = ax / first, ay / first, (az / first**2) ** 2
        for row in range(count if two_axis else 0):
            bx, by, bz = xs[row] - x, ys[row] - y, zs[row]
            inverse = 1 / math.sqrt(bx * bx + by * by + bz * bz)
            field = _sinc(k * (ax + bx * inverse)) * _sinc(k * (ay + by * inverse))
            power[row] = (field * inverse) ** 2
        for row in range(0 if two_axis else count):
            bx, by, bz = xs[row] - x, ys[row] - y, zs[row]
            inverse = 1 / math.sqrt(bx * bx + by * by + bz * bz)
            field = _sinc(k * (math.hypot(bx, by) * inverse - math.hypot(ax, ay)))
            power[row] = (field * inverse) ** 2
        for row in range(count):
            if zs[row] > 0 and open_facets[min(row, len(open_facets) - 1), facet]:
                total[row] += lit * power[row]
    return total


@kernel
def _envelope(
    source: Floats, targets: Floats, spreads_m: Floats, radius_m: float, k: float
) -> Floats:
    """sinc² x ≤ 1/x², with each leg as short and each angle as small as any facet can make it."""
    bound = np.zeros(len(targets))
    first = math.sqrt(source[0] ** 2 + source[1] ** 2 + source[2] ** 2)
    near_first = max(first - radius_m, source[2], 1e-9)
    lit = (source[2] / near_first**2) ** 2 * (source[2] > 0)
    for row in range(len(targets)):
        x, y, z, spread_m = targets[row, 0], targets[row, 1], targets[row, 2], spreads_m[row]
        if z + spread_m > 0:
            second = max(math.sqrt(x * x + y * y + z * z), 1e-9)
            near_second = max(second - radius_m - spread_m, z - spread_m, 1e-9)
            play = radius_m / near_first + (radius_m + spread_m) / near_second
            off_x = max(k * (abs(source[0] / first + x / second) - play), 1.0)
            off_y = max(k * (abs(source[1] / first + y / second) - play), 1.0)
            bound[row] = lit / (near_second * off_x * off_y) ** 2
    return bound

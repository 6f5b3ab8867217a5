"""The chance of seeing K of N stations, by tracing rays among random blocks or real buildings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import on_all_cores
from meshplan.core.errors import InputError
from meshplan.planners.statistics import blocks as process
from meshplan.planners.statistics.curve import CONFIDENCE
from meshplan.planners.statistics.ground import Ground
from meshplan.rays.tracer import Tracer
from meshplan.settings.statistics import Block

GROUPS = 40  # Independent of each other, so that their spread gives the interval.
_FIELD_RADII = 1.5  # Users stand in a square whose half side is this many times the radius.
_MOST_REDRAWS = 2000
_MOST_PARENTS, _MOST_PARENT_PAIRS = 50_000, 5_000_000  # In one group's field.
_SKY = np.array([0.0, 0.0, 10_000.0])

# For (n, 2) points: the (n, 3) ground under them, and whether that is outdoors.
Footing = Callable[[Floats], tuple[Floats, Bools]]


@dataclass(frozen=True)
class Group:
    """Some users, in the scene's coordinates, and the world around them."""

    tracer: Tracer
    users: Floats
    footing: Footing


@dataclass(frozen=True)
class Simulation:
    """Each user has its own `stations`, uniform over outdoor ground within `radius_m`."""

    groups: Sequence[Group]
    radius_m: float
    stations: int
    seed: int

    @property
    def users(self) -> int:
        return sum(len(group.users) for group in self.groups)

    def availability(self, links: int, height_m: float) -> Floats:
        """(3, stations): the estimate, low and high, with 1, 2, ... stations.

        Any N of a user's stations are a fair draw of N, so every such subset is counted.
        """
        numbers = range(len(self._feet))
        in_sight = on_all_cores(lambda number: self._in_sight(number, height_m), numbers)
        shares = np.array([np.bincount(n, minlength=self.stations + 1) / len(n) for n in in_sight])
        seen = np.arange(self.stations + 1)
        # The chance that the Nth station drawn is the Kth in sight, summed up to each N.
        before = seen[:-1] - (links - 1)
        unseen = self.stations - seen[:, None]
        last = stats.nhypergeom.pmf(before, self.stations, unseen, links)
        estimates = shares @ np.minimum(np.nan_to_num(last).cumsum(axis=1), 1)
        mean = estimates.mean(axis=0)
        half = stats.t.ppf((1 + CONFIDENCE) / 2, len(shares) - 1) * stats.sem(estimates)
        # What no user met may still befall 3 in as many as there are users.
        half = np.maximum(half, 3 / self.users) * (before >= 0)
        return np.asarray(np.clip([mean, mean - half, mean + half], 0, 1))

    def _in_sight(self, number: int, height_m: float) -> Ints:
        """How many of its stations each user of a group sees."""
        group, (feet, placed) = self.groups[number], self._feet[number]
        users = (group.users - group.tracer.origin).repeat(self.stations, axis=0)
        clear = group.tracer.clear(users, feet + (np.array([0, 0, height_m]) - group.tracer.origin))
        return np.asarray((clear & placed).reshape(-1, self.stations).sum(axis=1))

    @cached_property
    def _feet(self) -> list[tuple[Floats, Bools]]:
        """Shared by all heights, so that sampling cannot make a higher station look worse."""
        return list(on_all_cores(self._place_stations, range(len(self.groups))))

    def _place_stations(self, number: int) -> tuple[Floats, Bools]:
        group, random = self.groups[number], np.random.default_rng([self.seed, number, 1])
        users = group.users.repeat(self.stations, axis=0)
        feet, placed = np.empty_like(users), np.zeros(len(users), np.bool_)
        pending = np.arange(len(users))
        for _ in range(_MOST_REDRAWS):
            area, turn = random.random((2, len(pending)))
            steps = self.radius_m * np.sqrt(area) * np.exp(2j * np.pi * turn)
            points = users[pending, :2] + np.column_stack([steps.real, steps.imag])
            feet[pending], placed[pending] = group.footing(points)
            if not len(pending := pending[~placed[pending]]):
                break
        # Rays in order of bearing travel together, and are traced faster.
        bearings = np.arctan2(*(feet - users)[:, :2].T).reshape(-1, self.stations)
        order = (bearings.argsort() + self.stations * np.arange(len(bearings))[:, None]).ravel()
        return feet[order], placed[order]


def among_buildings(ground: Ground, user_m: float, users_each: int, seed: int) -> list[Group]:
    """Users are drawn from the cells by weight, and stations from all of them alike."""
    cells = ground.cells

    def footing(points: Floats) -> tuple[Floats, Bools]:
        under = ground.cells_at(points)
        return cells.points.take(under, axis=0) - np.array([0, 0, user_m]), under >= 0

    odds = cells.weights / cells.weights.sum()
    drawn = np.random.default_rng(seed).choice(len(odds), (GROUPS, users_each), p=odds)
    return [Group(ground.tracer, cells.points[row], footing) for row in drawn]


def among_blocks(
    blocks: Sequence[Block], radius_m: float, user_m: float, users_each: int, seed: int
) -> list[Group]:
    """Each group has a field of blocks of its own, which reaches past its farthest station."""
    inner_m = max(_FIELD_RADII * radius_m, 2 * process.hard_core_m(blocks).max())
    _check_size(blocks, inner_m + radius_m)

    def group(number: int) -> Group:
        random = np.random.default_rng([seed, number, 0])
        centres, types = process.scatter(blocks, inner_m + radius_m, random)
        angles = random.uniform(0, 2 * np.pi, len(types))
        tracer = Tracer(*process.boxes(centres, process.sizes_m(blocks)[types], angles))

        def footing(points: Floats) -> tuple[Floats, Bools]:
            feet = np.column_stack([points, np.zeros(len(points))])
            return feet, tracer.clear(feet - tracer.origin, feet - tracer.origin + _SKY)

        # Such blocks cover half of the ground at most, so this leaves enough outdoors.
        feet, outdoors = footing(random.uniform(-inner_m, inner_m, (3 * users_each + 50, 2)))
        return Group(tracer, feet[outdoors][:users_each] + np.array([0, 0, user_m]), footing)

    return list(on_all_cores(group, range(GROUPS)))


def _check_size(blocks: Sequence[Block], half_side_m: float) -> None:
    core_m, density = process.hard_core_m(blocks).max(), process.parent_density_per_m2(blocks).sum()
    parents = density * (2 * half_side_m + 4 * core_m) ** 2
    if parents > _MOST_PARENTS or parents * density * np.pi * core_m**2 > 2 * _MOST_PARENT_PAIRS:
        raise InputError(
            f"These blocks are too many to simulate: {parents:,.0f} around each group of users. "
            "Give a lower density (it is per km²), or a smaller --max-distance."
        )

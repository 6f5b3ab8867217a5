"""The most coverage in the worst realisation, or the fewest access points that leave a gap."""

import math

import numpy as np
import shapely
from scipy import sparse

from meshplan.core.arrays import Floats
from meshplan.core.progress import report
from meshplan.planners.indoor import bounds
from meshplan.planners.indoor.demand import Demand, Floor, Goal
from meshplan.planners.indoor.greedy import finished
from meshplan.planners.indoor.sight import Sites, column, tally
from meshplan.solve.cover.problem import Covering

_MOST_ENTRIES = 2e6  # Of the matrix that the covering solver is given.
_RESTARTS = 12
_OFF_GRID_GAIN = 0.01  # Of coverage: the most that moving off a fine grid is expected to gain.
_MEAN_COUNTS = 0.2  # The mean breaks the many ties of the worst realisation.
_COMPASS = np.array([[math.cos(n * math.pi / 3), math.sin(n * math.pi / 3)] for n in range(6)])


def _merit(coverages: Floats) -> Floats:
    """Of coverages by realisation, along the first axis."""
    return np.asarray(coverages.min(axis=0) + _MEAN_COUNTS * coverages.mean(axis=0))


class PartialCover:
    """Searches on the sample, and decides on exact areas.

    Attributes:
        candidates: how many the covering solver's bound is for.
    """

    def __init__(self, demand: Demand, solver: bounds.SlicedSolver) -> None:
        self._demand, self._solver, self._clock = demand, solver, solver.effort.clock
        self._random = np.random.default_rng(solver.effort.seed)
        self.candidates, self._most = 0, -math.inf

    def most_covered(self, seeds: list[Floats], count: int) -> Floats:
        demand = self._demand
        best = max(seeds, key=demand.worst)
        proposal, self._most = self._solve(best, Goal(count))
        starts = [finished(demand, Goal(count), aps) for aps in (*seeds, proposal)]
        return self._polished(max(best, self._searched(starts, 1.0), key=demand.worst), 1.0)

    def coverage_bound(self, aps: Floats) -> float:
        """On as many candidates. If these beat them from off the grid, they become candidates."""
        if self._demand.worst(aps) > self._most:
            _, self._most = self._solve(aps, Goal(len(aps)))
        return min(self._most, 1.0)

    def fewest(self, seeds: list[Floats], share: float) -> tuple[Floats, int]:
        """The placement, and how many candidates it takes at least; its own places are some."""
        goal = Goal(share=share)
        best = self._thinned(min(seeds, key=len), seeds, goal)
        while True:
            proposal, bound = self._solve(best, goal)
            found = self._thinned(best, [proposal], goal) if len(proposal) < len(best) else best
            if len(found) == len(best):
                return best, math.ceil(bound - 1e-6)
            best = found

    def _thinned(self, best: Floats, seeds: list[Floats], goal: Goal) -> Floats:
        demand = self._demand
        gain = max(_OFF_GRID_GAIN, demand.step_m / demand.room.span_m)
        while len(best) > bounds.by_area(demand, goal.share) and self._clock.allows_more():
            report("Choosing access points", None, f"{len(best)} so far")
            starts = [self._resized(aps, len(best) - 1) for aps in (best, *seeds)]
            found = self._searched(starts, goal.share)
            if demand.worst(found) > goal.share - gain:
                found = self._polished(found, goal.share)
            if not goal.reached(len(found), demand.worst(found)):
                break
            best, seeds = found, []
        return best

    def _solve(self, best: Floats, goal: Goal) -> tuple[Floats, float]:
        """The covering solver's choice and bound, on the realisation that is worst for `best`.

        It counts sample points, which can miss some of the area that `best` sees. Every choice is
        credited with that much, so that `best` is one of the answers that the bound is over.
        """
        demand, worst = self._demand, self._demand.coverage(best).argmin()
        rows = demand.sample.realisations == worst
        stride = math.ceil(np.bitwise_count(demand.sample_bits[rows]).sum() / _MOST_ENTRIES)
        sites = Sites(np.vstack([demand.sites.points[:: max(stride, 1)], best]))
        targets, self.candidates = demand.sample[rows], len(sites.points)
        matrix = sparse.csr_array(sites.unpacked(targets.seen_from(sites, demand.room)).T)
        counted = demand.sampled_coverage(demand.sample.seen_by_any(best, demand.room))[worst]
        credit = max(demand.worst(best) - float(counted), 0)
        target = math.inf if goal.count else (goal.share - credit) * len(targets)
        ones = np.ones(len(targets)), np.ones(self.candidates)
        problem = Covering(matrix, *ones, goal.count, target)
        cover = self._solver.solve(problem, self._solver.effort.target_gap)
        bound = cover.bound / len(targets) + credit if goal.count else cover.bound
        return sites.points[cover.chosen], bound

    def _resized(self, aps: Floats, count: int) -> Floats:
        """Without those that add least, or with more at random."""
        sample, points = self._demand.sample, self._demand.sites.points
        seen = sample.seen_by(aps, self._demand.room)
        while len(aps) > count:
            least = np.argmin((sample.weights * (seen.sum(axis=1) == 1)) @ seen)
            aps, seen = np.delete(aps, least, 0), np.delete(seen, least, 1)
        return np.vstack([aps, self._random.choice(points, count - len(aps))])

    def _searched(self, starts: list[Floats], enough: float) -> Floats:
        """Swaps from each start, and then from the best with two of it moved at random."""
        best, most = starts[0], -math.inf
        for attempt in range(len(starts) + _RESTARTS):
            if not self._clock.allows_more(0.7):
                break
            if attempt < len(starts):
                start = starts[attempt]
            else:
                start = self._resized(self._random.permutation(best)[2:], len(best))[::-1]
            aps, coverages = self._swapped(start)
            if _merit(coverages) > most:
                best, most = aps, float(_merit(coverages))
                if coverages.min() >= enough and self._demand.worst(aps) >= enough:
                    break
        return best

    def _swapped(self, aps: Floats) -> tuple[Floats, Floats]:
        """Move each in turn to the best candidate, until none gains."""
        demand, aps = self._demand, aps.copy()
        sample, bits, points = demand.sample, demand.sample_bits, demand.sites.points
        seen = sample.seen_by(aps, demand.room).T.copy()
        viewers = seen.sum(axis=0)
        slot, idle = 0, 0
        while idle < len(aps) and self._clock.allows_more():
            slot, idle = (slot - 1) % len(aps), idle + 1
            others = viewers > seen[slot]
            rows = np.flatnonzero(~others)
            gains = tally(bits, rows, sample.weights, sample.realisations, len(demand.realisations))
            merits = _merit(demand.sampled_coverage(others)[:, None] + gains[:, : len(points)])
            if merits.max() > _merit(demand.sampled_coverage(viewers > 0)) + 1e-9:
                site, idle = int(merits.argmax()), 1
                viewers -= seen[slot]
                aps[slot], seen[slot] = points[site], column(bits, site)
                viewers += seen[slot]
        return aps, demand.sampled_coverage(viewers > 0)

    def _polished(self, aps: Floats, enough: float) -> Floats:
        """Pattern search off the grid, on the exact areas."""
        demand = self._demand
        if not isinstance(demand, Floor):
            return aps
        for step_m in demand.step_m * np.array([1, 1, 0.5, 0.5, 0.25, 0.1]):
            for slot in range(len(aps)):
                if not self._clock.allows_more():
                    return aps
                around = demand.room.onto_ceiling(aps[slot] + step_m * _COMPASS)
                tried = np.vstack([aps[slot], around])
                coverages = _with_each(demand, np.delete(aps, slot, 0), tried)
                if coverages[:, 0].min() >= enough - 1e-13:
                    return aps
                allowed = coverages.min(axis=0) >= coverages[:, 0].min()
                aps = aps.copy()
                aps[slot] = tried[np.argmax(np.where(allowed, _merit(coverages), 0))]
        return aps


def _with_each(floor: Floor, others: Floats, tried: Floats) -> Floats:
    """Realisations × tried: the coverage of the others and that one."""
    rows = []
    for number in floor.realisations:
        left = shapely.MultiPolygon(list(floor.shadows.unseen(others, number)))
        views = [floor.shadows.view(ap, number) for ap in tried]
        unseen_m2 = shapely.area(shapely.difference(left, views))
        rows.append(1 - unseen_m2 / floor.room.floors[number].area)
    return np.array(rows)

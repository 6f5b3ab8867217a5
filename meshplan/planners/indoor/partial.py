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
from meshplan.solve.cover.solver import Cover
from meshplan.solve.effort import Effort

_MOST_ENTRIES = 2e6  # Of the matrix that the covering solver is given.
_SOLVER_SHARE = 0.25
_RESTARTS = 12
_WITHIN_REACH = 0.01  # Of coverage: the most that moving off the grid is expected to gain.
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

    def __init__(self, demand: Demand, effort: Effort) -> None:
        self._demand, self._effort = demand, effort
        self._slice_s = effort.clock.left_s * _SOLVER_SHARE
        self._random = np.random.default_rng(effort.seed)
        self.candidates = 0
        self.warnings: set[str] = set()

    def most_covered(self, seeds: list[Floats], count: int) -> tuple[Floats, float]:
        """The placement, and a bound on any choice of candidates."""
        demand = self._demand
        best = max(seeds, key=demand.worst)
        proposal, cover = self._solve(best, Goal(count))
        starts = [finished(demand, Goal(count), aps) for aps in (*seeds, proposal)]
        found = max(best, self._searched(starts, 1.0), key=demand.worst)
        return self._polished(found, 1.0), min(cover.bound, 1.0)

    def fewest(self, seeds: list[Floats], share: float) -> tuple[Floats, int]:
        """The placement, and how many candidates it takes at least."""
        goal = Goal(share=share)
        best = self._thinned(min(seeds, key=len), seeds, goal)
        proposal, cover = self._solve(best, goal)
        bound = math.ceil(cover.bound - 1e-6)
        if len(proposal) < len(best):
            best = self._thinned(best, [proposal], goal)
        return best, bound

    def _thinned(self, best: Floats, seeds: list[Floats], goal: Goal) -> Floats:
        demand = self._demand
        while len(best) > bounds.by_area(demand, goal.share) and self._effort.clock.allows_more():
            report("Choosing access points", None, f"{len(best)} so far")
            starts = [self._resized(aps, len(best) - 1) for aps in (best, *seeds)]
            found = self._searched(starts, goal.share)
            if demand.worst(found) > goal.share - _WITHIN_REACH:
                found = self._polished(found, goal.share)
            if not goal.reached(len(found), demand.worst(found)):
                break
            best, seeds = found, []
        return best

    def _solve(self, best: Floats, goal: Goal) -> tuple[Floats, Cover]:
        """The covering solver on one realisation, which a plan for all of them must satisfy."""
        demand = self._demand
        rows = demand.sample.realisations == demand.coverage(best).argmin()
        stride = math.ceil(np.bitwise_count(demand.sample_bits[rows]).sum() / _MOST_ENTRIES)
        sites = Sites(np.vstack([demand.sites.points[:: max(stride, 1)], best]))
        spots, self.candidates = demand.sample[rows], len(sites.points)
        matrix = sparse.csr_array(sites.unpacked(spots.seen_from(sites, demand.room)).T)
        target = math.inf if goal.count else goal.share * len(spots)
        ones = np.ones(len(spots)), np.ones(self.candidates)
        cover = bounds.solve_within(
            Covering(matrix, *ones, goal.count, target), self._effort, self._slice_s
        )
        self.warnings.update(cover.warnings)
        if goal.count:
            cover = Cover(
                cover.chosen, cover.value, cover.bound / len(spots), cover.gap, cover.status
            )
        return sites.points[cover.chosen], cover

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
            if not self._effort.clock.allows_more(0.7):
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
        while idle < len(aps) and self._effort.clock.allows_more():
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
                if not self._effort.clock.allows_more():
                    return aps
                tried = np.vstack(
                    [aps[slot], demand.room.onto_ceiling(aps[slot] + step_m * _COMPASS)]
                )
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

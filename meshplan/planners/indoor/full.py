"""The fewest access points that see everything: solve, find what is unseen, add it as demand."""

import numpy as np
from scipy.spatial.distance import cdist

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.progress import report
from meshplan.planners.indoor import bounds
from meshplan.planners.indoor.demand import Demand, Targets
from meshplan.planners.indoor.greedy import reaching
from meshplan.planners.indoor.sight import Sites, in_line_with_walls, reached
from meshplan.planners.indoor.swaps import swap_until_covered

# These count work, not time, so that a run can be repeated.
_MOST_PAIRS = 4e8
_MOST_OVERLAID = 200
_NEWLY_OVERLAID = 12
_OVERLAY_ROUNDS = 40
_SEARCH_SHARE = 0.8  # Of the time limit; the rest is kept for the bound.


class FullCover:
    """Any full cover must see the witnesses, a growing set of points; so their optimum is a bound.

    Attributes:
        best: the smallest full cover so far.
        bound, candidates: no fewer of this many candidates will do.
        bound_anywhere: no fewer will do, wherever they are.
    """

    def __init__(self, demand: Demand, seeds: list[Floats], solver: bounds.SlicedSolver) -> None:
        self._demand, self._room = demand, demand.room
        self._solver, self._clock = solver, solver.effort.clock
        self._random = np.random.default_rng(solver.effort.seed)
        self._next_realisation = 0
        self.best = min(seeds, key=len)

        independent = bounds.independent_targets(demand)
        self._overlaid = np.arange(len(independent))
        self.bound = self.bound_anywhere = max(len(independent), bounds.by_area(demand, 1))
        self._sites = demand.sites.plus(np.vstack([in_line_with_walls(demand.room), *seeds]))
        self.candidates = len(self._sites.points)
        self._witnesses = independent[:0]
        self._seen: Bools = np.zeros((0, self.candidates), np.bool_)
        self._views: Ints = np.zeros(self.candidates, np.int64)  # Witnesses that each site sees.
        self._weights: Ints = np.zeros(0, np.int64)
        self._add(Targets.joined([independent, demand.hardest()]))

    @property
    def evidence(self) -> Targets:
        """The points that cannot be seen from fewer places than `bound_anywhere`."""
        return self._witnesses[self._overlaid]

    def minimise(self) -> None:
        self._close_gap()
        for _ in range(_OVERLAY_ROUNDS):
            proven = self.bound_anywhere >= len(self.best)
            if proven or len(self._overlaid) > _MOST_OVERLAID or not self._may_search():
                break
            self._look_between_sites()
        self.bound = max(self.bound, self.bound_anywhere)

    def settled(self, aps: Floats) -> Floats | None:
        """A full cover by as many access points as these, found by moving them; or None."""
        chosen = self._numbers_of(aps)
        while self._may_search():
            merit = (self._views + self._random.random(len(self._views))) / (len(self._seen) + 2)
            if not swap_until_covered(self._seen, chosen, self._weights, merit, self._random):
                return None
            aps = self._sites.points[np.unique(chosen)]
            if not self._add_missed(aps):
                return aps if self._demand.worst(aps) >= self._demand.worst(self.best) else None
        return None

    def _close_gap(self) -> None:
        """Take one away while swaps can make up for it; then the solver finds a way or a proof."""
        self.candidates = len(self._sites.points)
        while len(self.best) > self.bound and self._clock.allows_more():
            self._tell()
            if self._improve(self._without_one()):
                continue
            chosen, bound = bounds.least_cover(self._seen, self._solver)
            self.bound = max(self.bound, bound)
            if len(chosen) < len(self.best):
                self._improve(self._sites.points[chosen])
            if not self._may_search():
                break

    def _may_search(self) -> bool:
        return self._seen.size < _MOST_PAIRS and self._clock.allows_more(_SEARCH_SHARE)

    def _look_between_sites(self) -> None:
        """Overlay what some witnesses can be seen from: a bound for any place, and new sites."""
        self._tell()
        points, inside = bounds.best_places(self.evidence.viewsheds(self._room))
        # The solver is only asked where it may raise the bound.
        chosen: Ints = self._random.integers(len(points), size=self.bound_anywhere)
        weights, merit = np.ones(len(inside), np.int64), self._random.random(len(points))
        if not swap_until_covered(inside, chosen, weights, merit, self._random):
            chosen, bound = bounds.least_cover(inside, self._solver)
            self.bound_anywhere = max(self.bound_anywhere, bound)
        if self.bound_anywhere >= len(self.best):
            return
        points = self._room.onto_ceiling(points)
        aps = points[chosen]
        self._add_missed(aps)
        missed = ~self._witnesses.seen_by_any(aps, self._room)
        missed[self._overlaid] = False
        # Those that the swaps found hardest to keep in sight.
        hardest = np.flatnonzero(missed)[np.argsort(-self._weights[missed], kind="stable")]
        self._overlaid = np.r_[self._overlaid, hardest[:_NEWLY_OVERLAID]]
        self._extend(self._sites.plus(points))
        if self._improve(aps):
            self.bound = self.bound_anywhere
            self._close_gap()

    def _improve(self, aps: Floats) -> bool:
        """Try for one fewer than the best, starting from these."""
        spare = self.best[self._random.permutation(len(self.best))]
        found = self.settled(np.vstack([aps, spare])[: len(self.best) - 1])
        if found is None:
            return False
        self.best, bounded = found, self._sites.points[: self.candidates]
        if self.bound > self.bound_anywhere and cdist(found, bounded).min(axis=1).any():
            # It uses a newer site, of which the solver's bound knows nothing.
            self.bound, self.candidates = self.bound_anywhere, len(self._sites.points)
        return True

    def _without_one(self) -> Floats:
        seen = self._witnesses.seen_by(self.best, self._room)
        alone = seen[seen.sum(axis=1) == 1].sum(axis=0)
        return np.delete(self.best, np.argmin(alone * self._random.uniform(1, 2, len(alone))), 0)

    def _add_missed(self, aps: Floats) -> bool:
        """From the first realisation, in turn, that has something unseen."""
        for _ in self._demand.realisations:
            self._next_realisation = (self._next_realisation + 1) % len(self._demand.realisations)
            missed = self._demand.missed(aps, self._next_realisation)
            if self._add(missed[~missed.seen_by_any(aps, self._room)]):
                return True
        return False

    def _add(self, targets: Targets) -> bool:
        sites, bits = reaching(self._demand, self._sites, targets)
        self._extend(sites)
        possible = reached(bits)
        self._witnesses = Targets.joined([self._witnesses, targets[possible]])
        self._weights = np.r_[self._weights, np.ones(possible.sum(), np.int64)]
        rows = sites.unpacked(bits[possible])
        self._seen, self._views = np.vstack([self._seen, rows]), self._views + rows.sum(axis=0)
        return bool(possible.any())

    def _extend(self, sites: Sites) -> None:
        new = sites.points[len(self._sites.points) :]
        if len(new):
            columns = self._witnesses.seen_by(new, self._room)
            self._seen = np.hstack([self._seen, columns])
            self._views = np.r_[self._views, columns.sum(axis=0)]
            self._sites = sites

    def _numbers_of(self, aps: Floats) -> Ints:
        self._extend(self._sites.plus(aps))
        return np.arange(len(self._sites.points) - len(aps), len(self._sites.points))

    def _tell(self) -> None:
        report("Choosing access points", None, f"{len(self.best)}, at least {self.bound}")

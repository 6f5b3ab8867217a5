"""Demands gathered into groups of neighbours, each small enough to be the bits of a word."""

from typing import NamedTuple, Self

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.cover.problem import Incidence
from meshplan.solve.multicover.problem import MultiCovering
from meshplan.solve.multicover.sets import WORD

_LEAST_LIKENESS = 0.25  # Shared candidates, as a share of those of either demand.


class Groups(NamedTuple):
    """A link joins a group to a candidate that covers any of its demands.

    Attributes:
        starts: where each group's links begin.
        candidates, masks: for each link, its candidate and the demands that it covers.
        weights: (groups, 64), of each bit's demand.
        levels: (groups, K + 1), as in `sets`, with nothing chosen.
        link_of_entry: for each entry of the problem's `by_demand`.
    """

    starts: Ints
    candidates: Ints
    masks: Ints
    weights: Floats
    levels: Ints
    link_of_entry: Ints

    @classmethod
    def of(cls, problem: MultiCovering) -> Self:
        entries, count = problem.by_demand, len(problem.costs)
        group, bit = gather(problem.incidence)
        groups, flags, widths = group.max() + 1, np.int64(1) << bit, np.diff(entries.indptr)
        keys = group.repeat(widths) * count + entries.indices
        links, link_of_entry = np.unique(keys, return_inverse=True)
        masks = np.zeros(len(links), np.int64)
        np.add.at(masks, link_of_entry, flags.repeat(widths))
        weights = np.zeros((groups, WORD))
        weights[group, bit] = problem.weights
        most = problem.needs.max()
        levels = np.zeros((groups, most + 1), np.int64)
        head_start = (most - problem.needs)[:, None] >= np.arange(most + 1)
        np.add.at(levels, group, flags[:, None] * head_start)
        starts = np.searchsorted(links, np.arange(groups + 1) * count)
        return cls(starts, links % count, masks, weights, levels, link_of_entry)

    def summed(self, entry_values: Floats) -> Floats:
        return np.bincount(self.link_of_entry, entry_values).astype(float)


@kernel
def gather(graph: Incidence) -> tuple[Ints, Ints]:
    """Each demand's group and bit: the first one left over takes those most like it."""
    starts, demands, demand_starts, candidates, _ = graph
    widths = demand_starts[1:] - demand_starts[:-1]
    group, bit = np.full(len(widths), -1), np.zeros(len(widths), np.int64)
    shared, near = np.zeros(len(widths), np.int64), np.empty(len(widths), np.int64)
    groups = 0
    for seed in range(len(widths)):
        if group[seed] >= 0:
            continue
        count = 0
        for candidate in candidates[demand_starts[seed] : demand_starts[seed + 1]]:
            for demand in demands[starts[candidate] : starts[candidate + 1]]:
                if group[demand] < 0 and demand != seed:
                    near[count] = demand
                    count += shared[demand] == 0
                    shared[demand] += 1
        unlike = np.empty(count)
        for index in range(count):
            common = shared[near[index]]
            unlike[index] = -common / (widths[seed] + widths[near[index]] - common)
            shared[near[index]] = 0
        group[seed] = groups
        for rank, index in enumerate(np.argsort(unlike)[: WORD - 1]):
            if -unlike[index] >= _LEAST_LIKENESS:
                group[near[index]], bit[near[index]] = groups, rank + 1
        groups += 1
    return group, bit

"""Annealing a region. Districts take turns, each told what the others cover on its border."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.solve.annealing import Cooling
from meshplan.solve.cover.exchanges import Graph, State, sweep
from meshplan.solve.cover.problem import Covering
from meshplan.solve.districts.pricing import Pricing, promising, steered
from meshplan.solve.districts.region import District, Region

STAGES = 50
_AIMING_STAGES = 15  # The last ones, in which little cover is still lost to random moves.
_COOLING = Cooling(0.1, 0.005)  # Of the weight that a typical candidate must cover.
_SWEEPS = 100  # In each stage.
_BREADTH = 1.0
_STEERING = 0.6


@dataclass(frozen=True)
class Shortlist:
    """A district's promising candidates, with the demands merged that they cover alike.

    Attributes:
        graph: its weights leave out the border demands.
        border, border_weights: each border demand's merged number, or −1; and its weight.
    """

    graph: Graph
    costs: Floats
    border: Ints
    border_weights: Floats

    @property
    def nbytes(self) -> int:
        arrays = (*self.graph, self.costs, self.border, self.border_weights)
        return sum(array.nbytes for array in arrays)


class Turn(NamedTuple):
    chosen: Bools
    covered_by_others: Bools
    rate: float
    temperature: float
    sweeps: int
    seed: list[int]


class Choice(NamedTuple):
    """Among a shortlist. It covers this weight inside, and these of its border demands."""

    chosen: Bools
    inner_cover: float
    border_cover: Bools


class Annealing:
    """Attributes:
    rate: steered so that the choice just meets the goal.
    """

    def __init__(self, region: Region, goal: Covering, pricing: Pricing, seed: int) -> None:
        self._region, self._goal, self._seed = region, goal, seed
        self.rate, self._least_rate, self._stage = pricing.rate, pricing.least_rate, 0
        costs = [goal.costs[outline.candidates] for outline in region.outlines]
        self._rows = [
            promising(fractions, scores / own, _BREADTH)
            for fractions, scores, own in zip(pricing.fractions, pricing.scores, costs, strict=True)
        ]
        self._costs = [own[rows] for own, rows in zip(costs, self._rows, strict=True)]
        work = zip(region.districts, zip(self._rows, region.borders, strict=True), strict=True)
        self._shortlists = region.store.derive(_shortlisted, list(work))

        fractions = [x[rows] for x, rows in zip(pricing.fractions, self._rows, strict=True)]
        taken = np.concatenate(fractions).astype(float) + 1e-9
        self._wanted = goal.budget or float(np.sum(taken * np.concatenate(self._costs)))
        typical = self.rate * np.average(np.concatenate(self._costs), weights=taken)
        self._temperatures = _COOLING.temperatures(float(typical), STAGES)
        self._choices = [
            Choice(x > 0.5, 0.0, np.zeros(len(slots), np.bool_))
            for x, slots in zip(fractions, region.slots, strict=True)
        ]
        self._covers = np.zeros(len(region.shared), np.int32)
        self._take_turn(np.arange(len(region)), moving=False)

    def chosen(self, district: int) -> Ints:
        """Among all of its candidates."""
        return np.asarray(self._rows[district][self._choices[district].chosen])

    def covered_by_others(self, district: int) -> Bools:
        covers = self._covers[self._region.slots[district]]
        return np.asarray(covers > self._choices[district].border_cover)

    def cool(self) -> None:
        """One stage of `STAGES`."""
        region, goal = self._region, self._goal
        for districts in region.turns:
            self._take_turn(districts, moving=True)
        self._stage += 1
        pairs = zip(self._costs, self._choices, strict=True)
        spent = sum(float(costs[choice.chosen].sum()) for costs, choice in pairs)
        if goal.budget is None and self._stage >= STAGES - _AIMING_STAGES:
            covered = sum(choice.inner_cover for choice in self._choices)
            covered += float(goal.weights[region.shared][self._covers > 0].sum())
            self._wanted = max(spent + (goal.target - covered) / self.rate, self._wanted / 2)
        if self._stage < STAGES:
            factor = steered(spent / self._wanted, _STEERING, 1.2)
            self.rate = max(self.rate * factor, self._least_rate)

    def _take_turn(self, districts: Ints, moving: bool) -> None:
        turns = [
            Turn(
                self._choices[district].chosen,
                self.covered_by_others(district),
                self.rate,
                float(self._temperatures[self._stage]),
                _SWEEPS * moving,
                [self._seed, self._stage, int(district)],
            )
            for district in districts
        ]
        work = [(self._shortlists[it], turn) for it, turn in zip(districts, turns, strict=True)]
        for district, choice in zip(
            districts, self._region.store.ask(_annealed, work), strict=True
        ):
            before, self._choices[district] = self._choices[district], choice
            change = choice.border_cover.astype(np.int32) - before.border_cover
            self._covers[self._region.slots[district]] += change


def _shortlisted(district: District, wanted: tuple[Ints, Ints]) -> Shortlist:
    rows, border = wanted
    inner = district.weights.copy()
    inner[border] = 0
    whole = Covering(district.links.rows(rows).matrix(np.bool_), inner, district.costs[rows])
    part, merged = whole.among(np.arange(len(rows)))
    return Shortlist(Graph.of(part), part.costs, merged[border], district.weights[border])


def _annealed(shortlist: Shortlist, turn: Turn) -> Choice:
    graph, inner, border = shortlist.graph, shortlist.graph.weights, shortlist.border
    still_open = (border >= 0) & ~turn.covered_by_others
    weights = inner + np.bincount(
        border[still_open], shortlist.border_weights[still_open], len(inner)
    )
    sizes = np.add.reduceat(weights[graph.demands], graph.starts[:-1])
    graph, members = graph._replace(weights=weights, sizes=sizes), np.flatnonzero(turn.chosen)
    state = State.at(graph, members, vacant=len(members) // 4 + 8)
    draws = np.random.default_rng(turn.seed).random((turn.sweeps, len(state.members) + 2))
    sweep(graph, state, turn.rate * shortlist.costs, False, turn.temperature, draws)
    covered = state.covers > 0
    return Choice(state.chosen, float(inner[covered].sum()), (border >= 0) & covered[border])

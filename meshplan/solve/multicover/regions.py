"""Annealing for a large multiple cover, on bits, as `cover.regions` does it for a plain one.

The target gives way to a rate, which is steered to meet it, and regions that share no
demand are annealed at once. Each demand is as many bits as its weight is worth, so what a
candidate would add is a count of bits in a few dozen words.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import inlined, kernel, on_all_cores
from meshplan.solve.effort import Clock
from meshplan.solve.multicover.annealing import link_credits
from meshplan.solve.multicover.groups import gather
from meshplan.solve.multicover.problem import MultiCovering

_REGIONS = 2  # Fixed, so that the answer does not depend on the machine's cores.
_STAGES, _AIMING_STAGES, _STEERING = 300, 60, 0.4
_HOT, _COLD = 0.12, 0.008  # Of what a typical chosen candidate must earn.
_FIRST_CREDIT, _CREDITED_SHARE = 0.5, 0.8
_BITS_FOR_A_DEMAND = 4  # On average, at the most.
_NEIGHBOURS, _OFFERS = 96, 10  # Kept for each candidate, and weighed in one move.
_BIRTHS = 0.3  # The share of the other candidates that a turn offers a new place.
_FEWEST_CHOSEN, _MOST_LINKS = 200, 3
_PLANES = 8  # Of the binary counters, whose top bit says that a demand is served.


class _Graph(NamedTuple):
    starts: Ints  # Where each candidate's words begin.
    words: Ints
    masks: Ints
    neighbours: Ints  # Those most alike first.


class _State(NamedTuple):
    chosen: Bools
    counters: Ints  # (words, `_PLANES`)
    lacking: Ints  # (words, 3): the bits that lack one link, two, and more.


def suits(problem: MultiCovering, start: Ints) -> bool:
    share_wanted = problem.budget is None and not problem.needs_all
    return share_wanted and len(start) >= _FEWEST_CHOSEN and problem.needs.max() <= _MOST_LINKS


class RegionAnnealer:
    def __init__(self, problem: MultiCovering) -> None:
        self._problem, weights = problem, problem.weights
        self._unit = max(problem.weight_step, float(weights.mean()) / _BITS_FOR_A_DEMAND)
        order = np.argsort(gather(problem.incidence)[0], kind="stable")
        ends = np.r_[0, np.rint(np.cumsum(weights[order]) / self._unit)].astype(np.int64)
        rows = problem.by_demand[order].T.tocsr()
        starts, words, masks = _as_words(
            rows.indptr.astype(np.int64), rows.indices.astype(np.int64), ends
        )
        self._graph = _Graph(starts, words, masks, _neighbours(problem))
        counters = np.full(ends[-1] // 64 * 64 + 64, 2 ** (_PLANES - 1))
        counters[: ends[-1]] -= np.minimum(problem.needs[order], counters[0]).repeat(np.diff(ends))
        planes = (counters.reshape(-1, 1, 64) >> np.arange(_PLANES)[:, None] & 1).astype(np.uint8)
        self._empty = np.packbits(planes, axis=2, bitorder="little").view("<u8")[..., 0]

    def anneal(
        self, start: Ints, budget: float, sweeps: int, seed: list[int], clock: Clock
    ) -> Ints:
        """A choice just over or under the target, at whose cost `budget` is a first guess."""
        problem, graph, random = self._problem, self._graph, np.random.default_rng(seed)
        state = _State(
            np.zeros(len(problem.costs), np.bool_),
            self._empty.astype(np.uint64),
            np.zeros((len(self._empty), 3), np.uint64),
        )
        _begin(graph, state, start.astype(np.int64))
        padded = np.r_[graph.words, 0]
        first, last = padded[graph.starts[:-1]], padded[graph.starts[1:] - 1]
        rate = _usual_rate(problem, start)
        typical, turns = rate * float(problem.costs[start].mean()), max(sweeps // _STAGES, 1)
        left = np.linspace(1, 0, _STAGES)

        def work(task: tuple[Bools, Floats, float, int]) -> None:
            region, steps, temperature, stream = task
            prices, pool = rate * problem.costs / temperature, np.flatnonzero(region)
            _sweep(
                graph, state, region, pool, prices, steps * self._unit / temperature, turns, stream
            )

        for stage, temperature in enumerate(typical * _COLD * (_HOT / _COLD) ** left):
            credit = _FIRST_CREDIT * max(1 - (1 - left[stage]) / _CREDITED_SHARE, 0.0)
            steps = np.r_[link_credits(problem, credit), 0, 0][1:4]
            # The borders shift, so that no candidate stays frozen on one.
            shares = (np.arange(1, _REGIONS) + random.uniform(-0.3, 0.3)) / _REGIONS
            borders = np.quantile((first + last)[start] / 2, shares)
            begins, ends = np.searchsorted(borders, first), np.searchsorted(borders, last)
            regions = [(begins == number) & (ends == number) for number in range(_REGIONS)]
            tasks = [(each, steps, temperature, int(random.integers(2**31))) for each in regions]
            list(on_all_cores(work, tasks))
            work((begins != ends, steps, temperature, int(random.integers(2**31))))
            spent = float(problem.costs[state.chosen].sum())
            if stage >= _STAGES - _AIMING_STAGES:
                missing = problem.target - problem.covered(np.flatnonzero(state.chosen))
                budget = max(spent + missing / rate, budget / 2)
            rate *= np.exp(np.clip(_STEERING * (spent / budget - 1), -0.2, 0.2))
            if not clock.allows_more():
                break
        return np.flatnonzero(state.chosen)


def _usual_rate(problem: MultiCovering, chosen: Ints) -> float:
    """A first guess at the weight that a unit of cost buys at the margin."""
    return 0.5 * problem.covered(chosen) / problem.cost(chosen)


def _neighbours(problem: MultiCovering) -> Ints:
    """Judged on a sample of the demands. A candidate with too few has others at random."""
    count, step = len(problem.costs), max(problem.matrix.nnz // (100 * len(problem.costs)), 1)
    sample = problem.by_demand[::step]
    shared = sparse.csr_array(sample.T @ (sample * problem.weights[::step, None])).tocoo()
    sizes, (one, other) = shared.diagonal(), shared.coords
    likeness = shared.data / (sizes[one] + sizes[other] - shared.data) * (one != other)
    order = np.argsort(one - likeness / 2, kind="stable")
    one, other = one[order], other[order]
    rank = np.arange(len(one)) - np.searchsorted(one, np.arange(count))[one]
    neighbours = np.random.default_rng(0).integers(count, size=(count, _NEIGHBOURS))
    kept = rank < _NEIGHBOURS
    neighbours[one[kept], rank[kept]] = other[kept]
    return neighbours


@kernel
def _as_words(starts: Ints, demands: Ints, ends: Ints) -> tuple[Ints, Ints, Ints]:
    """Rows of ascending demands as rows of words. Demand d has the bits from ends[d] on."""
    room = len(demands) + 1
    for demand in demands:
        room += (ends[demand + 1] >> 6) - (ends[demand] >> 6)
    words, masks = np.empty(room, np.uint32), np.empty(room, np.uint64)
    word_starts, count = np.zeros(len(starts), np.int64), 0
    for row in range(len(starts) - 1):
        word = -1
        for demand in demands[starts[row] : starts[row + 1]]:
            for bit in range(ends[demand], ends[demand + 1]):
                if bit >> 6 != word:
                    word = bit >> 6
                    words[count], masks[count], count = word, 0, count + 1
                masks[count - 1] |= np.uint64(1) << np.uint64(bit & 63)
        word_starts[row + 1] = count
    return word_starts, words[:count].copy(), masks[:count].copy()


@inlined
def _ones(word: np.uint64) -> np.uint64:
    """The compiler knows this for the processor's own count of bits."""
    word -= word >> np.uint64(1) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + (word >> np.uint64(2) & pairs)
    word = word + (word >> np.uint64(4)) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return word * np.uint64(0x0101010101010101) >> np.uint64(56)


@inlined
def _count(
    counters: Ints, lacking: Ints, word: np.int64, carry: np.uint64, down: np.uint64
) -> None:
    """Add one at the bits of `carry`; or take one off, if `down` is all ones."""
    near = ~np.uint64(0)
    for plane in range(_PLANES):
        before = counters[word, plane]
        counters[word, plane], carry = before ^ carry, carry & (before ^ down)
        if 0 < plane < _PLANES - 1:
            near &= counters[word, plane]
    odd, short = counters[word, 0], ~counters[word, _PLANES - 1]
    lacking[word, 0], lacking[word, 1] = short & near & odd, short & near & ~odd
    lacking[word, 2] = short & ~near


@kernel
def _begin(graph: _Graph, state: _State, start: Ints) -> None:
    (starts, words, masks, _), (chosen, counters, lacking), none = graph, state, np.uint64(0)
    for word in range(len(counters)):
        _count(counters, lacking, np.int64(word), none, none)
    for member in start:
        chosen[member] = True
        for entry in range(starts[member], starts[member + 1]):
            _count(counters, lacking, np.int64(words[entry]), masks[entry], none)


@kernel
def _sweep(
    graph: _Graph,
    state: _State,
    movable: Bools,
    pool: Ints,
    prices: Floats,
    steps: Floats,
    turns: int,
    seed: int,
) -> None:
    """In each turn, put up each member's place, and offer some others a new one.

    Each outcome has the odds exp(gain − price), and an empty place has 1.
    """
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator, one for each thread)
    (starts, words, masks, neighbours), (chosen, counters, lacking) = graph, state

    def toggle(candidate: int) -> None:
        down = ~np.uint64(0) if chosen[candidate] else np.uint64(0)
        chosen[candidate] = not chosen[candidate]
        for entry in range(np.uint64(starts[candidate]), np.uint64(starts[candidate + 1])):
            _count(counters, lacking, np.int64(words[entry]), masks[entry], down)

    def profit(candidate: int) -> float:
        one = two = more = np.uint64(0)
        for entry in range(np.uint64(starts[candidate]), np.uint64(starts[candidate + 1])):
            word, mask = words[entry], masks[entry]
            one += _ones(mask & lacking[word, 0])
            two += _ones(mask & lacking[word, 1])
            more += _ones(mask & lacking[word, 2])
        return float(steps[0] * one + steps[1] * two + steps[2] * more - prices[candidate])

    luck = np.empty(4096)
    for place in range(len(luck)):
        luck[place] = -np.log(-np.log(np.random.random()))  # noqa: NPY002
    for _ in range(turns):
        for candidate in pool:
            draw = np.random.random()  # noqa: NPY002
            place = int(draw * 2**30) % (len(luck) - _OFFERS - 2)
            if not chosen[candidate] and draw > _BIRTHS:
                continue
            offers = _OFFERS * chosen[candidate]
            if offers:
                toggle(candidate)
            pick, top = -1, luck[place]
            for offer in range(offers + 1):
                draw = draw * 997 % 1 if offer % 3 else np.random.random()  # noqa: NPY002
                other = (
                    neighbours[candidate, int(draw * draw * neighbours.shape[1])]
                    if offer
                    else candidate
                )
                if movable[other] and not chosen[other]:
                    worth = profit(other) + luck[place + 1 + offer]
                    if worth > top:
                        pick, top = other, worth
            if pick >= 0:
                toggle(pick)

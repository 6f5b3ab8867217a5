"""A bound from cuts in whole numbers, where links are free and nothing is limited.

A plan is then a set of sites that hits every cut between a demand and the fibre, so the cheapest
set that hits some of the cuts is a bound. A quick search finds sets as cheap as the bound so far,
and each shows cuts that it misses. Only when it finds no more is a MILP solver asked for proof.
Over a few hundred cuts most sites are no better than some other, so that program is small.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel
from meshplan.solve.milp import Program
from meshplan.solve.rounding import ROUNDING
from meshplan.solve.steiner.network import Network

_MOST_NODES = 30_000  # Each pair of nodes takes a bit.
_MOST_CUTS, _CUTS_AT_ONCE, _SETS_BETWEEN_REDUCTIONS = 5_000, 8, 15
_PATIENCE = 5_000  # Swaps in search of a set that hits every cut.
_CUTS_FOR_A_TRY = 15  # The more cuts, the dearer a proof, and the more such searches come first.


def suits(network: Network) -> bool:
    plain = not (network.limited or network.redundant or network.link_cost.any())
    return plain and network.size <= min(network.max_hops, _MOST_NODES)


class SiteCuts:
    """Sets of nodes are the bits of words, where that is quicker.

    Attributes:
        sites: the set that was tried last.
        fixed_cost: of the demands.
    """

    def __init__(self, network: Network, known: sparse.csr_array, seed: int) -> None:
        """`known` are cuts × nodes to begin with."""
        tail, head, _ = network.arcs
        self._linked = np.zeros((network.size, -(-network.size // 64)), np.int64)
        for near, far in ((tail, head), (head, tail)):
            np.bitwise_or.at(self._linked, (near, far >> 6), np.int64(1) << (far & 63))
        self._demands = np.flatnonzero(network.demand)
        self.fixed_cost = float(network.node_cost[network.demand].sum())
        self._costs = (network.node_cost * ~network.demand).astype(float)
        self._free = network.forwards & (self._costs == 0)
        self._forwards, self._pops = _bits(network.forwards), _bits(network.pop & network.forwards)
        self._random = np.random.default_rng(seed)
        self.sites = np.zeros(network.size, np.bool_)
        known = known[known @ self._free.astype(float) == 0][: _MOST_CUTS // 2]
        self._cuts: Bools = np.r_[known.astype(np.bool_).toarray(), self._missed()]
        self._reduce()

    @property
    def full(self) -> bool:
        return len(self._cuts) >= _MOST_CUTS

    def gather(self, cost: float, go_on: Callable[[], bool]) -> bool:
        """Add cuts until no set of this cost seems to hit all. True if `sites` is a plan."""
        funds = (cost - self.fixed_cost) * (1 + ROUNDING)
        while not self.full and go_on():
            found: list[Bools] = []
            by_cut = self._rows
            tries = 1 + len(by_cut) // _CUTS_FOR_A_TRY
            for _ in range(_SETS_BETWEEN_REDUCTIONS):
                if not self._hit_all(by_cut, funds, 1 if found else tries):
                    break
                if not len(cuts := self._missed()):
                    return True
                found.append(cuts)
                by_cut = np.r_[by_cut, cuts[:, self._nodes]]
            if not found:
                break
            self._cuts = np.vstack([self._cuts, *found])
            self._reduce()
        return False

    def program(self) -> tuple[Program, float, Ints]:
        """The cuts so far, the unit of its costs, and each column's node."""
        costs, low = self._costs[self._nodes], np.ones(self._rows.shape[0])
        unit, ones = float(np.median(costs)), np.ones(len(costs))
        rows = sparse.csr_array(self._rows, dtype=float)
        return Program(costs / unit, rows, low, low * np.inf, ones, ones > 0), unit, self._nodes

    def start(self, cost: float) -> Floats | None:
        """For the program: a set of this cost, which spares the solver finding one."""
        found = self._hit_all(self._rows, (cost - self.fixed_cost) * (1 + ROUNDING), 1)
        return self.sites[self._nodes].astype(float) if found else None

    def _reduce(self) -> None:
        """Leave out the cuts that hold another, and the nodes that are no better than another."""
        order = np.argsort(self._cuts.sum(axis=1), kind="stable")
        rows = self._cuts = self._cuts[order[_holding_none(_bits(self._cuts)[order])]]
        nodes, shape = np.arange(len(self.sites)), None
        while rows.shape != shape:
            shape, by_node = rows.shape, np.ascontiguousarray(rows.T)
            sizes = by_node.sum(axis=1)
            order = np.lexsort((-sizes, self._costs[nodes]))
            order = order[sizes[order] > 0]
            kept = order[_holding_none(~_bits(by_node)[order])]
            rows, nodes = np.ascontiguousarray(by_node[kept].T), nodes[kept]
            order = np.argsort(rows.sum(axis=1), kind="stable")
            rows = rows[order[_holding_none(_bits(rows)[order])]]
        self._rows, self._nodes = rows, nodes

    def _hit_all(self, by_cut: Bools, funds: float, tries: int) -> bool:
        if not by_cut.any(axis=1).all():
            return False
        chosen, costs = self.sites[self._nodes], self._costs[self._nodes]
        tables = np.ascontiguousarray(by_cut), np.ascontiguousarray(by_cut.T)
        lucks = (self._random.random(len(costs) + _PATIENCE, np.float32) for _ in range(tries))
        if hit := any(_hit(*tables, costs, funds, chosen, luck) for luck in lucks):
            self.sites = np.isin(np.arange(len(self.sites)), self._nodes[chosen])
        return hit

    def _missed(self) -> Bools:
        """A few of the smallest cuts that hold none of `sites`, nor any free node."""
        linked, forwards, pops = self._linked, self._forwards, self._pops
        built = _bits(self.sites | self._free)
        fed = _flood(linked, pops, built) & forwards
        stranded = linked[self._demands] & forwards
        stranded = stranded[~(stranded & fed & built).any(axis=1)]
        if not len(stranded):
            return np.zeros((0, len(self.sites)), np.bool_)
        # A cut needs only those of its nodes that can be reached from its other side.
        around = np.array([_flood(linked, near, built) & forwards & ~built for near in stranded])
        cuts = [
            cut & _flood(linked, pops, forwards & ~cut)
            for cut in self._smallest(around, 2 * _CUTS_AT_ONCE)
        ]
        while len(stranded):
            reached = _flood(linked, stranded[0], forwards & ~fed)
            cuts.append(reached & fed & ~built)
            stranded = stranded[1:][~(stranded[1:] & reached & ~fed).any(axis=1)]
        return self._flags(self._smallest(np.array(cuts), _CUTS_AT_ONCE))

    def _smallest(self, sets: Ints, most: int) -> Ints:
        sets = np.array(list({words.tobytes(): words for words in sets}.values()))
        return np.asarray(sets[np.argsort(self._flags(sets).sum(axis=1), kind="stable")[:most]])

    def _flags(self, sets: Ints) -> Bools:
        octets = sets.astype("<i8").view(np.uint8)
        return np.unpackbits(octets, axis=1, count=len(self.sites), bitorder="little").view(bool)


def _bits(flags: Bools) -> Ints:
    """Along the last axis."""
    padded = np.zeros((*flags.shape[:-1], -(-flags.shape[-1] // 64) * 64), np.bool_)
    padded[..., : flags.shape[-1]] = flags
    return np.packbits(padded, axis=-1, bitorder="little").view("<i8").astype(np.int64)


@kernel
def _holding_none(sets: Ints) -> Ints:
    """The sets that hold no earlier one."""
    kept, count = np.empty(len(sets), np.int64), 0
    for later in range(len(sets)):
        for earlier in kept[:count]:
            word = 0
            while word < sets.shape[1] and not sets[earlier, word] & ~sets[later, word]:
                word += 1
            if word == sets.shape[1]:
                break
        else:
            kept[count], count = later, count + 1
    return kept[:count]


@kernel
def _flood(linked: Ints, start: Ints, through: Ints) -> Ints:
    """The nodes of `start`, and all that can be reached from them by leaving only `through`."""
    seen, waiting, spreading = start.copy(), through.copy(), True
    while spreading:
        spreading = False
        for word in range(len(seen)):
            leaving = seen[word] & waiting[word]
            waiting[word] &= ~leaving
            for bit in range(64 if leaving else 0):
                if leaving >> bit & 1:
                    row, spreading = linked[64 * word + bit], True
                    for other in range(len(seen)):
                        seen[other] |= row[other]
    return seen


@kernel
def _hit(
    by_cut: Bools, by_node: Bools, costs: Floats, funds: float, sites: Bools, luck: Floats
) -> bool:
    """Swap `sites` until they hit every cut within the funds. False if that takes too long.

    A cut gains weight while it is missed. The site that hits the most missed weight comes in, and
    those that alone hit the least go out.
    """
    cuts, count = by_cut.shape
    weights = np.ones(cuts, np.int32)
    hits, members, size, spent = np.zeros(cuts, np.int32), np.empty(count, np.int64), 0, 0.0
    for site in range(count):
        if sites[site]:
            members[size], size, spent = site, size + 1, spent + costs[site]
            for cut in range(cuts):
                hits[cut] += by_node[site, cut]
    scores, left = np.empty(count, np.float32), -1
    for swap in range(len(luck) - count):
        ties = luck[swap:]
        while spent > funds and size:
            least, out = np.inf, 0
            for place in range(max(size - (swap > 0), 1)):  # The newest stays.
                mine, loss = by_node[members[place]], np.int32(0)
                for cut in range(cuts):
                    loss += weights[cut] * np.int32((hits[cut] == 1) & mine[cut])
                if (loss + ties[place]) / costs[members[place]] < least:
                    least, out = (loss + ties[place]) / costs[members[place]], place
            left, size = members[out], size - 1
            for place in range(out, size):
                members[place] = members[place + 1]
            sites[left], spent, mine = False, spent - costs[left], by_node[left]
            for cut in range(cuts):
                hits[cut] -= mine[cut]

        for site in range(count):
            scores[site] = ties[site]
        wanted, top = -1, -1.0
        for cut in range(cuts):
            if not hits[cut]:
                weights[cut] += 1
                row, weight = by_cut[cut], np.float32(weights[cut])
                for site in range(count):
                    scores[site] += weight * np.float32(row[site])
                if ties[cut % count] > top:
                    wanted, top = cut, ties[cut % count]
        if wanted < 0:
            return True
        if left >= 0:
            scores[left] = 0
        row, pick, top = by_cut[wanted], -1, -1.0
        for site in range(count):
            if row[site] and scores[site] > top * costs[site]:
                pick, top = site, scores[site] / costs[site]
        members[size], size, spent, sites[pick] = pick, size + 1, spent + costs[pick], True
        mine = by_node[pick]
        for cut in range(cuts):
            hits[cut] += mine[cut]
    return False

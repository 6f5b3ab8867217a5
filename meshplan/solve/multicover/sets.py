"""The set of candidates that earns a group of up to 64 demands the most, net of their prices.

Demands are the bits of a word. `levels[k]` marks those that have at least k of the K links, where
a demand that needs fewer than K starts with the difference; `levels[-1]` are the covered ones.
"""

from typing import NamedTuple

import numpy as np

from meshplan.core.arrays import Floats, Ints
from meshplan.core.compute import inlined, internal, kernel

WORD = 64
_FIRST_SLACK = 0.001  # Of the group's weight.


class Market(NamedTuple):
    """What one group can buy."""

    masks: Ints  # For each link, the demands that it covers.
    prices: Floats
    table: Floats  # Of the demands' weights, from `tabulate`.
    start: Ints  # The levels, with nothing chosen.


@inlined
def copy(source: Ints, target: Ints) -> None:
    """Assigning to a slice does the same, but takes numba seconds to compile."""
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def tabulate(weights: Floats, table: Floats) -> None:
    """Fill table[b, v] with the weight of the demands that the value v marks in byte b."""
    for byte in range(8):
        table[byte, 0] = 0.0
        for bit in range(8):
            for lower in range(1 << bit):
                table[byte, (1 << bit) + lower] = table[byte, lower] + weights[8 * byte + bit]


@inlined
def weigh(table: Floats, demands: int) -> float:
    total = 0.0
    for byte in range(8):
        total += table[byte, np.uint8(demands >> (8 * byte))]
    return total


@inlined
def add_links(levels: Ints, demands: int) -> None:
    for level in range(len(levels) - 1, 0, -1):
        levels[level] |= levels[level - 1] & demands


@kernel
def polish(market: Market, members: Ints, size: int) -> int:
    """Improve `members[:size]` by swapping, adding or dropping one at a time. Returns its size."""
    masks, prices, table, start = market
    levels, best = start.copy(), -np.inf
    place, idle = 0, 0
    while idle <= size:
        place = (place + 1) % min(size + 1, len(members))  # The place after the last one adds.
        copy(start, levels)
        paid = 0.0
        for other in range(size):
            if other != place:
                add_links(levels, masks[members[other]])
                paid += prices[members[other]]
        nearly = levels[-2] & ~levels[-1]
        # Small sets are not shrunk: all of them would end as the empty set.
        pick, gain = -1, 0.0 if size >= len(levels) or place == size else -np.inf
        for link in range(len(masks)):
            net = weigh(table, masks[link] & nearly) - prices[link]
            if net > gain:
                free = True
                for other in range(size):
                    free &= other == place or members[other] != link
                if free:
                    pick, gain = link, net
        profit, idle = weigh(table, levels[-1]) - paid + gain, idle + 1
        if profit > best + 1e-9 * abs(profit):
            best, idle = profit, 0
            if pick >= 0:
                members[place], size = pick, max(size, place + 1)
            elif place < size:
                members[place], size = members[size - 1], size - 1
    return size


@kernel
def _undominated(masks: Ints, prices: Floats, most_needed: int) -> Ints:
    """Links that fewer than K others beat in both price and reach."""
    kept, first, left = np.empty(len(prices), np.int64), len(prices), prices.copy()
    for _ in range(len(prices)):
        link, better = left.argmin(), 0
        left[link] = np.inf
        for other in kept[first:]:
            better += (masks[link] & ~masks[other]) == 0
        if better < most_needed:
            first -= 1
            kept[first] = link
    return kept[first:]


@kernel
def most_profit(market: Market, known: float, patience: int, members: Ints) -> tuple[float, int]:
    """A bound on any set's profit, by branch and bound; exact within `patience` branches.

    Each time that many have been tried the bound is loosened, which prunes more. Also returns the
    size of the best set found above `known`, now in `members`, or else 0.
    """
    masks, prices, table, start = market
    links = _undominated(masks, prices, len(start) - 1)
    count, total = len(links), weigh(table, start[0])
    # For each depth: the links still worth adding, and a bound on using any from each one on.
    options, ceilings = np.empty((count + 1, count), np.int64), np.empty((count + 1, count))
    place, paid = np.zeros(count + 1, np.int64), np.zeros(count + 1)
    levels, path = np.empty((count + 1, len(start)), np.int64), np.empty(count, np.int64)
    spare = np.zeros(count + 1, np.int64)  # Demands with more links than they need.
    scratch = (start.copy(), np.empty(count), np.empty(count))
    copy(start, levels[0])
    place[0] = _branch(links, market, levels[0], 0.0, known, options[0], ceilings[0], scratch)
    bound, size, depth, branches, slack = known, 0, 0, 0, _FIRST_SLACK * total
    while depth >= 0:
        if place[depth] == count or ceilings[depth, place[depth]] <= bound:
            depth -= 1
            continue
        path[depth] = link = options[depth, place[depth]]
        place[depth] += 1
        below, spent = levels[depth + 1], paid[depth] + prices[link]
        spare[depth + 1] = spare[depth] | (levels[depth, -1] & masks[link])
        copy(levels[depth], below)
        add_links(below, masks[link])
        profit = weigh(table, below[-1]) - spent
        if profit > bound:
            bound = profit
            if depth < len(members):
                size = depth + 1
                copy(path[:size], members)
        promising = total - spent > bound and place[depth] < count
        for earlier in range(depth if promising and spare[depth + 1] else 0):
            member = path[earlier]
            promising &= weigh(table, masks[member] & ~spare[depth + 1]) > prices[member]
        if promising:
            rest = options[depth, place[depth] :]
            depth += 1
            paid[depth], branches = spent, branches + 1
            place[depth] = _branch(
                rest, market, below, spent, bound, options[depth], ceilings[depth], scratch
            )
            if branches % patience == 0:
                bound, slack = bound + slack, 1.5 * slack
    return bound, size


@internal
def _branch(
    links: Ints,
    market: Market,
    levels: Ints,
    paid: float,
    bound: float,
    options: Ints,
    ceilings: Floats,
    scratch: tuple[Ints, Floats, Floats],
) -> int:
    """Fill the end of `options` with the links worth adding, large bargains first; returns where.

    A demand that lacks m links credits each with 1/m of its weight. Links can add no more than
    their credit, so every better set holds a bargain: a link whose credit exceeds its price.
    """
    (masks, prices, table, _), (reach, credits, ranks) = market, scratch
    most, end, profit = len(levels) - 1, len(options), weigh(table, levels[-1]) - paid
    first, potential = end, profit
    for link in links:
        touched, credit = 0.0, 0.0
        for lacking in range(1, most + 1):
            demands = masks[link] & levels[most - lacking] & ~levels[most - lacking + 1]
            weight = weigh(table, demands) if demands else 0.0
            touched, credit = touched + weight, credit + weight / lacking
        if touched > prices[link]:
            potential += max(credit - prices[link], 0.0)
            first -= 1
            options[first], credits[first] = link, credit
    if potential <= bound:
        return end

    place = end
    for index in range(end - 1, first - 1, -1):  # An insertion sort, in place.
        link, credit = options[index], credits[index]
        if potential + credit - prices[link] > bound:
            place -= 1
            slot, rank = place, -credit if credit > prices[link] else 0.0
            while slot + 1 < end and ranks[slot + 1] < rank:
                options[slot], credits[slot] = options[slot + 1], credits[slot + 1]
                ranks[slot], slot = ranks[slot + 1], slot + 1
            options[slot], credits[slot], ranks[slot] = link, credit, rank

    copy(levels, reach)
    surplus, discount, bargains = 0.0, 0.0, 0
    for slot in range(end - 1, place - 1, -1):
        link = options[slot]
        add_links(reach, masks[link])
        ceilings[slot] = profit
        if ranks[slot] < 0:
            surplus += credits[slot] - prices[link]
            discount = max(discount, 1 - prices[link] / credits[slot])
            bargains |= masks[link]
            ceilings[slot] += min(
                surplus, discount * weigh(table, reach[-1] & ~levels[-1] & bargains)
            )
    return place

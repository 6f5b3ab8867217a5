"""Bit-level steps of the search for a full cover."""

import numpy as np

from meshplan.arrays import Bools, Floats, Ints
from meshplan.compute import kernel
from meshplan.indoor.sight import Bits

_TABU_STEPS = 5


@kernel
def swap_until_covered(
    seen: Bools, chosen: Ints, weights: Ints, merit: Floats, steps: int, seed: int
) -> bool:
    """Move one of the chosen sites at a time until they see every demand.

    A demand that stays unseen gains weight, which is what gets the search out of a dead end.
    `chosen` and `weights` are changed in place.

    Args:
        seen: demands × sites.
        merit: for each site, from 0 to below 1; it breaks ties.
    """
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator, one to a thread)
    demands, sites = seen.shape
    count = len(chosen)
    # A demand's owner is the one slot that sees it; `count` if none does, −1 if several do.
    owners = np.full(demands, -1)
    viewers, slot_sums = np.zeros(demands, np.int64), np.zeros(demands, np.int64)
    kept, owned = np.zeros((count + 1, sites), np.int32), np.zeros(count + 1, np.int64)
    barred, moved = np.zeros(sites, np.int64), -1
    for slot in range(count):
        viewers += seen[:, chosen[slot]]
        slot_sums += slot * seen[:, chosen[slot]]
    for step in range(steps + 1):
        for demand in range(demands):
            many = viewers[demand]
            owner = count if many == 0 else slot_sums[demand] if many == 1 else -1
            if owner != owners[demand]:
                _book(kept, owned, owners[demand], seen[demand], -weights[demand])
                _book(kept, owned, owner, seen[demand], weights[demand])
                owners[demand] = owner
            if many == 0:
                _book(kept, owned, count, seen[demand], 1)
                weights[demand] += 1
        unseen = np.flatnonzero(viewers == 0)
        if not len(unseen) or step == steps:
            return not len(unseen)
        options = np.flatnonzero(seen[unseen[np.random.randint(len(unseen))]])  # noqa: NPY002
        options = options[barred[options] <= step]
        bonus = kept[count][options] + merit[options]
        best, best_slot, best_site = -np.inf, -1, -1
        for slot in range(count):
            for place in range(len(options) if slot != moved or count < 3 else 0):
                value = bonus[place] + kept[slot, options[place]] - owned[slot]
                if value > best:
                    best, best_slot, best_site = value, slot, options[place]
        moved = best_slot
        if moved >= 0:
            old, chosen[moved] = chosen[moved], best_site
            barred[old] = step + _TABU_STEPS
            for demand in range(demands):
                change = np.int64(seen[demand, best_site]) - np.int64(seen[demand, old])
                viewers[demand] += change
                slot_sums[demand] += moved * change
    return False


@kernel
def _book(kept: Ints, owned: Ints, owner: int, row: Bools, weight: int) -> None:
    if owner >= 0:
        owned[owner] += weight
        sums, amount = kept[owner], np.int32(weight)
        for site in range(len(row)):
            sums[site] += amount * np.int32(row[site])


def extremes(sets: Bools, largest: bool) -> Ints:
    """The rows that no other row contains, or else that contain no other; one of equal rows."""
    padded = np.zeros((len(sets), -(-sets.shape[1] // 64) * 64), np.bool_)
    padded[:, : sets.shape[1]] = sets if largest else ~sets
    bits = np.packbits(padded, axis=1).view(np.uint64)
    order = np.argsort(-np.bitwise_count(bits).sum(axis=1, dtype=np.int64), kind="stable")
    return np.sort(order[_uncontained(bits[order])])


@kernel
def _uncontained(bits: Bits) -> Ints:
    kept, count = np.empty(len(bits), np.int64), 0
    for row in range(len(bits)):
        contained, telling = False, 0
        for other in kept[:count][::-1]:
            # The word that told the last pair apart is likely to tell this one too.
            if bits[row, telling] & ~bits[other, telling]:
                continue
            contained = True
            for word in range(bits.shape[1]):
                if bits[row, word] & ~bits[other, word]:
                    contained, telling = False, word
                    break
            if contained:
                break
        kept[count] = row
        count += not contained
    return kept[:count]

"""Bit-level steps of the search for a full cover."""

import numpy as np

from meshplan.core.arrays import Bools, Floats, Ints
from meshplan.core.compute import kernel
from meshplan.planners.indoor.sight import Bits, packed

_STEPS = 1500
_TABU_STEPS = 5
_SEVERAL = -1


def swap_until_covered(
    seen: Bools, chosen: Ints, weights: Ints, merit: Floats, random: np.random.Generator
) -> bool:
    """Move one of the chosen sites at a time until they see every demand, or give up.

    A demand that stays unseen gains weight, which is what gets the search out of a dead end.
    `chosen` and `weights` are changed in place.

    Args:
        seen: demands × sites.
        merit: for each site, from 0 to below 1; it breaks ties.
    """
    seen, slots = np.ascontiguousarray(seen), len(chosen)
    # By owner: the weight that it alone sees, and how much of that each site sees too.
    owned, shared = np.zeros(slots + 1, np.int64), np.zeros((slots + 1, seen.shape[1]), np.int32)
    owners, allowed_from = np.full(len(seen), _SEVERAL), np.zeros(seen.shape[1], np.int64)
    columns, moved = np.ascontiguousarray(seen[:, chosen]), -1
    for step in range(_STEPS):
        _update_owners(seen, columns, weights, owners, owned, shared)
        if not len(unseen := np.flatnonzero(owners == slots)):
            return True
        wanted = unseen[random.integers(len(unseen))]
        options = np.flatnonzero(seen[wanted] & (allowed_from <= step))
        bonus = shared[slots, options] + merit[options]
        moved, site = _best_swap(options, bonus, owned, shared, moved if slots > 2 else -1)
        if moved >= 0:
            allowed_from[chosen[moved]] = step + _TABU_STEPS
            chosen[moved], columns[:, moved] = site, seen[:, site]
    return False


@kernel
def _update_owners(
    seen: Bools, columns: Bools, weights: Ints, owners: Ints, owned: Ints, shared: Ints
) -> None:
    """A demand's owner is the one slot that sees it, or one past the last slot if none does."""
    nobody = columns.shape[1]
    for demand in range(len(seen)):
        owner = nobody
        for slot in range(nobody):
            if columns[demand, slot]:
                owner = slot if owner == nobody else _SEVERAL
        if owner != owners[demand] or owner == nobody:
            _book(owned, shared, owners[demand], seen[demand], -weights[demand])
            weights[demand] += owner == nobody
            _book(owned, shared, owner, seen[demand], weights[demand])
            owners[demand] = owner


@kernel
def _book(owned: Ints, shared: Ints, owner: int, row: Bools, weight: int) -> None:
    if owner != _SEVERAL:
        owned[owner] += weight
        sums, amount = shared[owner], np.int32(weight)
        for site in range(len(row)):
            sums[site] += amount if row[site] else np.int32(0)


@kernel
def _best_swap(
    options: Ints, bonus: Floats, owned: Ints, shared: Ints, resting: int
) -> tuple[int, int]:
    best, best_slot, best_site = -np.inf, -1, -1
    for slot in range(len(owned) - 1):
        for place in range(len(options) if slot != resting else 0):
            value = bonus[place] + (shared[slot, options[place]] - owned[slot])
            if value > best:
                best, best_slot, best_site = value, slot, options[place]
    return best_slot, best_site


def extremes(sets: Bools, largest: bool) -> Ints:
    """The rows that no other row contains, or else that contain no other; one of equal rows."""
    bits = packed(sets if largest else ~sets)
    order = np.argsort(-np.bitwise_count(bits).sum(axis=1, dtype=np.int64), kind="stable")
    kept = np.empty(len(bits), np.int64)
    return np.sort(order[kept[: _list_uncontained(bits[order], kept)]])


@kernel
def _list_uncontained(bits: Bits, kept: Ints) -> int:
    count = 0
    for row in range(len(bits)):
        contained, telling = False, 0
        for place in range(count):
            other = kept[count - 1 - place]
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
    return count

"""What the optimisers claim, held against the equipment as it was evaluated."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from meshplan.core.certificate import Certificate
from meshplan.planners.evaluate.access import Access, Equipment
from meshplan.planners.evaluate.evaluation import Evaluation
from meshplan.planners.evaluate.sectors.signal import Signal
from meshplan.radio.budget import max_loss_db
from meshplan.result.summary.network import MixFigures

_ROUNDING = 2e-10  # Relative, and a little more than the optimisers allow themselves.
_MEND = "Add candidates (--lamps, --candidates) or raise --max-path-loss."
_MEND_SECTORS = "Add candidates (--lamps, --candidates), or lower the goal, --rate or --traffic."


class Goal(NamedTuple):
    kind: Literal["sites", "budget", "coverage"]
    value: float


@dataclass(frozen=True)
class Claims:
    """The question, and the bounds on its answer. The certificates' own values are not believed.

    Attributes:
        coverable, cheapest: by all the candidates together; and the least that a useful one costs.
        gnbs, plates: for each of those choices. A mix has one certificate for both.
        mixes: the simpler plans that a mix was built from.
        districts: how many, if the plan was made in them.
    """

    goal: Goal
    coverable: float
    cheapest: float
    candidates: int
    solver: str | None
    gnbs: Certificate
    plates: Certificate | None = None
    aims: int | None = None
    mixes: dict[str, MixFigures] | None = None
    districts: int = 0

    def narrowed(self, condition: str) -> "Claims":
        """The same bounds, which hold only on this condition."""

        def narrow(claim: Certificate) -> Certificate:
            return replace(claim, over=f"{claim.over}, {condition}", whole=False)

        return replace(self, gnbs=narrow(self.gnbs), plates=self.plates and narrow(self.plates))


@dataclass(frozen=True)
class Verdict:
    coverage: float
    cost: float
    gnbs: Certificate | None = None
    plates: Certificate | None = None
    shortfall: str | None = None


def judge(
    access: Access, equipment: Equipment, found: Evaluation, claims: Claims | None
) -> Verdict:
    coverage = access.cells.share_of(found.by_all.kind > 0)
    gnbs_cost = equipment.gnbs_cost
    cost = gnbs_cost + (0.0 if equipment.plates is None else float(equipment.plates["cost"].sum()))
    if claims is None:
        return Verdict(coverage, cost)

    # No choice that was left out could better this.
    unbeatable = cost == 0 if claims.goal.kind == "coverage" else coverage == 1

    def certified(claim: Certificate, share: float, spent: float) -> Certificate:
        value = spent if claim.objective == "cost" else share
        return replace(claim, value=value, whole=claim.whole or unbeatable)

    plates = claims.plates and certified(claims.plates, coverage, cost)
    alone = access.cells.share_of(found.without_new_plates)
    gnbs = plates if claims.mixes else certified(claims.gnbs, alone, gnbs_cost)
    spent = cost if claims.mixes else gnbs_cost
    shortfall = _shortfall(access, equipment, claims, coverage, spent)
    if (
        found.signal
        and getattr(access.settings, "traffic_mbps_per_km2", None)
        and claims.goal.kind != "coverage"
    ):
        shortfall = shortfall or _turned_away(access, found.signal)
    return Verdict(coverage, cost, gnbs, plates, shortfall)


def _turned_away(access: Access, signal: Signal) -> str | None:
    if not (share := access.cells.share_of(signal.turned_away)):
        return None
    return (
        f"The traffic cannot all be carried: {100 * share:.2g}% of it has a signal, but finds its "
        "sectors full. Allow more sites or a larger budget, or lower --traffic."
    )


def _shortfall(
    access: Access, equipment: Equipment, claims: Claims, coverage: float, spent: float
) -> str | None:
    (kind, goal), links = claims.goal, access.settings.min_links or 0
    bought = int((~equipment.gnbs["existing"]).sum())
    if {"sites": bought, "budget": spent, "coverage": 0}[kind] > goal * (1 + _ROUNDING):
        raise AssertionError(f"The plan breaks its limit on {kind}. This is a bug in meshplan.")
    mend = _MEND_SECTORS if access.radios else _MEND
    if not (coverage or claims.coverable):
        reaches = "has a clear link to any home" if access.are_terminals else "covers any cell"
        return f"No site {reaches} within {max_loss_db(access.settings):g} dB. {mend}"
    if kind == "coverage" and coverage < goal * (1 - _ROUNDING):
        if access.radios:
            return (
                f"{goal:.2%} was not reached: the best plan found covers {coverage:.2%}, and with "
                f"no interference or full sectors the candidates reach {claims.coverable:.2%}. "
                f"{mend}"
            )
        if claims.mixes or claims.coverable >= goal:
            return (
                f"{goal:.2%} was not reached: the most that gNBs and the reflectors tried were "
                f"found to cover is {coverage:.2%}."
            )
        return (
            f"{goal:.2%} cannot be covered: all the candidates together reach "
            f"{math.floor(claims.coverable * 1e4) / 1e4:.2%}, and this plan reaches that. {_MEND}"
        )
    if kind == "budget" and not spent and 0 < goal < claims.cheapest < math.inf:
        return f"The budget of {goal:g} buys no site: the cheapest costs {claims.cheapest:g}."
    if kind == "budget" and len(equipment.gnbs) < links:
        return f"The budget of {goal:g} gives no cell {links} links."
    return None

"""A covering problem as the binary program of Anjinappa, Erden and Güvenç (their eq. 9)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Floats, Ints
from meshplan.solve.cover.problem import Covering
from meshplan.solve.milp import Program


class Model(NamedTuple):
    program: Program
    start: Floats  # A solution.
    unit: float  # The merit of one unit of the objective.


def as_program(problem: Covering, start: Ints) -> Model:
    """The candidates come first. Each demand has a share covered, of at most its chosen candidates.

    That need not be declared binary, since whole candidates make it so.
    """
    count, demands = problem.matrix.shape
    chosen = np.zeros(count)
    chosen[start] = 1
    # Scaled so that the solver's absolute tolerances are far below one candidate or one demand.
    cost_unit = _unit(problem.costs, problem.cost_step)
    weight_unit = _unit(problem.weights, problem.weight_step)
    costs, weights = problem.costs / cost_unit, problem.weights / weight_unit
    by_demand = problem.by_demand.astype(float)
    if problem.needs_all:
        low, high = np.ones(demands), np.full(demands, np.inf)
        program = Program(costs, by_demand, low, high, np.ones(count), np.ones(count, bool))
        return Model(program, chosen, -cost_unit)

    spending, cover = np.r_[costs, np.zeros(demands)], np.r_[np.zeros(count), weights]
    if problem.budget is None:
        objective, limited, limit, unit = spending, -cover, -problem.target / weight_unit, cost_unit
    else:
        objective, limited, limit, unit = -cover, spending, problem.budget / cost_unit, weight_unit
    links = sparse.hstack([-by_demand, sparse.eye_array(demands)])
    program = Program(
        objective,
        sparse.vstack([links, sparse.csr_array(limited[None])], format="csr"),
        low=np.full(demands + 1, -np.inf),
        high=np.r_[np.zeros(demands), limit],
        upper=np.ones(count + demands),
        integer=np.arange(count + demands) < count,
    )
    return Model(program, np.r_[chosen, problem.served(start)], -unit)


def _unit(values: Floats, step: float) -> float:
    return max(step or float(values.min()), float(values.max()) * 1e-6) or 1.0

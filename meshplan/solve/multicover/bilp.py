"""A multiple cover as a mixed-integer program."""

import dataclasses

import numpy as np
from scipy import sparse

from meshplan.core.arrays import Ints
from meshplan.solve.cover import bilp
from meshplan.solve.multicover.problem import MultiCovering


def as_program(problem: MultiCovering, start: Ints) -> bilp.Model:
    """`bilp.as_program`, with need·y ≤ Σx for binary y, and (need − 1)·y ≤ Σx less any one x."""
    plain, values, unit = bilp.as_program(problem, start)
    needs, links = problem.needs.astype(float), problem.by_demand
    if problem.needs_all:
        return bilp.Model(dataclasses.replace(plain, low=needs), values, unit)

    count, demands = problem.matrix.shape
    demand, candidate = links.tocoo().coords
    several = needs[demand] > 1
    demand, candidate = demand[several], candidate[several]
    served = sparse.eye_array(demands, format="csr")
    others = links[demand] - sparse.eye_array(count, format="csr")[candidate]
    conditions = sparse.block_array(
        [[-links, served * needs], [-others, served[demand] * (needs - 1)]]
    )
    program = dataclasses.replace(
        plain,
        rows=sparse.vstack([conditions, plain.rows[[demands]]], format="csr"),
        low=np.full(conditions.shape[0] + 1, -np.inf),
        high=np.r_[np.zeros(conditions.shape[0]), plain.high[demands]],
        integer=np.ones(count + demands, np.bool_),
    )
    return bilp.Model(program, values, unit)

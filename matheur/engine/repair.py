"""Correct the last digits of an operation that just misses the verifier's tolerance.

A solver's tolerance is the same in every row, and round-off has been given room. The verifier may allow
less in a row whose terms are all near 0. A small LP then moves the residual to where it does least harm.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from matheur.engine.mip import solve_mip
from matheur.errors import SolverError
from matheur.model.fields import Flags, Floats
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program
from matheur.program.room import MOST_ROOM
from matheur.runtime.deadline import Deadline
from matheur.runtime.storage import OperationStore

REACH = 1000.0  # the most that a column moves, in units of `MOST_ROOM`
MOVE_PRICE = 1e-3  # of such a unit, where a row's whole tolerance costs 1


def repaired(
    program: Program, values: Floats, operation: Mapping[int, Floats], deadline: Deadline
) -> OperationStore | None:
    """An operation nearby that meets the blocks' rows. None if there is none, or nothing to correct."""
    result, has_changed = OperationStore(), False
    for node, own in program.operations.items():
        block, columns = program.block_of(node), operation[node].copy()
        assert block.floors is not None
        stated = np.flatnonzero(block.floors)
        equality, floors, costs = block.equality[stated], block.floors[stated], block.costs()
        short = (block.rhs.times(own.links(values)) - block.matrix.times(columns))[:, stated] / MOST_ROOM
        is_missed = np.where(equality, np.abs(short), short) > floors
        for scenario in np.flatnonzero(is_missed.any(axis=1)).tolist():
            sides = short[scenario]
            rows = Rows(block.matrix.at(scenario)[stated], sides, np.where(equality, sides, np.inf))
            if (step := _correction(rows, floors, costs[scenario], block.integer, deadline)) is None:
                return None
            columns[scenario] += MOST_ROOM * step
            has_changed = True
        result.put(node, columns)
    return result if has_changed else None


def _correction(rows: Rows, floors: Floats, cost: Floats, fixed: Flags, deadline: Deadline) -> Floats | None:
    """A short step that misses the rows least, and none by more than its floor."""
    # A trace below 0 could earn much at a steep price, so the step must save nothing.
    no_saving = Rows.at_least(cost[None] / np.abs(cost).max(initial=1.0), np.zeros(1))
    rows = Rows.stack([rows, no_saving], len(cost))
    half = sparse.hstack([rows.matrix, sparse.eye_array(len(rows), len(floors))])
    prices = np.tile(np.append(np.full(len(cost), MOVE_PRICE), 1 / floors), 2)
    most = np.tile(np.append(np.where(fixed, 0.0, REACH), floors), 2)
    both_ways = Rows(sparse.hstack([half, -half], format="csr"), rows.lower, rows.upper)
    model = LinearModel(prices, np.zeros_like(most), most, np.zeros(len(most), dtype=bool), both_ways)
    try:
        parts = solve_mip(model, deadline).values
    except SolverError:
        return None
    return None if parts is None else np.subtract(*parts.reshape(2, -1))[: len(cost)]

"""Correct the last digits of an operation that just misses the verifier's tolerance.

A solver's tolerance is the same in every row, and round-off has been given room. The verifier may allow
less in a row whose terms are all near 0. A small LP then moves the residual to where it does least harm.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from matheur.engine.mip import solve_mip
from matheur.errors import SolverError
from matheur.model.fields import Floats
from matheur.program.block import Block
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
        block, columns = program.block_of(node), operation[node].astype(float)
        if block.floors is None or columns.shape != (block.scenarios, block.width):
            return None
        short = (block.rhs.times(own.links(values)) - block.matrix.times(columns)) / MOST_ROOM
        is_missed = (np.where(block.equality, np.abs(short), short) > block.floors) & (block.floors > 0)
        for scenario in np.flatnonzero(is_missed.any(axis=1)).tolist():
            if (step := _correction(block, scenario, short[scenario], deadline)) is None:
                return None
            columns[scenario] += MOST_ROOM * step
            has_changed = True
        result.put(node, columns)
    return result if has_changed else None


def _correction(block: Block, scenario: int, short: Floats, deadline: Deadline) -> Floats | None:
    """A short step that misses the stated rows least, and none by more than its floor."""
    assert block.floors is not None
    is_stated, outputs = block.floors > 0, block.outputs.at(scenario)
    stated = Rows(block.matrix.at(scenario), short, np.where(block.equality, short, np.inf))[is_stated]
    # A trace below 0 could earn much at a steep price, and the children count on the stocks.
    cost, stocks = outputs[[0]], outputs[1 + np.flatnonzero(block.exact_target)]
    no_saving = Rows.at_least(cost / np.abs(cost.data).max(initial=1.0), np.zeros(1))
    same_stocks = Rows(stocks, np.zeros(stocks.shape[0]), np.zeros(stocks.shape[0]))
    rows, floors = Rows.stack([stated, no_saving, same_stocks], block.width), block.floors[is_stated]
    half = sparse.hstack([rows.matrix, sparse.eye_array(len(rows), len(floors))])
    prices = np.tile(np.append(np.full(block.width, MOVE_PRICE), 1 / floors), 2)
    most = np.tile(np.append(np.where(block.integer, 0.0, REACH), floors), 2)
    both_ways = Rows(sparse.hstack([half, -half], format="csr"), rows.lower, rows.upper)
    model = LinearModel(prices, np.zeros_like(most), most, np.zeros(len(most), dtype=bool), both_ways)
    try:
        parts = solve_mip(model, deadline).values
    except SolverError:
        return None
    return None if parts is None else np.subtract(*parts.reshape(2, -1))[: block.width]

"""Operation without its risk rows, whose scenarios and parts are independent again.

A profile over scenarios puts a surplus s_k >= h_k - threshold into each scenario k of a block, and a target
on its expectation. One over paths puts a target on the expectation of h itself. Without these the block is
a relaxation, in which the cost and each function h can be minimised on their own.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from matheur.benders.evaluation import completed, evaluate
from matheur.benders.oracle import Oracle
from matheur.benders.subproblem import SubproblemOptions
from matheur.model.fields import Floats, Ints
from matheur.program.block import Block, ScenarioMatrix
from matheur.program.linear import Rows
from matheur.program.program import NodeOperation, Program, Role
from matheur.runtime.run import Plan, Run
from matheur.runtime.storage import OperationStore

CAP_SLIP = 1e-9  # by how much rounding may carry a surplus past its cap, relative to the function


@dataclass(frozen=True, eq=False)
class Surplus:
    """A column whose output is at least 0 and `h - threshold @ links`, and at most `cap @ links`."""

    column: int
    unit: float  # the output, for 1 in the column
    rows: Ints
    function: Floats  # h, as scenario x column
    threshold: Floats
    cap: Floats | None


@dataclass(frozen=True, eq=False)
class RiskFreeBlock:
    """What is left of a block, and the function behind each of its outputs."""

    block: Block  # with the cost as its only output
    columns: Ints  # of the whole block
    links: Ints
    functions: Floats  # output x scenario x column
    surpluses: dict[int, Surplus]  # by output

    def minimising(self, function: Floats) -> Block:
        """The block with this function, given as scenario x column, as its cost."""
        return replace(self.block, outputs=_as_output(function))


class RiskFreeProgram:
    """A program's blocks without their risk rows, and the plans that their operation gives."""

    def __init__(self, program: Program, run: Run) -> None:
        self.program = program
        self.blocks = {
            number: _risk_free(program.blocks[number], [program.operations[node] for node in nodes], program)
            for number, nodes in program.by_block(program.operations).items()
        }
        self.operations = {
            node: NodeOperation(own.block, own.link_matrix[links], own.link_offset[links], own.outputs[:1])
            for node, own in program.operations.items()
            for links in [self.blocks[own.block].links]
        }
        self._blocks = [self.blocks[b].block if b in self.blocks else k for b, k in enumerate(program.blocks)]
        self._oracle = Oracle(self._blocks, run.workers, multicut_bytes=0)

    def plan(self, values: Floats, options: SubproblemOptions) -> Plan | None:
        """Operate these decisions at least cost. None if that fails, or breaks a risk limit."""
        program, model = self.program, self.program.model
        unlimited = replace(
            program,
            model=replace(model, upper=np.full(model.width, np.inf), rows=Rows.stack([], model.width)),
            column_role=np.full(model.width, Role.DECISION),
            blocks=self._blocks,
            operations=self.operations,
        )
        if (found := evaluate(unlimited, self._oracle, values, options).plan) is None:
            return None
        values, store = found.values, OperationStore()
        for node, operation in program.operations.items():
            if (columns := self._with_surpluses(node, found.operation[node], values)) is None:
                return None
            block, targets = program.block_of(node), operation.outputs[1:]
            outputs = block.probabilities @ block.outputs.times(columns)
            values[targets] = np.maximum(outputs[1:], model.lower[targets])
            store.put(node, columns)
        complete = completed(program, values, options.deadline)
        if complete is None:
            return None
        # The cheapest operation is the best one, unless the objective weighs risk too.
        totals = [operation.outputs[0] for operation in program.operations.values()]
        weighs_risk = np.delete(model.cost * (program.column_role != Role.DECISION), totals).any()
        is_best = found.has_best_operation and not weighs_risk
        return Plan(model.value(complete), complete, store, has_best_operation=is_best)

    def _with_surpluses(self, node: int, own: Floats, values: Floats) -> Floats | None:
        """The whole block's columns. A value at risk among the `values` is moved to its best."""
        operation, block = self.program.operations[node], self.program.block_of(node)
        free, columns = self.blocks[operation.block], np.zeros((block.scenarios, block.width))
        columns[:, free.columns] = own
        for output, surplus in free.surpluses.items():
            outcomes = (surplus.function * columns).sum(axis=1)
            if (tail := self.tail_of(node, output)) is not None:
                worst = np.argsort(-outcomes, kind="stable")
                rank = np.searchsorted(np.cumsum(block.probabilities[worst])[:-1], tail.mass)
                values[tail.column] += (
                    outcomes[worst[rank]] - surplus.threshold @ operation.links(values)
                ) / tail.unit
            links = operation.links(values)
            excess = np.maximum(0, outcomes - surplus.threshold @ links)
            if surplus.cap is not None and (excess > surplus.cap @ links + CAP_SLIP * np.abs(outcomes)).any():
                return None
            columns[:, surplus.column] = excess / surplus.unit
        return columns

    def tail_of(self, node: int, output: int) -> "Tail | None":
        """How the program weighs a surplus against its threshold, if that is a column, as in CVaR."""
        operation, model = self.program.operations[node], self.program.model
        slope = self.blocks[operation.block].surpluses[output].threshold @ operation.link_matrix
        if not slope.any():
            return None
        pair = [int(np.flatnonzero(slope)[0]), int(operation.outputs[output])]
        rows = model.rows[(model.rows.matrix[:, pair] > 0).sum(axis=1) == 2]
        rows = rows[np.diff(rows.matrix.indptr) == 2]
        weights = rows.matrix[[0]][:, pair].toarray()[0] if len(rows) else model.cost[pair]
        mass = weights[0] / weights[1] / slope[pair[0]] if (weights > 0).all() else 0.0
        return Tail(pair[0], slope[pair[0]], mass, rows.upper[0] / weights[1] if len(rows) else np.inf)


@dataclass(frozen=True)
class Tail:
    """CVaR in the program: `mass * unit * column + expected surplus`, with a `limit` or in the objective."""

    column: int
    unit: float  # the threshold, for 1 in the column
    mass: float
    limit: float


def _risk_free(block: Block, operations: list[NodeOperation], program: Program) -> RiskFreeBlock:
    everyone = np.zeros(block.scenarios, dtype=np.int64)
    functions = np.array(
        [block.outputs.transposed_times(e[None], everyone) for e in np.eye(1 + block.targets)]
    )
    surpluses = {
        output: surplus
        for output in range(1, 1 + block.targets)
        if (surplus := _surplus(block, functions, output)) is not None
        and all(_is_own(surplus, operation, program) for operation in operations)
    }
    dropped = [surplus.column for surplus in surpluses.values()]
    if any(surplus.function[:, dropped].any() for surplus in surpluses.values()):  # two of them share a row
        surpluses, dropped = {}, []
    for output, surplus in surpluses.items():
        functions[output] = surplus.function
    columns = np.delete(np.arange(block.width), dropped)
    rows = np.delete(np.arange(len(block.equality)), [row for s in surpluses.values() for row in s.rows])
    links = np.union1d([0], block.rhs.pattern()[rows].indices)
    free = Block(
        block.probabilities,
        _part_of(block.matrix, rows, columns),
        _part_of(block.rhs, rows, links),
        block.equality[rows],
        _as_output(functions[0][:, columns]),
        np.zeros(0, dtype=bool),
        block.integer[columns],
    )
    return RiskFreeBlock(free, columns, links, functions[:, :, columns], surpluses)


def _surplus(block: Block, functions: Floats, output: int) -> Surplus | None:
    """The output as a surplus, if it is one column that has no other part in the block."""
    used = np.flatnonzero(functions[output].any(axis=0))
    if len(used) != 1 or block.width == 1:
        return None
    column, units, pattern = int(used[0]), functions[output, :, used[0]], block.matrix.pattern()
    rows = np.flatnonzero(pattern[:, [column]].toarray())
    entries, shared = (
        block.matrix.constant[rows][:, [column]].toarray()[:, 0],
        np.diff(pattern.indptr)[rows] > 1,
    )
    sides = block.rhs.constant[rows].toarray()
    caps, floors = np.flatnonzero(~shared & (entries < 0)), ~shared & (entries > 0)
    is_certain = not (np.ptp(units) or column in block.matrix.columns or np.isin(rows, block.rhs.rows).any())
    is_free = functions[:, :, column].any(axis=1).sum() == 1 and not block.integer[column]
    has_rows = shared.sum() == 1 and len(caps) <= 1 and floors.any() and not sides[floors].any()
    if (
        not (is_certain and is_free and has_rows)
        or block.equality[rows].any()
        or min(units[0], *entries[shared]) <= 0
    ):
        return None
    ratios, row = -units[0] / entries, int(np.argmax(shared))
    pick = np.eye(1, len(block.equality), rows[row]) * ratios[row]
    function = block.matrix.transposed_times(pick, np.zeros(block.scenarios, dtype=np.int64))
    function[:, column] = 0
    cap = -ratios[caps[0]] * sides[caps[0]] if len(caps) else None
    return Surplus(column, units[0], rows, function, ratios[row] * sides[row], cap)


def _is_own(surplus: Surplus, operation: NodeOperation, program: Program) -> bool:
    """Whether the cap is a number, and the threshold a number or a free column."""
    slope, model = surplus.threshold @ operation.link_matrix, program.model
    free = np.isinf(model.lower) & np.isinf(model.upper) & ~model.integer & (slope > 0)
    if surplus.cap is not None:
        return not slope.any() and not (surplus.cap @ operation.link_matrix).any()
    return np.count_nonzero(slope) == free.sum() <= 1


def _part_of(matrix: ScenarioMatrix, rows: Ints, columns: Ints) -> ScenarioMatrix:
    kept = np.isin(matrix.rows, rows) & np.isin(matrix.columns, columns)
    return ScenarioMatrix(
        matrix.constant[rows][:, columns].sorted_indices(),
        np.searchsorted(rows, matrix.rows[kept]),
        np.searchsorted(columns, matrix.columns[kept]),
        matrix.values[:, kept],
    )


def _as_output(function: Floats) -> ScenarioMatrix:
    varies = (function != function[0]).any(axis=0)
    constant, columns = sparse.csr_array(np.where(varies, 0, function[:1])), np.flatnonzero(varies)
    return ScenarioMatrix(constant, np.zeros_like(columns), columns, function[:, columns])

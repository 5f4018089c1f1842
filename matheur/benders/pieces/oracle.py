"""Operate all pieces at a point of the master, through the workers: cuts always, and a plan if they fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from matheur.benders.evaluation import completed
from matheur.benders.pieces.master import PieceMaster, Pool
from matheur.benders.pieces.subproblem import SEAM, PieceSolution, holds, solve_piece
from matheur.engine.bases import Basis
from matheur.engine.checked_mip import solve_here
from matheur.model.fields import Floats, Ints
from matheur.program.program import Program, Role, unclustered
from matheur.runtime.run import Plan, Run
from matheur.runtime.storage import OperationStore
from matheur.runtime.work import charge

TASK_COLUMNS = 150_000  # of operation in one task. It does not depend on the workers, so results do not.
OVERRUN = 10.0  # how much worse than its cost it is to pass a limit on cost, for choosing among trials
# The work round the solver: for each task, for each LP and its nonzeros, and for each nonzero of a plan.
TASK_WORK, LP_WORK, NONZERO_WORK, CHECK_WORK = 3e-3, 5e-4, 1.3e-7, 3e-8


class Undecided(Exception):
    """The pieces cannot settle this program: one is unbounded, or infeasible without a proof."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A point that was operated."""

    point: Floats
    merit: float  # its objective, with the price of what it misses; infinite if a piece is infeasible
    is_penalised: bool = False  # whether a piece misses its linking variables
    overrun: Floats | None = None  # by node: the cost beyond the master's, if that breaks a limit on cost


class PieceOracle:
    """Keeps each piece's basis from one trial to the next."""

    def __init__(self, master: PieceMaster, run: Run) -> None:
        self.master, self.run, self.program = master, run, master.program
        self._shared = {pool: run.workers.share(pool.piece) for pool in master.all_pools()}
        self.bases: dict[int, Basis | None] = {}  # by the master's column for the piece's cost
        model = self.program.model
        self._totals = np.array([operation.outputs[0] for operation in self.program.operations.values()])
        self._limits_cost = bool(np.isin(self._totals, model.rows.matrix.indices).any())

    def evaluate(self, point: Floats, penalty_factor: float) -> Trial:
        """Operate a point, pool its cuts, and offer any plan. `solve_piece` explains the factor."""
        master, program, strategic = self.master, self.program, self.program.model.width
        whole = np.abs(point - np.round(point))[master.base.integer].max(initial=0) < 1e-7
        point = master.base.cleaned(point) if whole else point.copy()
        links, tasks, places = master.links(point), [], []
        for pool in master.all_pools():
            for positions, scenarios in _batches(pool):
                own = np.array([links[pool.nodes[position]] for position in positions])
                vectors = np.hstack([own, point[pool.linking[positions, scenarios]]])
                bases = [self.bases.get(column) for column in pool.costs[positions, scenarios].tolist()]
                tasks.append(
                    (self._shared[pool], scenarios, vectors, bases, penalty_factor, self.run.deadline)
                )
                places.append((pool, positions, scenarios))
        size = sum(map(program.operation_size, program.operations))
        operation = {
            n: np.zeros((program.block_of(n).scenarios, program.block_of(n).width)) for n in links if whole
        }
        costs, missed = np.zeros(len(point)), False
        for (pool, positions, scenarios), found in zip(
            places, self.run.workers.map(solve_piece, tasks, size), strict=True
        ):
            _pool_cuts(pool, scenarios, found)
            for position, scenario, solution in zip(positions, scenarios, found, strict=True):
                column = int(pool.costs[position, scenario])
                self.bases[column], costs[column] = solution.basis, solution.cost + solution.penalty
                missed |= solution.penalty > 0
                if whole and solution.columns is not None:
                    operation[pool.nodes[position]][scenario, pool.piece.columns] = solution.columns
        lps = len(point) - master.first_cost
        charge(TASK_WORK * len(tasks) + LP_WORK * lps + NONZERO_WORK * program.operation_nonzeros)
        if not np.isfinite(costs).all():
            return Trial(point, np.inf)
        if whole and not missed:
            is_linked = any(part.linking_count or part.block.targets for part in master.partitions.values())
            self.offer(point, operation, is_best=not is_linked)
        values = point[:strategic].copy()
        values[self._totals] = [
            program.block_of(n).probabilities @ costs[master.costs[n]].sum(axis=1) for n in links
        ]
        if not self._limits_cost:
            return Trial(point, program.model.value(values), missed)
        settled = program.column_role != Role.RISK
        settled |= program.model.integer & whole
        rest = program.model.fixed(settled, values[settled]).relaxed()
        open_rows = abs(rest.rows.matrix) @ (~settled | np.isin(np.arange(strategic), self._totals)) > 0
        answer = solve_here(replace(rest, rows=rest.rows[open_rows]), self.run.deadline)
        if answer.values is not None:
            return Trial(point, answer.objective, missed)
        overrun = np.maximum(0, values - point[:strategic])[self._totals]
        weight = np.abs(program.model.cost[self._totals])
        return Trial(point, program.model.value(values) + OVERRUN * weight @ overrun, missed, overrun)

    def offer(self, point: Floats, operation: dict[int, Floats], *, is_best: bool = False) -> None:
        """Offer a point with this operation as a plan, if it holds on each uncut block."""
        program, links = self.program, self.master.links(point)
        charge(CHECK_WORK * program.operation_nonzeros)
        if all(holds(program.block_of(node), links[node], columns) for node, columns in operation.items()):
            offer_plan(program, self.run, point[: program.model.width], operation, is_best=is_best)


def offer_plan(
    program: Program, run: Run, values: Floats, operation: Mapping[int, Floats], *, is_best: bool = False
) -> None:
    """Offer strategic values with an operation that holds at their links, if it meets their targets too."""
    values = values.copy()
    for node, columns in operation.items():
        block, outputs = program.block_of(node), program.operations[node].outputs
        reached, exact = block.probabilities @ block.outputs.times(columns), block.exact_target
        excess = reached[1:] - values[outputs[1:]]
        if (np.where(exact, np.abs(excess), excess) > SEAM * np.maximum(1, np.abs(reached[1:]))).any():
            return
        reached[1:] = values[outputs[1:]] + np.where(exact, 0.0, np.minimum(excess, 0.0))
        values[outputs] = np.maximum(reached, program.model.lower[outputs])
    complete = completed(program, values, run.deadline)
    if complete is not None and (objective := program.model.value(complete)) < run.objective:
        run.offer(Plan(objective, complete, OperationStore(operation), None, is_best))


def log_unclustered(program: Program, run: Run, step: str, cuts: int = 0) -> None:
    """Add a row to the history, with each scenario as a cluster of its own."""
    run.clusters = unclustered(program)
    run.log(step, cuts=cuts)


def _batches(pool: Pool) -> list[tuple[Ints, Ints]]:
    """A piece's nodes and scenarios in tasks. Without a basis, an LP starts from the one before it."""
    scenarios, positions = np.divmod(np.arange(pool.costs.size), len(pool.nodes))
    count = min(len(scenarios), -(-len(scenarios) * pool.piece.block.width // TASK_COLUMNS))
    return list(zip(np.array_split(positions, count), np.array_split(scenarios, count), strict=True))


def _pool_cuts(pool: Pool, scenarios: Ints, found: list[PieceSolution]) -> None:
    if any(s.verdict == "unbounded" or (s.verdict != "optimal" and s.cut is None) for s in found):
        raise Undecided
    if useful := [k for k, solution in enumerate(found) if solution.cut is not None]:
        bounding = np.array([found[k].verdict == "optimal" for k in useful])
        pool.add(np.array([found[k].cut for k in useful]), scenarios[useful], bounding)

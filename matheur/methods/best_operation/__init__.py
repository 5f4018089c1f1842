"""Give a search's plan its best operation.

A plan within the gap may shed load that it could serve. So its decisions are held, and the rest is solved
again: scenario by scenario where nothing ties them, and else in groups of nodes. These models are
restricted, so their bounds only tell whether the operation is the best, and never reach the run.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from matheur.benders.evaluation import completed
from matheur.benders.oracle import Oracle
from matheur.benders.pieces.oracle import Undecided
from matheur.benders.pieces.search import PieceSearch
from matheur.benders.scenario_lp import Layout
from matheur.benders.subproblem import SubproblemOptions
from matheur.engine.lifting import lift_for, lifted
from matheur.errors import SolverError
from matheur.methods.best_operation.groups import follows_operation, groups, ranked_costs, restricted
from matheur.methods.best_operation.improvement import PRECISION, Improvement, is_gain
from matheur.model.fields import Floats, Ints
from matheur.program.assemble import assemble
from matheur.program.compile import CompiledProblem
from matheur.program.linear import LinearModel
from matheur.program.program import Program
from matheur.program.room import with_room
from matheur.program.structure import Structure
from matheur.runtime.deadline import Stop
from matheur.runtime.run import CLOSED, Plan, Run
from matheur.runtime.storage import OperationStore
from matheur.runtime.work import metered

STEP = "operate"  # in the history
# The work allowed: at least so much, or this share of the search's. Integers may never be settled.
LP_WORK, MIP_WORK = (30.0, 1.0), (2.0, 0.1)
PRESOLVED = 0.07  # of the counted work of an LP in which capacities are held: presolve removes most of it
UNLIKELY = 1e-5  # a closed gap says little about a scenario of this probability
# The interior-point method beats the simplex method on so many time steps with so many nonzeros, or on more.
LONG_CHAIN, LARGE, HUGE = 72, 150_000, 3_000_000
STALL = 30  # steps of that method in which, after its first gain, the gap must halve
TO_VERIFY = 0.2  # of the time that is left


def operate_at_best(program: CompiledProblem, chances: Floats, run: Run) -> bool:
    """Improve the operation of the run's plan. Returns whether it is proved to be the best.

    `chances` are the nodes' probabilities, given their parents.
    """
    plan = run.plan
    if plan is None or not program.operations or plan.has_best_operation:
        return True
    least = min(program.weight[n] * program.block_of(n).probabilities.min() for n in program.operations)
    if least > UNLIKELY and run.bound >= plan.objective - CLOSED * abs(plan.objective):
        return True
    if run.deadline.remaining <= 0:
        return False
    return _Operator(replace(program, blocks=with_room(program)), plan, run).operate(chances)


class _Allowance:
    """A meter that ends a solve. Work is counted, so that one seed gives one result."""

    def __init__(self, run: Run, least: float, share: float) -> None:
        self.left = max(least, share * sum(row.work for row in run.ledger.rows(False, False)))
        self.deadline = run.deadline.share(1 - TO_VERIFY)

    def __call__(self, work: float) -> None:
        self.left -= work
        if self.left < 0 or self.deadline.remaining <= 0:
            raise Stop


class _Operator:
    """Holds the plan's strategic values and operation while they change."""

    def __init__(self, program: CompiledProblem, plan: Plan, run: Run) -> None:
        self.program, self.run, self.structure = program, run, Structure(program)
        self.lps, self.mips = _Allowance(run, *LP_WORK), _Allowance(run, *MIP_WORK)
        self.deadline, self.is_proved = self.lps.deadline, True
        self._layouts: dict[int, Layout] = {}
        self._start_from(plan)

    def _start_from(self, plan: Plan) -> None:
        self.plan, self.values, self.changed = plan, plan.values.copy(), OperationStore()
        for node in self.program.operations:
            self._note_cost(node)

    def operate(self, chances: Floats) -> bool:
        program, follows = self.program, follows_operation(self.program)
        is_tied = any(block.targets for block in self.structure.blocks.values())
        skipped: list[tuple[int, int]] = []  # scenarios of probability 0, which no expectation counts
        for is_open, cost in ranked_costs(program, chances):
            free = follows & np.append(is_open, is_open.all())[program.column_node]
            nodes, parts = [node for node in program.operations if is_open[node]], []
            lone = (([node], program.operations[node].outputs) for node in nodes)
            for group, columns in groups(program, nodes, free) if is_tied else lone:
                if cost[columns].any():
                    with self._attempt():
                        parts += self._operate(group, columns, cost, skipped)
            self._finish(parts)
        self._finish([self._scenario(*place) for place in dict.fromkeys(skipped)])
        return self.is_proved

    @contextmanager
    def _attempt(self, share: float = 1.0) -> Iterator[None]:
        """What fails, or passes the allowance, leaves the operation as it is."""
        try:
            with metered(lambda work: self.lps(share * work)):
                yield
        except (Stop, SolverError, Undecided):
            self.is_proved = False

    def _operate(
        self, nodes: list[int], columns: Ints, cost: Floats, skipped: list[tuple[int, int]]
    ) -> list[Improvement]:
        """Operate a group at once, or give the parts that will."""
        self.lps(0.0)
        blocks = [self.program.block_of(node) for node in nodes]
        nonzeros = sum(block.scenarios * block.nonzeros for block in blocks)
        is_whole = any(block.integer.any() for block in blocks)
        is_long = not is_whole and nonzeros > LARGE and self.structure.time_steps >= LONG_CHAIN
        is_lone = len(nodes) == 1 and not blocks[0].targets
        if is_lone and not is_long:
            if not is_whole and self._operate_apart(nodes[0]):
                return []
            return [self._scenario(nodes[0], scenario) for scenario in range(blocks[0].scenarios)]
        for node, block in zip(nodes, blocks, strict=True):
            skipped += [(node, scenario) for scenario in np.flatnonzero(block.probabilities == 0).tolist()]
        if is_lone:  # no row on its cost is the worse for a lower one
            columns, cost = self.program.operations[nodes[0]].outputs, np.ones_like(cost)
        group = restricted(self.program, nodes, columns, cost, self.values, keeps_rows=not is_lone)
        if not is_long and nonzeros <= HUGE:
            return [self._together(group, columns)]
        if is_whole:
            self.is_proved = False
        else:
            self._operate_in_pieces(group, columns)
        return []

    def _finish(self, parts: list[Improvement]) -> None:
        """Solve the LPs, and then the MIPs that have most to gain. Offer what has changed."""
        for part in parts:
            with self._attempt(PRESOLVED):
                self.lps(0.0)
                part.by_lp(self.deadline)
        for part in sorted((p for p in parts if PRECISION < p.gap < np.inf), key=lambda p: -p.gap):
            with suppress(Stop, SolverError):
                self.mips(0.0)
                part.by_mip(self.deadline, self.mips)
        self.is_proved &= all(part.gap <= PRECISION for part in parts)
        if self.changed:
            self._offer()

    def _offer(self) -> None:
        run, values, store = self.run, self.values, OperationStore()
        run.deadline.check()
        if (complete := completed(self.program, values, run.deadline)) is not None:
            values = complete
        for node in self.program.operations:
            store.put(node, self._columns(node))
        self.is_proved &= run.reoperate(Plan(self.program.model.value(values), values, store))
        assert run.plan is not None
        self._start_from(run.plan)

    def _columns(self, node: int) -> Floats:
        return (self.changed if node in self.changed else self.plan.operation)[node]

    def _put(self, node: int, columns: Floats) -> None:
        self.changed.put(node, columns)
        self._note_cost(node)

    def _note_cost(self, node: int) -> None:
        """A plan from a search under lowered penalties holds a cost that is too low."""
        block, total = self.program.block_of(node), self.program.operations[node].outputs[0]
        self.values[total] = block.probabilities @ block.outputs.times(self._columns(node))[:, 0]

    @cached_property
    def _oracle(self) -> Oracle:
        return Oracle(self.program.blocks, self.run.workers, multicut_bytes=0)

    def _operate_apart(self, node: int) -> bool:
        """Solve each scenario's LP, in the workers. Returns whether all have an optimum."""
        options = SubproblemOptions(self.deadline, PRECISION, operate=True, explains=False)
        links = {node: self.program.operations[node].links(self.values)}
        if (new := self._oracle.solve(self.program, links, options)[node].columns) is None:
            return False
        old = self._columns(node)
        if (gains := np.array(list(map(is_gain, self.program.block_of(node).costs(), old, new)))).any():
            self._put(node, np.where(gains[:, None], new, old))
        return True

    def _scenario(self, node: int, scenario: int) -> Improvement:
        tie, block = self.program.operations[node], self.program.block_of(node)
        if tie.block not in self._layouts:
            self._layouts[tie.block] = Layout(block)

        def state() -> tuple[LinearModel, Floats]:
            layout, cost = self._layouts[tie.block], block.outputs.at(scenario)[[0]].toarray()[0]
            limits = layout.limits((block.rhs.at(scenario) @ tie.links(self.values))[None])
            return layout.model(scenario, limits, 0, cost), self._columns(node)[scenario]

        def keep(values: Floats) -> None:
            columns = self._columns(node).copy()
            columns[scenario] = values
            self._put(node, columns)

        return Improvement(state, keep)

    def _together(self, group: Program, columns: Ints) -> Improvement:
        def state() -> tuple[LinearModel, Floats]:
            model = lifted(assemble(group), lift_for(group, group.operations))
            known = [self.values, *(self._columns(node).ravel() for node in group.operations)]
            return model, np.concatenate(known).clip(model.lower, model.upper)

        def keep(values: Floats) -> None:
            self.values[columns], first = values[columns], group.model.width
            for node in group.operations:
                own = values[first : (first := first + group.operation_size(node))]
                self._put(node, own.reshape(group.block_of(node).scenarios, -1))

        return Improvement(state, keep)

    def _operate_in_pieces(self, group: Program, columns: Ints) -> None:
        # Its last digits come slowly, so it is judged by its share of the whole objective.
        model, totals = self.program.model, [own.outputs[0] for own in self.program.operations.values()]
        size = abs(self.plan.objective) * group.model.cost[totals].sum() / model.cost[totals].sum()
        group = replace(group, model=replace(group.model, offset=size - group.model.value(self.values)))
        known = {node: self._columns(node) for node in group.operations}
        start = Plan(group.model.value(self.values), self.values.copy(), known)
        run = Run(PRECISION / 2, self.deadline, self.run.workers, plan=start)
        chains = {number: self.structure.chains[number] for number in group.by_block(known)}
        counts = None if self.structure.time_steps >= LONG_CHAIN else dict.fromkeys(chains, 1)
        gaps = []
        try:
            for _ in PieceSearch(group, run, chains, counts).steps():
                self.lps(0.0)
                gaps += [run.objective - run.bound] * (run.plan is not start)
                if len(gaps) > STALL and gaps[-1] > gaps[-STALL] / 2:
                    break
        finally:
            if run.plan is not None and run.plan is not start:
                self.values[columns] = run.plan.values[columns]
                for node in known:
                    self._put(node, run.plan.operation[node])
        self.is_proved &= run.done and run.verdict is None

"""The whole tree: the model that submodels are cut from, and where their decisions become a plan."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from matheur.benders.l_shaped import Unbounded
from matheur.engine.highs import Solver
from matheur.engine.lifting import lift_for, lifted
from matheur.engine.mip import polished
from matheur.methods.fix_and_lazy import FixAndLazy
from matheur.methods.fix_and_lazy.search import Search
from matheur.methods.subtrees.submodel import SubmodelOptions, solve_submodel
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.assemble import Assembly, assemble
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Stop
from matheur.runtime.progress import Iteration
from matheur.runtime.run import Plan, Run

# Operation is written out if the average node has at most this many columns of it, or of integer operation.
SMALL_NODE, SMALL_INTEGER_NODE = 200, 1500
FEW_INTEGERS = 150  # at most this many open ones are set in one MIP, and more stage by stage
BRANCHES = 2000  # nodes of branch and bound in that MIP
PROGRESS = 0.02  # the least share of the gap that counts as closing it


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The solution of the whole tree's LP. `duals` are those of `rows`."""

    values: Floats
    rows: Rows
    row_node: Ints
    duals: Floats


class WholeTree:
    """A relaxation of a program in which every row and column has its node.

    Small operation is explicit, and then the model is exact. Large operation enters as in fix-and-lazy,
    through cuts from clustered scenarios that are added as the submodels' solutions call for them.
    Plans keep the first `width` columns, since a method may have added its own.
    """

    def __init__(self, program: Program, run: Run, width: int) -> None:
        self.program = replace(program, lazy=np.zeros_like(program.lazy))
        self.run, self._width = run, width
        self._inner = self._child_run()
        self._inner.state = run.state
        self._tried: set[bytes] = set()
        self._explicit: Assembly | None = None
        self.column_node = program.column_node
        operation = sum(map(program.operation_size, program.operations))
        integer = any(block.integer.any() for block in program.blocks)
        if operation <= len(program.parent) * (SMALL_INTEGER_NODE if integer else SMALL_NODE):
            self._write_out()

    def _child_run(self) -> Run:
        return Run(self.run.gap, self.run.deadline, self.run.workers, self.run.seed, self.run.scale)

    @cached_property
    def _search(self) -> Search:
        search = FixAndLazy(full_mip=False).new_search(self.program, self._inner)
        self._inner.listener = lambda row: self._pass_on()
        search.relax()
        return search

    def _pass_on(self) -> None:
        self.run.prove(self._inner.bound)
        self._offer(self._inner.plan)
        self.run.clusters = self._inner.clusters

    def _offer(self, plan: Plan | None) -> None:
        if plan is not None:
            self.run.offer(replace(plan, values=plan.values[: self._width]))

    def _write_out(self) -> None:
        program = self.program
        self._explicit = model = assemble(program)
        nodes = np.array(list(model.first_column), dtype=np.int64)
        columns, rows = [program.operation_size(n) for n in nodes], [len(model.kept_rows[n]) for n in nodes]
        self.column_node = np.append(program.column_node, np.repeat(nodes, columns))
        self._row_node = np.append(program.row_node, np.repeat(nodes, rows))

    @property
    def model(self) -> LinearModel:
        return self._explicit or self._search.master.model()

    @property
    def row_node(self) -> Ints:
        return self._row_node if self._explicit else self._search.master.row_node

    @property
    def decisions(self) -> Flags:
        """The integer columns that a candidate plan fixes. The rest follows from them."""
        chosen = self.program.model.integer & (self.program.column_role == Role.DECISION)
        return np.append(chosen, np.zeros(len(self.column_node) - len(chosen), dtype=bool))

    @property
    def size(self) -> float:
        """The magnitude of the objective, as far as it is known."""
        return max(1e-3, *(abs(v) for v in (0.0, self.run.objective, self.run.bound) if np.isfinite(v)))

    @property
    def open_gap(self) -> float:
        """The absolute gap, or a guess at it while there is no plan."""
        return min(self.run.objective - self.run.bound, 0.2 * self.size)

    @cached_property
    def _lift(self) -> float:
        return lift_for(self.program, self.program.operations if self._explicit else ())

    def submodel_options(self, tolerance: float, branches: int) -> SubmodelOptions:
        tolerance = max(tolerance, 1e-10 * self.size)
        return SubmodelOptions(self.run.deadline, self.run.seed, tolerance, branches, self._lift)

    def part(self, nodes: Sequence[int], columns: Ints) -> LinearModel:
        """The rows of some nodes, over sorted `columns` that include all that they refer to."""
        model = self.model
        rows = restricted(model.rows[np.flatnonzero(np.isin(self.row_node, nodes))], columns)
        bounds = model.lower[columns], model.upper[columns]
        return LinearModel(model.cost[columns], *bounds, model.integer[columns], rows)

    def relax(self) -> Relaxed | None:
        """Solve the LP and prove its bound. Without a solution, the run has been given its verdict."""
        run = self.run
        if not self._explicit:
            try:
                master = self._search.master
                answer = master.solve_lp(run.deadline)
                if answer.verdict != "infeasible" and (master.uncut or answer.values is None):
                    raise Unbounded
            except Unbounded:
                self._write_out()
            else:
                return self._relaxed(answer.values, answer.bound, master.duals()[0])
        if self.model.width and (self.model.lower <= self.model.upper).all():
            lift = self._lift
            solver = Solver(lifted(self.model, lift).relaxed())
            if solver.solve_lp(run.deadline) == "optimal":
                return self._relaxed(solver.primal(), solver.bound / lift, solver.dual()[0] / lift)
        # Neither multipliers nor cuts exist. It takes the whole model to tell infeasible from unbounded.
        FixAndLazy(full_mip=False).new_search(self.program, inner := self._child_run()).solve()
        run.verdict, run.reason = inner.verdict, inner.reason
        self._offer(inner.plan)
        run.prove(inner.bound)
        return None

    def _relaxed(self, values: Floats | None, bound: float, duals: Floats) -> Relaxed | None:
        self.run.prove(bound)
        if values is None:
            return None
        self.log("relax", {})
        return Relaxed(values, self.model.rows, self.row_node, duals)

    def refine(self, values: Floats, nodes: Sequence[int], *, learn: bool = True) -> Floats:
        """Add operational cuts at these nodes' values: new ones if they `learn`, else known ones alone.

        Returns by how much each node's term of the objective was too low.
        """
        if self._explicit:
            return np.zeros(len(self.program.parent))
        l_shaped, operated = self._search.l_shaped, [n for n in nodes if n in self.program.operations]
        if learn and (missed := l_shaped.generate_cuts(values, operated, nudge=True)[1]):
            l_shaped.oracle.enforce_targets(self.program, missed, l_shaped.options, l_shaped.labels)
        l_shaped.master.note_use(values)
        return l_shaped.master.separate(values, operated)

    def prune(self, patience: int) -> None:
        """Drop the operational cuts that were slack in so many refinements."""
        if not self._explicit:
            self._search.master.prune(patience)

    def is_due(self, iteration: int) -> bool:
        """Whether to complete a plan now. With large operation that is dear, and done ever more rarely."""
        return self._explicit is not None or iteration.bit_count() <= 1

    def complete(self, start: Floats) -> None:
        """Offer the best plan that can quickly be found with these strategic values. NaN is open."""
        start = np.append(start, np.full(self.program.model.width, np.nan))[: self.program.model.width]
        start, known = self.program.model.cleaned(start), np.flatnonzero(~np.isnan(start))
        if start.tobytes() in self._tried or self.run.done:
            return
        self._tried.add(start.tobytes())
        explicit, few = self._explicit, (self.program.model.integer & np.isnan(start)).sum() <= FEW_INTEGERS
        if not (explicit and few):
            with suppress(Unbounded):
                self._search.try_start(start)
                self._pass_on()
        if explicit and (few or self.run.plan is None):
            model = explicit.fixed(known, start[known])
            options = self.submodel_options(self.size * min(self.run.gap, 0.01) / 20, BRANCHES)
            values = solve_submodel(model, options).values
            if values is not None and (values := polished(model, values, options.deadline)) is not None:
                self._offer(Plan(model.value(values), explicit.strategic(values), explicit.operation(values)))

    def try_start(self) -> None:
        """Try the user's plan as it is, and then with its integers alone."""
        if (start := self.run.start) is not None:
            self.complete(start)
            self.complete(np.where(self.decisions[: len(start)], start, np.nan))

    def find_any_plan(self) -> None:
        """The last resort when no candidate can be completed: find some plan, or prove that there is none."""
        if self.run.done:
            return
        inner = self._child_run()

        def stop_at_a_plan(row: Iteration) -> None:
            if inner.plan is not None:
                raise Stop

        inner.listener = stop_at_a_plan
        oracle = None if self._explicit else self._search.l_shaped.oracle
        with suppress(Stop):
            FixAndLazy(full_mip=False).new_search(self.program, inner, oracle).solve()
        self._offer(inner.plan)
        if inner.verdict == "infeasible":
            self.run.prove(np.inf)
        self.run.deadline.check()

    def log(self, step: str, state: Mapping[str, Any], *, cuts: int = 0) -> None:
        """Add a row to the history, and `state` to what a checkpoint holds."""
        run = self.run
        run.state = {**run.state, **({} if self._explicit else self._search.l_shaped.state()), **state}
        run.log(step, cuts=cuts)


def is_slow(gaps: Sequence[float], patience: int) -> bool:
    """Whether the last so many iterations made no progress."""
    return len(gaps) > patience and gaps[-1] >= (1 - PROGRESS) * gaps[-1 - patience]


def restricted(rows: Rows, columns: Ints) -> Rows:
    """The same rows over sorted `columns`, which include all that they refer to."""
    matrix = rows.matrix
    entries = matrix.data, np.searchsorted(columns, matrix.indices), matrix.indptr
    return Rows(sparse.csr_array(entries, shape=(len(rows), len(columns))), rows.lower, rows.upper)


def least_terms(model: LinearModel, row: int) -> tuple[Ints, Floats, Floats]:
    """A row's columns, their coefficients, and the least that each can add to it."""
    entries = model.rows.matrix[[row]]
    columns, factors = entries.indices.astype(np.int64), entries.data
    return columns, factors, factors * np.where(factors > 0, model.lower[columns], model.upper[columns])


def reaches(model: LinearModel, typical: Floats) -> Floats:
    """How far each column can move: its range, or else its size at `typical` values."""
    span = model.upper - model.lower
    return np.where((span > 0) & (span < 1e7), span, np.maximum(1.0, np.abs(typical)))

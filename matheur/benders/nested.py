"""Nested Benders decomposition of a multistage LP, with cuts shared among like nodes.

    V_n(x) = min  c y + future   such that   node n's rows hold for y and its ancestors' values x,
                                             future >= each cut on the expected V of its children.

The checked duals of a child's LP bound its V for every x, so each cut holds, and the root's LP gives a bound.
Nodes whose children have equal data and probabilities have one future, and share its cuts (Infanger and
Morton, 1996). Then a pass along one path teaches the whole tree. A pass through all nodes gives a plan.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from matheur.benders.l_shaped import Unbounded
from matheur.benders.scenario_lp import WARM_OPTIONS
from matheur.engine.certificates import elastic
from matheur.engine.highs import Solver
from matheur.errors import SolverError
from matheur.model.fields import Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline

DIGITS = 44  # binary; costs over probabilities that agree in so many differ only by that division's rounding
VIOLATION = 1e-9  # relative, of a cut that is worth adding
MAX_REPAIRS = 200  # cuts in one visit, while the node is unbounded or a child cannot follow it
MAX_STAGES = 200  # each takes two frames of Python's stack
FIRST_RADIUS, MAX_RADIUS = 1e3, 1e9  # of the box in which an unbounded node is solved
MAX_SOLVERS = 2000  # that stay loaded


class _Cut(NamedTuple):
    """`constant + slope @ x` is at most a node's value or, if it is no `optimality` cut, at most 0."""

    constant: float
    slope: Floats
    optimality: bool = True


@dataclass(eq=False)
class _Future:
    """The cuts of the nodes that share a future, as rows on the path's columns and then the future's."""

    rows: Rows
    is_bounded: bool


@dataclass(eq=False)
class _Kind:
    """The LP of the nodes that have equal data and one future. Costs are conditional on reaching the node."""

    own: LinearModel
    inherited: sparse.csr_array  # row x column of the ancestors
    future: _Future
    solver_key: Hashable = field(repr=False)


class NestedBenders:
    """For a program without operation, integers, or rows that span a stage."""

    def __init__(self, program: Program, deadline: Deadline, seed: int) -> None:
        self.program, self.deadline, self._random = program, deadline, np.random.default_rng(seed)
        self.values = np.zeros(program.model.width)  # a plan, after a pass through all nodes
        self.solves = self.cuts = 0
        self._weights = np.where(program.weight > 0, program.weight, 1.0)
        self._columns = _by_node(program.column_node, len(program.parent))
        self._solvers: dict[Hashable, Solver] = {}
        self._kinds = self._find_kinds()

    def go_through(self, *, everywhere: bool) -> float | None:
        """Pass forward and back, through all nodes or along one path. Returns a bound, if there is a plan."""
        cut = self._visit(0, np.empty(0), everywhere)
        return cut.constant * self._weights[0] + self.program.model.offset if cut.optimality else None

    def _visit(self, node: int, inherited: Floats, everywhere: bool) -> _Cut:
        """Decide at the node, learn from its children, and give its parent a cut."""
        kind, children = self._kinds[node], self.program.children[node]
        radius = FIRST_RADIUS
        for _ in range(MAX_REPAIRS):
            cut, values = self._solve(kind, inherited)
            if values is None and cut is not None:
                return cut
            if values is None:
                values, radius = self._in_box(kind, inherited, radius)
            self.values[self._columns[node]] = values[:-1]
            if not children:
                if cut is None:
                    raise Unbounded
                return cut
            path = np.append(inherited, values[:-1])
            learned = self._expected(node, path, everywhere)
            floor = learned.constant + learned.slope @ path
            if learned.optimality and kind.future.is_bounded and floor - values[-1] <= VIOLATION * abs(floor):
                if cut is not None:
                    return cut
                radius *= 10
                continue
            self._add(kind.future, learned)
            if learned.optimality and (cut := self._solve(kind, inherited)[0]) is not None:
                return cut
        raise SolverError(f"cuts do not settle node {self.program.node_names[node]!r}")

    def _in_box(self, kind: _Kind, inherited: Floats, radius: float) -> tuple[Floats, float]:
        """For a node that cuts do not yet bound: values within this radius or more, and the radius."""
        own = kind.own
        while radius <= MAX_RADIUS:
            boxed = replace(own, lower=np.maximum(own.lower, -radius), upper=np.minimum(own.upper, radius))
            is_empty = (boxed.lower > boxed.upper).any()
            if not is_empty and (values := self._solve(replace(kind, own=boxed), inherited)[1]) is not None:
                return values, radius
            radius *= 10
        raise Unbounded

    def _expected(self, node: int, path: Floats, everywhere: bool) -> _Cut:
        """A cut on the node's future, or the feasibility cut of a child that cannot follow it."""
        children = self.program.children[node]
        shares = self._weights[children] / self._weights[node]
        drawn = children[self._random.integers(len(children))]
        constant, slope = 0.0, np.zeros(len(path))
        for child, share in zip(children, shares.tolist(), strict=True):
            descends = everywhere or child == drawn or not self._kinds[child].future.is_bounded
            cut = None if descends else self._solve(self._kinds[child], path)[0]
            cut = cut or self._visit(child, path, everywhere)
            if not cut.optimality:
                return cut
            constant, slope = constant + share * cut.constant, slope + share * cut.slope
        return _Cut(constant, slope)

    def _add(self, future: _Future, cut: _Cut) -> None:
        size = 1.0 if cut.optimality else np.abs(cut.slope).max(initial=0) or 1.0
        row = Rows.at_least(
            np.append(-cut.slope / size, cut.optimality)[None], np.array([cut.constant / size])
        )
        future.rows = Rows.stack([future.rows, row], len(cut.slope) + 1)
        future.is_bounded |= cut.optimality
        self.cuts += 1

    def _solve(self, kind: _Kind, inherited: Floats) -> tuple[_Cut | None, Floats | None]:
        """A cut, which holds once the future has one, and the node's values. Neither if it is unbounded."""
        solver, cuts, own, count = self._solver(kind), kind.future.rows, kind.own, len(inherited)
        used = kind.inherited @ inherited
        lower, upper = own.rows.lower - used, own.rows.upper - used
        if len(cuts):
            lower = np.append(lower, cuts.lower - cuts.matrix @ np.append(inherited, np.zeros(own.width)))
            upper = np.append(upper, cuts.upper)
        solver.set_sides(np.arange(len(lower)), lower, upper)
        self.solves += 1
        if (verdict := solver.solve_lp(self.deadline)) == "unbounded":
            return None, None
        if verdict == "infeasible":
            solver = Solver(elastic(solver.model))
            solver.solve_lp(self.deadline)
        duals = solver.dual()[0]
        slope = -(duals[: len(used)] @ kind.inherited)
        if len(cuts):
            slope -= (duals[len(used) :] @ cuts.matrix)[:count]
        cut = _Cut(solver.bound - slope @ inherited, slope, verdict == "optimal")
        return cut, solver.primal() if cut.optimality else None

    def _solver(self, kind: _Kind) -> Solver:
        """With the kind's costs, bounds and cuts, and the last basis of a like node."""
        own, cuts = kind.own, kind.future.rows
        if (solver := self._solvers.get(kind.solver_key)) is None:
            solver = Solver(own, WARM_OPTIONS)
            if len(self._solvers) < MAX_SOLVERS:
                self._solvers[kind.solver_key] = solver
        if (loaded := len(solver.model.rows) - len(own.rows)) < len(cuts):
            new = cuts[np.arange(loaded, len(cuts))]
            solver.add_rows(replace(new, matrix=new.matrix[:, -own.width :]))
        # The future counts as 0 at a leaf, and until it has a cut.
        reach = np.inf if kind.future.is_bounded and len(cuts) else 0.0
        lower, upper, columns = (
            np.append(own.lower[:-1], -reach),
            np.append(own.upper[:-1], reach),
            np.arange(own.width),
        )
        if (lower != solver.model.lower).any() or (upper != solver.model.upper).any():
            solver.set_bounds(columns, lower, upper)
        if (own.cost != solver.model.cost).any():
            solver.set_costs(columns, own.cost)
        return solver

    def _find_kinds(self) -> dict[int, _Kind]:
        program, model, count = self.program, self.program.model, len(self.program.parent)
        # Columns are numbered along each path, so that like nodes have equal rows.
        firsts, positions = np.zeros(count, dtype=np.int64), np.zeros(model.width, dtype=np.int64)
        for node, parent in enumerate(program.parent.tolist()):
            firsts[node] = firsts[parent] + len(self._columns[parent]) if parent >= 0 else 0
            positions[self._columns[node]] = firsts[node] + np.arange(len(self._columns[node]))
        rows = model.rows[np.argsort(program.row_node, kind="stable")]
        ends, matrix = np.cumsum([0, *np.bincount(program.row_node, minlength=count)]), rows.matrix
        kinds: dict[int, _Kind] = {}
        known: dict[Hashable, _Kind] = {}
        futures: dict[Hashable, _Future] = {}
        for node in reversed(range(count)):
            columns, children, first = self._columns[node], program.children[node], int(firsts[node])
            width, own = first + len(columns) + 1, slice(ends[node], ends[node + 1])
            shares = _rounded(self._weights[children] / self._weights[node])
            if (outlook := (width, shares.tobytes(), *(kinds[child] for child in children))) not in futures:
                futures[outlook] = _Future(Rows.stack([], width), is_bounded=not children)
            future = futures[outlook]
            starts = matrix.indptr[ends[node] : ends[node + 1] + 1]
            entries = slice(starts[0], starts[-1])
            arrays = matrix.data[entries], positions[matrix.indices[entries]], starts - starts[0]
            cost = model.cost[columns] / self._weights[node]
            vectors = model.lower[columns], model.upper[columns], rows.lower[own], rows.upper[own]
            key = (future, first, *(array.tobytes() for array in (*arrays, *vectors, _rounded(cost))))
            if key not in known:
                whole = sparse.csr_array(arrays, shape=(len(starts) - 1, width))
                mine, bounds = whole[:, first:], (np.append(vectors[0], 0.0), np.append(vectors[1], 0.0))
                lp = LinearModel(
                    np.append(cost, 1.0),
                    *bounds,
                    np.zeros(width - first, dtype=bool),
                    Rows(mine, *vectors[2:]),
                )
                solver_key = future, first, mine.data.tobytes(), mine.indices.tobytes(), mine.indptr.tobytes()
                known[key] = _Kind(lp, whole[:, :first], future, solver_key)
            kinds[node] = known[key]
        return kinds


def _by_node(nodes: Ints, count: int) -> list[Ints]:
    return np.split(np.argsort(nodes, kind="stable"), np.cumsum(np.bincount(nodes, minlength=count))[:-1])


def _rounded(values: Floats) -> Floats:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissas, DIGITS)), exponents - DIGITS)

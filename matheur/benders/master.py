"""The master problem: the strategic columns x, with cuts in place of operation (Benders, 1962).

    minimise   c x + the sum over nodes of weight * cost
    such that  the strategic rows hold, as far as a solution has ever violated them,
               cost >= slope @ links(x)   for each optimality cut of a node,
               0    >= slope @ links(x)   for each feasibility cut.

Every plan satisfies every cut, so this is a relaxation, and its bound is the program's.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.benders.conditioning import conditioned
from matheur.benders.cuts import Cut, CutPool, FeasibilityCut, OptimalityCut
from matheur.engine import effort
from matheur.engine.highs import Answer, Solver
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline
from matheur.runtime.work import charge

FEW_CUTS = 300  # which are not worth pruning
FEASIBILITY_CUTS = 32  # at a time, shared out among the nodes
MANY_PIVOTS = 0.2  # for each row, in a usual LP
PIVOT_MEMORY = 0.1  # the weight of the last LP in what is usual
PINNED = 1000  # LP solves
VIOLATION = 1e-7  # of a lazy row or a feasibility cut
# Unlikely nodes have tiny costs, which the default tolerance would take for 0.
OPTIONS = {"simplex_dual_edge_weight_strategy": 1, "dual_feasibility_tolerance": 1e-9}


class Master:
    """A relaxation of the program that takes in only the rows that some point has violated.

    Its LP stays loaded. Cuts that have long been slack are dropped, since the pools can give them again.
    After the program's columns come `extra` free ones, for a subclass.
    """

    def __init__(self, program: Program, pools: Sequence[CutPool], extra: int = 0) -> None:
        self.program, self.pools, self._base = program, pools, program.model.widened(extra)
        self.nodes = list(program.operations)
        operations = program.operations.values()
        self.cost_columns = {
            node: int(operation.outputs[0]) for node, operation in program.operations.items()
        }
        self.weights = np.zeros(len(program.parent))  # of each node's operational cost in the objective
        self.weights[self.nodes] = program.model.cost[list(self.cost_columns.values())]
        width = program.model.width
        self._links = sparse.vstack(
            [sparse.csr_array((0, width)), *(o.link_matrix for o in operations)], format="csr"
        )
        self._links.resize((self._links.shape[0], width + extra))
        self._offsets = np.concatenate([np.empty(0), *(o.link_offset for o in operations)])
        ends = np.cumsum([len(o.link_offset) for o in operations], dtype=int)
        self._slots = {
            n: slice(end - len(o.link_offset), end)
            for n, o, end in zip(self.nodes, operations, ends, strict=True)
        }

        self.lower = self._base.lower.copy()  # with the floors that operation puts under its outputs
        for number, nodes in program.by_block(self.nodes).items():
            outputs = np.array([program.operations[node].outputs for node in nodes])
            floored = outputs[:, program.blocks[number].nonnegative_outputs()]
            self.lower[floored] = np.maximum(0, self.lower[floored])

        self.waiting: Flags = program.lazy.copy()
        self.rows = self._base.rows[~self.waiting]
        self.row_node: Ints = program.row_node[~self.waiting]
        self.is_cut: Flags = np.zeros(len(self.rows), dtype=bool)
        self._idle = np.zeros(len(self.rows), dtype=np.int64)  # LP solves since a row last mattered
        self.uncut = set(self.nodes)  # nodes whose cost has no lower bound yet
        self.added = 0
        self._pivots = 0.0  # for each row, in the last LPs
        self.is_certified = True  # until it takes in a row that rests on a MIP's bound
        self._solver = Solver(self.model().relaxed(), OPTIONS)
        self._columns = np.arange(width + extra, dtype=np.int32)

    def model(self) -> LinearModel:
        """The reduced model as it stands. It is a relaxation once no node is `uncut`."""
        model = replace(self._base, rows=self.rows, lower=self.lower)
        return model.fixed(
            np.array([self.cost_columns[n] for n in self.uncut], dtype=np.int64), np.zeros(len(self.uncut))
        )

    def links(self, values: Floats, nodes: Iterable[int] | None = None) -> dict[int, Floats]:
        links = self._links @ values + self._offsets
        return {
            node: links[self._slots[node]]
            for node in (self.nodes if nodes is None else nodes)
            if node in self._slots
        }

    def solve_lp(self, deadline: Deadline, model: LinearModel | None = None) -> Answer:
        """Solve the LP, with the column bounds of `model` if one is given."""
        model = model or self.model()
        if (model.lower > model.upper + VIOLATION).any():
            return Answer("infeasible", bound=np.inf)
        self._solver.set_bounds(self._columns, model.lower, np.maximum(model.lower, model.upper))
        verdict = self._solver.solve_lp(deadline)
        self._note_iterations(self._solver.iterations)
        if verdict == "infeasible" and self.uncut:
            return self._with_free_costs(deadline, model)
        if verdict != "optimal":
            return Answer(verdict, bound=np.inf if verdict == "infeasible" else -np.inf)
        values = self._solver.primal()
        self.note_use(values)
        return Answer(verdict, values, self._solver.objective, self._solver.bound)

    def _note_iterations(self, count: int) -> None:
        """Steepest edges need a third of the iterations, but their weights are made anew for each LP."""
        self._pivots += PIVOT_MEMORY * (min(1.0, count / max(len(self.rows), FEW_CUTS)) - self._pivots)
        if self._pivots > MANY_PIVOTS:
            self._solver.set_options({"simplex_dual_edge_weight_strategy": 2})
        charge(effort.dense_work(self.rows.matrix.nnz, count))

    def _with_free_costs(self, deadline: Deadline, model: LinearModel) -> Answer:
        """Any point, with the uncut costs as little below 0 as may be. A risk limit can need revenues."""
        cost = np.zeros(model.width)
        cost[[self.cost_columns[node] for node in self.uncut]] = -1
        lower = np.where(cost < 0, -np.inf, model.lower)
        below = replace(model, cost=cost, lower=lower, rows=self.rows).relaxed()
        # A separator's row may need them above 0.
        for own in (below, replace(below, cost=0 * cost, upper=np.where(cost < 0, np.inf, model.upper))):
            if (solver := Solver(own)).solve_lp(deadline) == "optimal":
                return Answer("optimal", solver.primal(), model.value(solver.primal()))
        return Answer("infeasible", bound=np.inf)

    def duals(self) -> tuple[Floats, Floats]:
        """Of the last LP: the duals of `rows`, and the reduced costs."""
        return self._solver.dual()

    def note_use(self, values: Floats) -> None:
        """Count the rows that are tight at these values as useful."""
        self._idle = np.where(self._tight(values), np.minimum(0, self._idle), self._idle + 1)

    def pin(self, values: Floats) -> None:
        """Keep for long the rows that are tight here: without them a MIP would come straight back."""
        self._idle = np.where(self._tight(values), -PINNED, self._idle)

    def _tight(self, values: Floats) -> Flags:
        slack = self.rows.matrix @ values - self.rows.lower
        return slack <= 1e-6 * np.maximum(1, np.abs(self.rows.lower))

    def prune(self, patience: int) -> None:
        """Drop the cuts that have been slack in more than `patience` solutions."""
        if self.is_cut.sum() > FEW_CUTS:
            self.drop(self.is_cut & (self._idle > patience))

    def drop(self, rows: Flags) -> None:
        if rows.any():
            self._solver.delete_rows(np.flatnonzero(rows))
            keep = ~rows
            self.rows, self.row_node = self.rows[keep], self.row_node[keep]
            self.is_cut, self._idle = self.is_cut[keep], self._idle[keep]

    def add(self, rows: Rows, nodes: Ints, *, droppable: bool = False) -> None:
        if len(rows):
            self._solver.add_rows(rows)
            self.rows = self._solver.model.rows
            self.row_node = np.append(self.row_node, nodes)
            self.is_cut = np.append(self.is_cut, np.full(len(rows), droppable))
            self._idle = np.append(self._idle, np.zeros(len(rows), dtype=np.int64))
            self.added += len(rows)

    def activate(self, rows: Flags) -> None:
        """Take in these lazy rows of the program."""
        if (rows := rows & self.waiting).any():
            self.add(self._base.rows[rows], self.program.row_node[rows])
            self.waiting &= ~rows

    def separate(self, values: Floats, nodes: Sequence[int] | None = None, *, lazy: bool = True) -> Floats:
        """Add the lazy rows and the pools' cuts that the values violate.

        Returns by how much each node's term of the objective is too low at these values: infinitely
        where they are ruled out.
        """
        links, program = self.links(values, nodes), self.program
        cuts: list[Cut] = []
        rise = np.zeros(len(program.parent))
        for cut in self._optimality_cuts(values, links):
            lack = self.weights[cut.node] * (cut.slope @ links[cut.node] - values[cut.column])
            rise[cut.node] += np.inf if cut.node in self.uncut else lack
            cuts.append(cut)
        for number, members in program.by_block(links).items():
            if not len((pool := self.pools[number]).feasibility_cuts):
                continue
            vectors = np.array([links[node] for node in members])
            for node, excess in zip(members, vectors @ pool.feasibility_cuts.T, strict=True):
                for worst in np.argsort(-excess, kind="stable")[: max(4, FEASIBILITY_CUTS // len(links))]:
                    if excess[worst] > 2 * VIOLATION:
                        cuts.append(FeasibilityCut(node, pool.feasibility_cuts[worst]))
                        rise[node] = np.inf
        self.add_cuts(cuts)
        if lazy and self.waiting.any():
            violated = self.waiting & (self._base.rows.violation(values) > VIOLATION)
            if nodes is not None:
                violated &= np.isin(program.row_node, [-1, *nodes])
            self.activate(violated)
            owners = program.row_node[violated]
            rise[slice(None) if (owners < 0).any() else owners] = np.inf
        return rise

    def _optimality_cuts(self, values: Floats, links: Mapping[int, Floats]) -> list[OptimalityCut]:
        """The tightest that the pools have for each of these nodes, if the values violate it."""
        cuts = []
        for number, members in self.program.by_block(links).items():
            vectors = np.array([links[node] for node in members])
            for node, vector, slope in zip(members, vectors, self.pools[number].best(vectors), strict=False):
                column, floor = self.cost_columns[node], slope @ vector
                if node in self.uncut or floor - values[column] > VIOLATION * max(10, abs(floor)):
                    cuts.append(OptimalityCut(node, slope, column))
        return cuts

    def support(self, values: Floats) -> None:
        """Add each node's tightest cut at these values, whatever they say its cost is."""
        values = values.copy()
        values[list(self.cost_columns.values())] = -1e15
        self.separate(values, lazy=False)

    def floors(self, links: Mapping[int, Floats]) -> Floats:
        """The pools' lower bounds on these nodes' terms of the objective, indexed by node."""
        floors = np.zeros(len(self.program.parent))
        for number, members in self.program.by_block(links).items():
            vectors = np.array([links[node] for node in members])
            slopes = self.pools[number].best(vectors)
            floors[members] = (
                self.weights[members] * (slopes * vectors).sum(axis=1) if len(slopes) else -np.inf
            )
        return floors

    def add_cuts(self, cuts: Sequence[Cut]) -> None:
        """Write each cut as a row over the strategic columns, which the links depend on."""
        if not cuts:
            return
        nodes = np.array([cut.node for cut in cuts])
        slots = np.concatenate([np.arange(self._slots[node].start, self._slots[node].stop) for node in nodes])
        starts = np.cumsum([0, *(len(cut.slope) for cut in cuts)])
        slopes = sparse.csr_array(
            (np.concatenate([cut.slope for cut in cuts]), slots, starts),
            shape=(len(cuts), len(self._offsets)),
        )
        on_cost = np.flatnonzero([isinstance(cut, OptimalityCut) for cut in cuts])
        columns = [cut.column for cut in cuts if isinstance(cut, OptimalityCut)]
        shape = len(cuts), self._base.width
        costs = sparse.csr_array((np.ones(len(on_cost)), (on_cost, columns)), shape=shape)
        self.uncut -= set(nodes[on_cost].tolist())
        rows = Rows.at_least(costs - slopes @ self._links, slopes @ self._offsets)
        self.add(conditioned(rows, replace(self._base, lower=self.lower)), nodes, droppable=True)

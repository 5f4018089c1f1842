"""The master over strategic columns x, linking variables v, and a cost for each piece, scenario and node.

    minimise the strategic cost, subject to the strategic rows, the linking constraints on v,
        a node's operational cost >= the sum over scenarios and pieces of probability x piece's cost,
        piece's cost >= cut @ (links(x), v)     and     0 >= feasibility cut @ (links(x), v).

A cut is a function of the links and v, so it serves the same piece and scenario at every node with that
block. Cuts wait in a pool, and are rows only while they matter. Without a box, the master is a relaxation.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from matheur.engine.certificates import certify
from matheur.engine.highs import Answer, Solver
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.program.pieces import Partition, Piece
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline
from matheur.runtime.work import charge

# Linking variables are free columns, on which a dual that is a little off proves nothing.
OPTIONS = {"simplex_dual_edge_weight_strategy": 1, "dual_feasibility_tolerance": 1e-10}
PATIENCE = 4  # trials in which a cut may be slack before its row goes
VIOLATED = 1e-9  # relatively, for a cut to become a row
STEEPEST = 1e13  # a cut with a larger entry leaves the master no digits
KEPT_PER_SCENARIO = 400  # cuts of one piece in the pool; the oldest go
POOL_WORK, SLOPE_WORK = 1e-4, 3e-9  # to search a pool at one node, and for each entry of its cuts


@dataclass(eq=False)
class Pool:
    """The cuts of one piece of a block, and where the piece is in the master at each of the block's nodes."""

    piece: Piece
    nodes: list[int]
    linking: Ints  # node x scenario x linking variable
    costs: Ints  # node x scenario
    slopes: Floats  # cut x link and linking variable
    scenarios: Ints
    bounding: Flags  # on the cost, rather than on feasibility

    def add(self, slopes: Floats, scenarios: Ints, bounding: Flags) -> None:
        sound = (np.abs(slopes) < STEEPEST).all(axis=1)
        slopes, scenarios, bounding = slopes[sound], scenarios[sound], bounding[sound]
        kept = slice(-KEPT_PER_SCENARIO * self.piece.block.scenarios, None)
        self.slopes = np.vstack([self.slopes, slopes])[kept]
        self.scenarios = np.append(self.scenarios, scenarios)[kept]
        self.bounding = np.append(self.bounding, bounding)[kept]

    def add_bounding(self, cuts: Sequence[Floats | None], scenarios: Ints) -> None:
        """Those of the scenarios' optimality cuts that exist."""
        if valid := [k for k, cut in enumerate(cuts) if cut is not None]:
            self.add(np.array([cuts[k] for k in valid]), scenarios[valid], np.ones(len(valid), dtype=bool))


class PieceMaster:
    """The master of a program whose blocks are cut. A *point* has a value for each of its columns."""

    def __init__(self, program: Program, partitions: Mapping[int, Partition], deadline: Deadline) -> None:
        self.program, self.partitions, self.deadline = program, partitions, deadline
        model, self.added = program.model, 0
        self.linking: dict[int, Ints] = {}  # by node: scenario x linking variable
        self.costs: dict[int, Ints] = {}  # by node: scenario x piece
        width = model.width
        for table, count in (self.linking, lambda c: c.linking_count), (self.costs, lambda c: len(c.pieces)):
            self.first_cost = width
            for node, operation in program.operations.items():
                shape = program.block_of(node).scenarios, count(partitions[operation.block])
                table[node] = width + np.arange(shape[0] * shape[1]).reshape(shape)
                width += table[node].size
        self.pools = {
            number: [self._pool(piece, k, nodes) for k, piece in enumerate(partitions[number].pieces)]
            for number, nodes in program.by_block(program.operations).items()
        }
        extra = np.zeros(width - model.width)
        lower = np.append(model.lower, extra - np.inf)
        for pool in self.all_pools():
            lower[pool.costs] = 0.0 if pool.piece.block.nonnegative_outputs()[0] else -np.inf
        ties = {number: partition.rows() for number, partition in partitions.items()}
        on_linking = [self._linking_rows(n, ties[o.block], width) for n, o in program.operations.items()]
        totals = [self._total_row(node, width) for node in program.operations]
        self.base = LinearModel(
            np.append(model.cost, extra),
            lower,
            np.append(model.upper, extra + np.inf),
            np.append(model.integer, extra > 0),
            Rows.stack([model.rows, *on_linking, *totals], width),
            model.offset,
        )
        self._totals = len(self.base.rows) - len(totals) + np.arange(len(totals))
        self._cuts, self._idle = Rows.stack([], width), np.zeros(0)
        self.uncut = (np.arange(width) >= self.first_cost) & np.isinf(lower)  # costs that nothing bounds
        self._solver = Solver(self.base.relaxed(), OPTIONS)

    def _pool(self, piece: Piece, position: int, nodes: list[int]) -> Pool:
        linking = np.array([self.linking[node][:, piece.linking] for node in nodes])
        costs = np.array([self.costs[node][:, position] for node in nodes])
        empty = np.empty((0, piece.block.links)), np.empty(0, dtype=np.int64), np.empty(0, dtype=bool)
        return Pool(piece, nodes, linking, costs, *empty)

    def _linking_rows(self, node: int, rows: Rows, width: int) -> Rows:
        operation, linking = self.program.operations[node], self.linking[node].ravel()
        on_links = rows.matrix[:, : len(operation.link_offset)]
        strategic = sparse.csr_array(on_links @ operation.link_matrix)
        strategic.resize((len(rows), linking[0] if len(linking) else width))
        matrix = sparse.hstack([strategic, rows.matrix[:, on_links.shape[1] :]], format="csr")
        shift = on_links @ operation.link_offset
        return Rows(matrix, rows.lower - shift, rows.upper - shift)

    def _total_row(self, node: int, width: int) -> Rows:
        costs, total = self.costs[node], self.program.operations[node].outputs[0]
        weights = np.repeat(self.program.block_of(node).probabilities, costs.shape[1])
        entries = np.append(1.0, -weights), np.append(total, costs), [0, 1 + costs.size]
        return Rows.at_least(sparse.csr_array(entries, shape=(1, width)), np.zeros(1))

    def all_pools(self) -> Iterator[Pool]:
        return (pool for pools in self.pools.values() for pool in pools)

    def links(self, point: Floats) -> dict[int, Floats]:
        strategic = point[: self.program.model.width]
        return {node: operation.links(strategic) for node, operation in self.program.operations.items()}

    def within(self, model: LinearModel) -> LinearModel:
        """`base`, with the bounds and integers that a model has on the strategic columns."""
        if model is self.program.model:
            return self.base
        width, base = self.program.model.width, self.base
        lower, upper = np.append(model.lower, base.lower[width:]), np.append(model.upper, base.upper[width:])
        return replace(base, lower=lower, upper=upper, integer=np.append(model.integer, base.integer[width:]))

    def model(self) -> LinearModel:
        """The master with the cuts that are rows now."""
        return self.base.with_rows(self._cuts)

    def separate(self, point: Floats) -> float:
        """Add the pool's deepest cuts at a point. Returns by how much they raise the objective there."""
        links, program, rise = self.links(point), self.program, 0.0
        found: dict[int, list[tuple[Floats, sparse.coo_array]]] = {node: [] for node in links}
        for pool in self.all_pools():
            if not len(pool.slopes):
                continue
            split, count = pool.slopes.shape[1] - pool.linking.shape[2], pool.costs.shape[1]
            depth = np.array([links[node] for node in pool.nodes]) @ pool.slopes[:, :split].T
            depth += np.einsum("ncp,cp->nc", point[pool.linking][:, pool.scenarios], pool.slopes[:, split:])
            costs = pool.costs[:, pool.scenarios]
            size = np.maximum(1.0, np.abs(depth))
            known = np.where(self.uncut[costs], -np.inf, point[costs])
            excess = depth - np.where(pool.bounding, known, 0.0)
            for position, node in enumerate(pool.nodes):
                deep = np.flatnonzero(excess[position] > 1e-7 + VIOLATED * size[position])
                if not len(deep):
                    continue
                deep = deep[np.argsort(-depth[position, deep], kind="stable")]
                kinds = pool.scenarios[deep] + count * pool.bounding[deep]
                deep = deep[np.unique(kinds, return_index=True)[1]]
                scenarios, bounding = pool.scenarios[deep], pool.bounding[deep]
                weights = program.weight[node] * pool.piece.block.probabilities[scenarios]
                rise += (weights + 1e-12) @ np.where(bounding, excess[position, deep], np.inf)
                columns = np.column_stack([pool.linking[position, scenarios], costs[position, deep]])
                values = np.column_stack([-pool.slopes[deep, split:], bounding])
                starts = np.arange(len(deep) + 1) * columns.shape[1]
                own = sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(deep), len(point)))
                found[node].append((pool.slopes[deep, :split], own))
                self.uncut[costs[position, deep[bounding]]] = False
        charge(sum(len(p.nodes) * (POOL_WORK + SLOPE_WORK * p.slopes.size) for p in self.all_pools()))
        if rows := [self._cut_rows(node, cuts) for node, cuts in found.items() if cuts]:
            self._add(Rows.stack(rows, len(point)))
        return rise

    def support(self, point: Floats) -> None:
        """Add each piece's highest cut at a point, whatever costs the point has."""
        self.separate(np.where(np.arange(len(point)) < self.first_cost, point, -np.inf))

    def _add(self, rows: Rows) -> None:
        self._solver.add_rows(rows)
        self._cuts = Rows.stack([self._cuts, rows], self.base.width)
        self._idle = np.append(self._idle, np.zeros(len(rows)))
        self.added += len(rows)

    def _cut_rows(self, node: int, cuts: list[tuple[Floats, Any]]) -> Rows:
        operation, slopes = self.program.operations[node], np.vstack([slope for slope, _ in cuts])
        own = sparse.vstack([part for _, part in cuts], format="csr")
        strategic = sparse.csr_array(slopes) @ operation.link_matrix
        strategic.resize(own.shape)
        matrix = sparse.csr_array(own - strategic)
        matrix.eliminate_zeros()
        return Rows.at_least(matrix, slopes @ operation.link_offset)

    def prune(self) -> None:
        """Drop the rows of cuts that have long been slack. The pool gives them back when they matter."""
        self._idle += 1
        if (stale := self._idle > PATIENCE).any():
            self._solver.delete_rows(len(self.base.rows) + np.flatnonzero(stale))
            self._cuts, self._idle = self._cuts[~stale], self._idle[~stale]

    def solve(self, lower: Floats, upper: Floats, allowance: float, rounds: int) -> Answer:
        """The LP within these bounds, with cuts from the pool while they add more than `allowance`.

        Its `bound` holds for all points within the bounds.
        """
        solver, columns = self._solver, np.arange(self.base.width)
        for remaining in range(rounds, -1, -1):
            solver.set_bounds(columns, np.where(self.uncut, 0.0, lower), upper)
            if (verdict := solver.solve_lp(self.deadline)) != "optimal":
                return Answer(verdict)
            point, objective, duals = solver.primal(), solver.objective, solver.dual()[0]
            cuts = self._cuts
            tight = cuts.matrix @ point - cuts.lower <= 1e-7 * np.maximum(1, np.abs(cuts.lower))
            self._idle[tight] = 0
            model = replace(self.model(), lower=lower, upper=upper)
            if not remaining or self.separate(point) <= allowance:
                break
        return Answer(verdict, np.clip(point, lower, upper), objective, certify(model, duals).bound)

    def set_margins(self, margins: Floats) -> None:
        """Have each node's cost pass its cuts by so much. Only trials may be sought under margins."""
        self._solver.set_sides(self._totals, margins, np.full(len(margins), np.inf))

    def state(self) -> dict[str, Any]:
        """The pools, for a checkpoint. A piece's digest says that its cuts still hold."""
        return {
            f"pieces/{pool.piece.block.digest}/{name}": getattr(pool, name)
            for pool in self.all_pools()
            for name in ("slopes", "scenarios", "bounding")
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        for pool in self.all_pools() if any(name.startswith("pieces/") for name in state) else ():
            if f"{(key := f'pieces/{pool.piece.block.digest}')}/slopes" in state:
                pool.add(*(state[f"{key}/{name}"] for name in ("slopes", "scenarios", "bounding")))

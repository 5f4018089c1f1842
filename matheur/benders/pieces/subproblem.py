"""The task that workers run: operate one piece at given links and linking variables v, from its last bases.

    minimise q z + penalty |F z - v|   subject to   the piece's own rows,

where F z are the piece's copies of the stocks and its shares of the spanning rows. With the penalty, a trial
whose stocks are out of reach still gives a cut. The duals are checked against the LP in which F z = v must
hold, and by weak duality the cut is valid for that LP at any links and v.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from matheur.benders.feasibility import ElasticLP
from matheur.benders.scenario_lp import Layout, Limits
from matheur.engine.bases import Basis, WarmSolver
from matheur.engine.certificates import Certificate, certify
from matheur.engine.dual_repair import balanced
from matheur.engine.highs import Options, Verdict
from matheur.model.fields import ROUND_OFF, Floats, Ints
from matheur.program.block import Block
from matheur.program.linear import LinearModel, Rows
from matheur.program.pieces import Partition, Piece
from matheur.runtime.deadline import Deadline

# Exact edge weights cost more to set up than a warm solve takes. Loose duals would prove nothing.
OPTIONS: Options = {
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "dual_feasibility_tolerance": 1e-9,
}
PENALTY = 10.0  # for missing a linking variable, over the dearest activity that could make up for it
# The solver's own tolerance lets a rare piece miss a row by more than a plan may, and one spoils the chain.
SLOPPY, STRICT = 2e-8, {"primal_feasibility_tolerance": 1e-10}
SEAM = 1e-7  # by how much a row of the uncut chain may be off, relative to its terms
MET = 1e-9  # a linking variable that is missed by less, relatively, is met


@dataclass(eq=False)
class PieceSolution:
    """One piece in one scenario."""

    verdict: Verdict
    cut: Floats | None = None  # cost >= `cut @ links`; if it is infeasible, 0 >= `cut @ links` must hold
    cost: float = np.inf
    penalty: float = 0.0  # for the linking variables that it missed
    columns: Floats | None = None
    basis: Basis | None = None


class PieceLP:
    """A piece's LPs for some scenarios. They are complete once `at` has given them links."""

    def __init__(self, piece: Piece, scenarios: Ints) -> None:
        self.piece, self.block = piece, piece.block.subset(scenarios)
        self.layout, block = Layout(_with_linking_rows(piece, self.block)), self.block
        self.sides: Floats
        self.limits: Limits
        self.costs = block.costs()
        self._matrix = block.matrix.constant[self.layout.rows]
        self._transposed = self._matrix.T.tocsr()
        self._open = np.where(self.layout.equality, 0.0, np.inf)

    def at(self, links: Floats) -> "PieceLP":
        """With a row of `links` for each scenario."""
        lp = copy(self)
        lp.sides = self.block.rhs.times(links)
        lp.limits = self.layout.limits(lp.sides)
        return lp

    def model(self, which: int) -> LinearModel:
        """One of the LPs, in which the linking variables must be met."""
        limits, matrix = self.limits, self.block.matrix
        own = matrix.at(which)[self.layout.rows] if matrix.varies else self._matrix
        rows = Rows(own, limits.sides[which], limits.sides[which] + self._open)
        return LinearModel(
            self.costs[which], limits.lower[which], limits.upper[which], self.block.integer, rows
        )

    def cuts(self, row_duals: Floats) -> list[Floats | None]:
        """What any duals of the LPs' rows (LP x row) prove. None where that is nothing."""
        proofs = [self._proof(which, duals) for which, duals in enumerate(row_duals)]
        checked = np.array([proof.duals for proof in proofs])
        duals = self.layout.duals(self.limits, checked, np.array([proof.reduced_costs for proof in proofs]))
        slopes = self.block.rhs.transposed_times(duals, np.arange(len(duals)))
        return [
            slope if np.isfinite(proof.bound) else None for slope, proof in zip(slopes, proofs, strict=True)
        ]

    def _proof(self, which: int, duals: Floats) -> Certificate:
        model, transposed = self.model(which), None if self.block.matrix.varies else self._transposed
        proof = certify(model, duals, transposed)
        return proof if np.isfinite(proof.bound) else certify(model, balanced(model, proof.duals), transposed)


def restricted_duals(duals: Floats, partition: Partition, lp: PieceLP) -> Floats:
    """The duals of a piece's LPs, from those of the block's rows and targets."""
    piece, block = lp.piece, partition.block
    height, stocks = len(piece.rows), int((piece.linking < len(partition.stocks)).sum())
    shared = np.append(partition.spanning, len(block.equality) + np.arange(block.targets))[partition.share_of]
    own = np.zeros((len(duals), len(piece.block.equality)))
    own[:, :height] = duals[:, piece.rows]
    own[:, height + stocks :] = duals[:, shared[piece.linking[stocks:] - len(partition.stocks)]]
    is_row = np.zeros(own.shape[1], dtype=bool)
    is_row[lp.layout.rows] = True
    # A stock's price is what it is worth to this piece. The master weighs it against its bounds.
    worth = lp.costs - lp.block.matrix.transposed_times(own * is_row, np.arange(len(own)))
    copies = np.searchsorted(piece.columns, partition.stocks[piece.linking[:stocks]])
    own[:, height : height + stocks] = worth[:, copies]
    return own[:, is_row]


def holds(block: Block, links: Floats, columns: Floats) -> bool:
    """Whether an operation (scenario x column) meets a block's rows."""
    sides = block.rhs.times(links)
    short = sides - block.matrix.times(columns)
    terms = np.maximum(np.abs(sides), (abs(block.matrix.constant) @ np.abs(columns).T).T / 2)
    return bool((np.where(block.equality, np.abs(short), short) <= SEAM * np.maximum(1, terms)).all())


def _with_linking_rows(piece: Piece, block: Block) -> Block:
    """The block with a varying 0 in each linking row, so that a layout keeps it a row and not a bound."""
    matrix, count = block.matrix, len(piece.linking)
    rows = np.append(matrix.rows, len(piece.rows) + np.arange(count))
    columns = np.append(matrix.columns, np.zeros(count, dtype=np.int64))
    values = np.hstack([matrix.values, np.zeros((block.scenarios, count))])
    return replace(block, matrix=replace(matrix, rows=rows, columns=columns, values=values))


def solve_piece(
    piece: Piece,
    scenarios: Ints,
    links: Floats,
    bases: Sequence[Basis | None],
    penalty_factor: float,
    deadline: Deadline,
) -> list[PieceSolution]:
    """Solve a piece for each scenario at its row of `links`.

    With an infinite `penalty_factor`, the linking variables are met wherever they can be.
    """
    lp, count, width = PieceLP(piece, scenarios).at(links), len(piece.linking), piece.block.width
    height, first = len(lp.layout.rows), lp.model(0)
    misses = sparse.eye_array(height, count, k=count - height)
    prices = np.tile(_penalties(first, count), 2) * (penalty_factor if np.isfinite(penalty_factor) else 1.0)
    slacks, none, any_ = width + np.arange(2 * count), np.zeros(2 * count), np.full(2 * count, np.inf)
    columns, rows = np.arange(width + 2 * count, dtype=np.int32), np.arange(height, dtype=np.int32)
    elastic, solver = ElasticLP(lp.block, deadline), None
    solutions, duals = [], np.zeros((len(scenarios), height))
    for which, basis in enumerate(bases):
        model = lp.model(which)
        cost, lower = np.append(model.cost, prices), np.append(model.lower, none)
        upper = np.append(model.upper, any_)
        verdict: Verdict = "infeasible"
        if (lower <= upper).all():
            if solver is None or lp.block.matrix.varies:
                matrix = sparse.hstack([model.rows.matrix, misses, -misses], format="csr")
                whole = np.zeros(len(cost), dtype=bool)
                solver = WarmSolver(
                    LinearModel(cost, lower, upper, whole, replace(model.rows, matrix=matrix)), OPTIONS
                )
            else:
                solver.set_bounds(columns, lower, upper)
                solver.set_sides(rows, model.rows.lower, model.rows.upper)
                if lp.block.outputs.varies:
                    solver.set_costs(columns, cost)
            if basis is not None:
                solver.start_from(basis)
            verdict = _solved(solver, deadline)
        if verdict != "optimal" or solver is None:
            ray = elastic.certificate(which, lp.sides[which]) if verdict == "infeasible" else None
            cut = None if ray is None else lp.block.subset(np.array([which])).rhs.at(0).T @ ray
            solutions.append(PieceSolution(verdict, cut, basis=basis))
            continue
        values = solver.primal()
        allowed = MET * np.maximum(1, np.abs(np.tile(model.rows.lower[height - count :], 2)))
        if np.isinf(penalty_factor) and (values[slacks] > allowed).any():
            solver.set_bounds(slacks, none, none)
            if solver.guess_lp(deadline) is None:
                solver.set_bounds(slacks, none, any_)
                _solved(solver, deadline)
            values = solver.primal()
        if _is_sloppy(solver.model, values):
            solver.refactor()  # a tighter tolerance alone does not see what has drifted
            if solver.guess_lp(deadline, STRICT) is None:
                _solved(solver, deadline)
            values = solver.primal()
        duals[which] = solver.dual()[0]
        penalty = prices @ np.where(values[slacks] > allowed, values[slacks], 0.0)
        own = np.clip(values[:width], model.lower, model.upper)
        packed = solver.packed_basis(values, lower, upper)
        solutions.append(PieceSolution("optimal", None, float(model.cost @ own), float(penalty), own, packed))
    for solution, cut in zip(solutions, lp.cuts(duals), strict=True):
        if solution.verdict == "optimal":
            solution.cut = cut
    return solutions


def _solved(solver: WarmSolver, deadline: Deadline) -> Verdict:
    """An optimum needs no check here: its duals are checked as a cut, and its values as a plan."""
    return "optimal" if solver.guess_lp(deadline) is not None else solver.solve_lp(deadline)


def _is_sloppy(model: LinearModel, values: Floats) -> bool:
    rows = model.rows
    activity = rows.matrix @ np.clip(values, model.lower, model.upper)
    off = np.maximum(rows.lower - activity, activity - rows.upper)
    return bool((off > SLOPPY * np.maximum(1, np.abs(rows.lower))).any())


def _penalties(model: LinearModel, count: int) -> Floats:
    forms = abs(model.rows.matrix[len(model.rows) - count :])
    typical = forms.sum(axis=1) / np.maximum(1, (forms > ROUND_OFF).sum(axis=1))
    return PENALTY * (np.abs(model.cost).max() or 1.0) / np.where(typical > ROUND_OFF, typical, 1.0)

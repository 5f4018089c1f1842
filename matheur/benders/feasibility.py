"""Feasibility cuts: why a scenario cannot be operated, as rows on the links.

A *certificate* is a set of row weights under which the columns cancel. It holds for every scenario with the
same matrix, and so does each of its parts that shares no column with the rest. In a network these parts are
the cut-sets around each place that is short.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from matheur.engine.highs import Solver
from matheur.model.fields import Flags, Floats
from matheur.program.block import Block, ScenarioMatrix, indicator
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline

PARTS = 8  # of a certificate: the most violated ones
SCENARIOS = 8  # that get a cut from each part: those that it comes nearest to ruling out


class ElasticLP:
    """Finds why a scenario cannot be operated, by minimising the violation of the block's rows."""

    def __init__(self, block: Block, deadline: Deadline) -> None:
        self.block, self.deadline = block, deadline
        self._solver: Solver | None = None

    def certificate(self, scenario: int, sides: Floats) -> Floats:
        """Row weights under which the columns cancel: `weights @ sides <= 0` wherever it is feasible."""
        block, height = self.block, len(sides)
        upper = np.where(block.equality, sides, np.inf)
        if self._solver is None or block.matrix.varies:
            identity = sparse.eye_array(height, format="csc")
            matrix = sparse.hstack(
                [block.matrix.at(scenario), identity, -identity[:, block.equality]], format="csr"
            )
            is_slack = np.arange(matrix.shape[1]) >= block.width
            lower, free = np.where(is_slack, 0.0, -np.inf), np.full(len(is_slack), np.inf)
            rows = Rows(matrix, sides, upper)
            self._solver = Solver(
                LinearModel(is_slack.astype(float), lower, free, np.zeros_like(is_slack), rows)
            )
        else:
            self._solver.set_sides(np.arange(height), sides, upper)
        self._solver.solve_lp(self.deadline)
        return self._solver.dual()[0]


def feasibility_cuts(block: Block, among: Flags, certificate: Floats, links: Floats) -> list[Floats]:
    """The cuts that a certificate gives for the scenarios `among`, which have the matrix that it is for."""
    rows = np.flatnonzero(certificate)
    pattern = block.matrix[rows].pattern()
    count, labels = connected_components(sparse.block_array([[None, pattern], [pattern.T, None]]))
    parts = indicator(labels[: len(rows)], count, certificate[rows])
    rhs, scenarios = block.rhs[rows], np.flatnonzero(among)
    excess = parts @ rhs.times(links)[scenarios].T
    worst = excess.max(axis=1)
    cuts: list[Floats] = []
    for rank, part in enumerate(np.argsort(-worst, kind="stable")[:PARTS]):
        if not rank or worst[part] > 0:
            chosen = scenarios[np.argsort(-excess[part], kind="stable")[:SCENARIOS]]
            own = ScenarioMatrix(rhs.constant, rhs.rows, rhs.columns, rhs.values[chosen])
            cuts += [*own.transposed_times(parts[[part]].toarray(), np.zeros_like(chosen))]
    return cuts

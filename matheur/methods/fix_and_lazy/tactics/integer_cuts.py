"""Close the gap between integer operation and its LP, at the nodes where that gap is widest.

Where a node's links depend on 0-1 columns x alone, the LP's cut L(x) is lifted at the evaluated point p to
a MIP bound B on the cost there (Laporte and Louveaux, 1993):

    cost >= L(x) + (B - L(p)) * (1 - distance(x, p))

The distance counts the columns that differ. So this is B at p and at most L(x) elsewhere, and both are
valid. Any other node gets its scenarios written into the master MIP.

Both need a MIP for each scenario. Where those are large and give no such cuts, as in unit commitment,
candidates are operated by rounding instead, for as long as the gap can be proved without them.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from matheur.benders.evaluation import Evaluation
from matheur.methods.fix_and_lazy.tactic import Tactic
from matheur.model.fields import Floats, Ints
from matheur.program.linear import Rows
from matheur.program.program import Program

if TYPE_CHECKING:
    from matheur.methods.fix_and_lazy.search import Search

# Up to this many columns in all, explicit scenarios close an integer gap sooner than cuts do.
SMALL_OPERATION = 5000
WITHOUT_A_PLAN = 0.1  # of the usual allowance: a candidate that failed says less about what can be spared
MANY_INTEGERS = 50  # in one scenario; with fewer, its MIP is about as quick as rounding
ROUNDING_SHARE = 0.9  # of the gap, that rounding may cost; the strategic search needs the rest


class IntegerCuts(Tactic):
    step = "cut"
    rests = False

    def __init__(self, search: "Search") -> None:
        super().__init__(search)
        program = search.program
        search.dives = sum(map(program.operation_size, program.operations)) > SMALL_OPERATION and any(
            program.block_of(node).integer.sum() >= MANY_INTEGERS and _binary_links(program, node) is None
            for node in program.operations
        )

    def applies(self) -> bool:
        return any(block.integer.any() for block in self.search.program.blocks)

    def apply(self) -> None:
        search, evaluation = self.search, self.search.evaluation
        assert evaluation is not None
        program, master_mip, gaps = search.program, search.master_mip, {}
        for node, solution in evaluation.solutions.items():
            if solution.has_cut and program.block_of(node).integer.any() and node not in master_mip.explicit:
                excess = solution.outputs[0] - solution.cut() @ evaluation.links[node]
                gaps[node] = search.master.weights[node] * excess if excess < np.inf else np.inf
        if search.dives:
            spare = ROUNDING_SHARE * search.run.gap * search.l_shaped.size
            is_operable = all(solution.has_cut for solution in evaluation.solutions.values())
            has_failed = is_operable and search.run.plan is None and search.round > 0
            search.dives = sum(gaps.values()) <= spare and not has_failed and not search.idle_rounds
            return
        nodes = sorted(gaps, key=gaps.__getitem__)
        allowance = search.allowance * (1 if evaluation.plan else WITHOUT_A_PLAN)
        tolerated = np.cumsum([gaps[node] for node in nodes]) <= allowance
        explicit = []
        for node in (node for node, fine in zip(nodes, tolerated, strict=True) if not fine):
            columns = _binary_links(program, node)
            if (
                columns is None
                or master_mip.operation_size <= SMALL_OPERATION
                or not self._add_cut(node, columns, evaluation)
            ):
                explicit.append(node)
        master_mip.make_explicit(explicit)

    def _add_cut(self, node: int, columns: Ints, evaluation: Evaluation) -> bool:
        program, solution, operation = (
            self.search.program,
            evaluation.solutions[node],
            self.search.program.operations[node],
        )
        point: Floats = np.round(evaluation.values[columns])
        # distance @ x + point.sum() counts the columns that differ from the point.
        distance, row = np.zeros((2, program.model.width))
        distance[columns] = 1 - 2 * point
        if solution.bound == np.inf:
            row, side = distance, 1 - point.sum()
        else:
            slope = solution.cut()
            lift = solution.bound - slope @ evaluation.links[node]
            if lift <= 0 or solution.outputs[0] == np.inf:
                return False
            row = lift * distance - slope @ operation.link_matrix
            row[operation.outputs[0]] = 1
            side = slope @ operation.link_offset + lift * (1 - point.sum())
        self.search.master.is_certified = False
        self.search.master.add(Rows.at_least(sparse.csr_array(row[None]), np.array([side])), np.array([node]))
        return True


def _binary_links(program: Program, node: int) -> Ints | None:
    """The strategic columns that a node's operation depends on, if all of them are 0 or 1."""
    columns, model = np.unique(program.operations[node].link_matrix.indices), program.model
    binary = model.integer[columns] & (model.lower[columns] >= 0) & (model.upper[columns] <= 1)
    return columns if binary.all() else None

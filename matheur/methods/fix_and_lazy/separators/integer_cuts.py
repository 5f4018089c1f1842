"""Close the gap between integer operation and its LP, at the nodes where that gap is widest.

Where a node's links depend on 0-1 columns x alone, the LP's cut L(x) is lifted at the evaluated point p to
a MIP bound B on the cost there (Laporte and Louveaux, 1993):

    cost >= L(x) + (B - L(p)) * (1 - distance(x, p))

The distance counts the columns that differ. So this is B at p and at most L(x) elsewhere, and both are
valid. Any other node gets its scenarios written into the master MIP.

Both need a MIP for each scenario. Where those are large and give no such cuts, as in unit commitment,
candidates are operated by rounding instead, for as long as the gap can be proved without them.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from matheur.benders.evaluation import Evaluation
from matheur.methods.fix_and_lazy.tactic import Separator
from matheur.model.fields import Floats
from matheur.program.linear import Rows

if TYPE_CHECKING:
    from matheur.methods.fix_and_lazy.search import Search


class IntegerCuts(Separator):
    name = "integer-cuts"

    def __init__(self, search: "Search") -> None:
        super().__init__(search)
        program, tuning = search.program, search.tuning
        self._is_small = search.master_mip.operation_size <= tuning.small_operation
        search.dives = not self._is_small and any(
            program.block_of(node).integer.sum() >= tuning.many_integers
            and not search.structure.has_binary_links(node)
            for node in program.operations
        )

    def applies(self) -> bool:
        return self.search.structure.has_integer_operation

    def separate(self) -> Iterator[tuple[Rows, int]]:
        search, evaluation = self.search, self.search.evaluation
        assert evaluation is not None
        program, master_mip, gaps = search.program, search.master_mip, {}
        for node, solution in evaluation.solutions.items():
            if solution.has_cut and program.block_of(node).integer.any() and node not in master_mip.explicit:
                excess = solution.outputs[0] - solution.cut() @ evaluation.links[node]
                gaps[node] = search.master.weights[node] * excess if excess < np.inf else np.inf
        if search.dives:
            spare = search.tuning.rounding_share * search.run.gap * search.l_shaped.size
            is_operable = all(solution.has_cut for solution in evaluation.solutions.values())
            has_failed = is_operable and search.incumbent is None and search.round > 0
            search.dives = sum(gaps.values()) <= spare and not has_failed and not search.idle_rounds
            return
        nodes = sorted(gaps, key=gaps.__getitem__)
        allowance = search.allowance * (1 if evaluation.plan else search.tuning.failed_candidate)
        tolerated = np.cumsum([gaps[node] for node in nodes]) <= allowance
        explicit = []
        for node in (node for node, fine in zip(nodes, tolerated, strict=True) if not fine):
            has_cut = not self._is_small and search.structure.has_binary_links(node)
            if has_cut and (cut := self._cut(node, evaluation)) is not None:
                yield cut, node
            else:
                explicit.append(node)
        master_mip.make_explicit(explicit)

    def _cut(self, node: int, evaluation: Evaluation) -> Rows | None:
        program, solution = self.search.program, evaluation.solutions[node]
        operation, columns = program.operations[node], self.search.structure.linked[node]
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
                return None
            row = lift * distance - slope @ operation.link_matrix
            row[operation.outputs[0]] = 1
            side = slope @ operation.link_offset + lift * (1 - point.sum())
        return Rows.at_least(sparse.csr_array(row[None]), np.array([side]))

"""Step 7: the master MIP without fixings, with integer operation made exact where the gap needs it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur import limits
from matheur.engine.evaluation import Evaluation
from matheur.engine.master import Master
from matheur.model.fields import Floats, Ints
from matheur.program.assemble import Assembly, assemble
from matheur.program.linear import Rows
from matheur.program.program import Program
from matheur.program.summary import summarize

# Up to this many columns in all, explicit scenarios close an integer gap sooner than cuts do.
SMALL_OPERATION = 5000


class Bounding:
    """Decides which nodes enter the master MIP with their scenarios explicit, and which through cuts."""

    def __init__(self, master: Master) -> None:
        self.master, self.program = master, master.program
        self.explicit: set[int] = set()
        self._total = sum(map(self.program.operation_size, master.nodes))
        self._capacity = (
            limits.FULL_MIP_MEMORY.value / 2 / max(1, summarize(self.program).full_mip_bytes) * self._total
        )

    @property
    def is_exact(self) -> bool:
        return len(self.explicit) == len(self.master.nodes)

    def model(self) -> Assembly:
        """A relaxation of the program, if no node outside `explicit` is uncut."""
        master, explicit = self.master, sorted(self.explicit)
        rows = master.rows[~(master.is_cut & np.isin(master.row_node, explicit))]
        return assemble(self.program, explicit, replace(self.program.model, rows=rows))

    def make_explicit(self, nodes: list[int]) -> bool:
        """Returns whether any of the nodes is new, and they fit in memory."""
        wanted = self.explicit | set(nodes)
        size = sum(map(self.program.operation_size, wanted))
        if size > self._capacity or wanted == self.explicit:
            return False
        self.explicit = set(self.master.nodes) if 2 * size >= self._total <= self._capacity else wanted
        return True

    def close_integer_gaps(self, evaluation: Evaluation, allowance: float) -> None:
        """Treat the nodes where integers cost most above the relaxation, until `allowance` is left."""
        master, gaps = self.master, {}
        for node, response in evaluation.responses.items():
            if response.has_cut and self.program.block_of(node).integer.any() and node not in self.explicit:
                excess = response.outputs[0] - response.cut() @ evaluation.links[node]
                gaps[node] = master.weights[node] * excess if excess < np.inf else np.inf
        nodes = sorted(gaps, key=gaps.__getitem__)
        tolerated = np.cumsum([gaps[node] for node in nodes]) <= allowance
        explicit = []
        for node in (node for node, fine in zip(nodes, tolerated, strict=True) if not fine):
            columns = _binary_links(self.program, node)
            if (
                columns is None
                or self._total <= SMALL_OPERATION
                or not self._add_integer_cut(node, columns, evaluation)
            ):
                explicit.append(node)
        self.make_explicit(explicit)

    def _add_integer_cut(self, node: int, columns: Ints, evaluation: Evaluation) -> bool:
        """Lift the LP's cut to the integer cost at this 0-1 point alone, after Laporte and Louveaux."""
        program, response, operation = self.program, evaluation.responses[node], self.program.operations[node]
        point: Floats = np.round(evaluation.values[columns])
        # distance @ x + point.sum() counts the columns that differ from the point.
        distance, row = np.zeros((2, program.model.width))
        distance[columns] = 1 - 2 * point
        if response.bound == np.inf:
            row, side = distance, 1 - point.sum()
        else:
            slope = response.cut()
            lift = response.bound - slope @ evaluation.links[node]
            if lift <= 0 or response.outputs[0] == np.inf:
                return False
            row = lift * distance - slope @ operation.link_matrix
            row[operation.outputs[0]] = 1
            side = slope @ operation.link_offset + lift * (1 - point.sum())
        self.master.add(Rows.at_least(sparse.csr_array(row[None]), np.array([side])), np.array([node]))
        return True


def _binary_links(program: Program, node: int) -> Ints | None:
    """The strategic columns that a node's operation depends on, if all of them are 0 or 1."""
    columns, model = np.unique(program.operations[node].link_matrix.indices), program.model
    binary = model.integer[columns] & (model.lower[columns] >= 0) & (model.upper[columns] <= 1)
    return columns if binary.all() else None

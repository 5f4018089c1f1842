"""A master with a cost for each group of scenarios: the multicut form of the L-shaped method.

    a node's cost >= the sum of its groups' costs,   a group's cost >= the sum of its scenarios' cuts

Its LP proves what the pools' combined cuts do. But it holds all their combinations at once, so a branch needs
few new rows. A MIP solver can also round the difference of two cuts of one group, where sums over all
scenarios leave nothing to round.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from matheur.benders.aggregation import scenario_groups
from matheur.benders.cuts import OptimalityCut
from matheur.benders.master import Master
from matheur.model.fields import Floats
from matheur.program.block import indicator
from matheur.program.linear import Rows

VIOLATION = 1e-4  # of a group's cost, unless a finer one is asked for
LEAST_VIOLATION = 1e-7  # the solver's tolerance


class GroupMaster(Master):
    """A copy of the `source`, with about `count` groups over all nodes. Their costs are its last columns.

    Targets tie a node's scenarios together, so a node with any keeps its single cost. `start` has strategic
    values, at which the groups get their first cuts.
    """

    def __init__(self, source: Master, count: int, start: Floats, seed: int) -> None:
        program, count = source.program, count // len(source.nodes)
        self._sums: dict[int, sparse.csr_array] = {}  # by node: group x scenario
        for number, nodes in program.by_block(source.nodes).items():
            if count > 1 and source.pools[number].has_multicuts and not program.blocks[number].targets:
                labels = scenario_groups(program.blocks[number], count, seed)
                self._sums |= dict.fromkeys(nodes, indicator(labels, labels.max() + 1))
        owners = np.repeat(np.arange(len(self._sums)), [sums.shape[0] for sums in self._sums.values()])
        super().__init__(program, source.pools, len(owners))
        self._source, self._copied, self._first = source, len(self.rows), program.model.width
        self._groups = {node: self._first + np.flatnonzero(owners == k) for k, node in enumerate(self._sums)}
        self.violation = VIOLATION

        unit, grouped = sparse.eye_array(len(self.lower), format="csr"), np.array(list(self._sums), dtype=int)
        costs = np.array([self.cost_columns[node] for node in grouped], dtype=int)
        totals = unit[costs] - indicator(owners, len(grouped)) @ unit[self._first :]
        self.add(Rows.at_least(totals, np.zeros(len(grouped))), grouped)
        kept = source.is_cut & (abs(source.rows.matrix[:, costs]).sum(axis=1) == 0)
        self.add(source.rows[kept], source.row_node[kept], droppable=True)
        self.uncut = set(source.uncut)
        self.catch_up()
        self.support(np.pad(start, (0, len(owners))))

    def catch_up(self) -> None:
        """Take in the lasting rows that the source has gained: lazy rows, and those of separators."""
        source = self._source
        new = np.flatnonzero(~source.is_cut)[self._copied :]
        self.add(source.rows[new], source.row_node[new])
        self._copied += len(new)
        self.waiting &= source.waiting
        self.is_certified = source.is_certified

    def keep_near(self, values: Floats, share: float) -> None:
        """Drop the cuts that are below their group's cost by more than this share of it."""
        costs = self.rows.matrix[:, self._first :]
        slack = self.rows.matrix @ values - self.rows.lower
        is_far = slack > share * np.abs(costs @ values[self._first :]) + 1e-6
        self.drop(self.is_cut & (np.diff(costs.indptr) > 0) & is_far)

    def support(self, values: Floats) -> None:
        super().support(np.where(np.arange(len(values)) < self._first, values, -1e15))

    def _optimality_cuts(self, values: Floats, links: Mapping[int, Floats]) -> list[OptimalityCut]:
        cuts = super()._optimality_cuts(values, {n: own for n, own in links.items() if n not in self._sums})
        for node in (n for n in links if n in self._sums):
            sums, columns = self._sums[node], self._groups[node]
            pool = self.pools[self.program.operations[node].block]
            slopes = sums @ pool.best_by_scenario(links[node], sums.shape[1])
            floors, least = slopes @ links[node], np.clip(self.violation, LEAST_VIOLATION, VIOLATION)
            new = np.flatnonzero(floors - values[columns] > least * np.maximum(np.abs(floors), 0.01))
            cuts += [OptimalityCut(node, slopes[k], columns[k]) for k in new]
        return cuts

"""A master with a cost for each group of scenarios: the multicut form of Birge and Louveaux (1988).

    a node's cost >= the sum of its groups' costs,   a group's cost >= the sum of its scenarios' cuts

Its LP proves what the pools' combined cuts do. But a MIP solver can branch on all their combinations at once,
and can round the difference of two cuts of one group, where sums over all scenarios leave nothing to round.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.benders.conditioning import conditioned
from matheur.benders.master import Master
from matheur.model.fields import Floats, Ints
from matheur.program.block import indicator
from matheur.program.linear import LinearModel, Rows

VIOLATION = 1e-4  # of a group's cost, unless a finer one is asked for
LEAST_VIOLATION = 1e-7  # the solver's tolerance


class GroupCuts:
    """The columns and rows of the groups into which `labels` puts the scenarios of some nodes.

    Their blocks must have no targets, and their pools some multicuts.
    """

    def __init__(self, master: Master, labels: Mapping[int, Ints]) -> None:
        self.master, self._sums = master, {n: indicator(own, own.max() + 1) for n, own in labels.items()}
        owners = np.repeat(np.arange(len(labels)), [sums.shape[0] for sums in self._sums.values()])
        self._first = master.program.model.width
        self._columns = {node: self._first + np.flatnonzero(owners == k) for k, node in enumerate(labels)}
        self.width = self._first + len(owners)
        self._unit = sparse.eye_array(self.width, format="csr")
        costs = self._unit[np.array([master.cost_columns[node] for node in labels], dtype=np.int64)]
        totals = costs - indicator(owners, len(labels)) @ self._unit[self._first :]
        self._totals = Rows.at_least(totals, np.zeros(len(labels)))
        self._cuts = Rows.stack([], self.width)

    @property
    def nodes(self) -> list[int]:
        return list(self._columns)

    def model(self) -> LinearModel:
        """The master, with the groups' cuts in place of their nodes' optimality cuts."""
        model, more = self.master.model(), (0, self.width - self._first)
        costs = [self.master.cost_columns[node] for node in self._columns]
        is_replaced = self.master.is_cut & (abs(model.rows.matrix[:, costs]).sum(axis=1) > 0)
        return replace(
            model,
            cost=np.pad(model.cost, more),
            lower=np.pad(model.lower, more, constant_values=-np.inf),
            upper=np.pad(model.upper, more, constant_values=np.inf),
            integer=np.pad(model.integer, more),
            rows=Rows.stack([model.rows[~is_replaced], self._totals, self._cuts], self.width),
        )

    def separate(self, values: Floats, tolerance: float = VIOLATION) -> int:
        """Add each group's tightest cut that the values violate, or all if they have no groups' costs."""
        program, before = self.master.program, len(self._cuts)
        costs = np.pad(values, (0, self.width - len(values)), constant_values=-np.inf)
        model = self.model()
        for node, links in self.master.links(values[: self._first], self._sums).items():
            operation, sums, columns = program.operations[node], self._sums[node], self._columns[node]
            slopes = sums @ self.master.pools[operation.block].best_by_scenario(links, sums.shape[1])
            floors = slopes @ links
            new = floors - costs[columns] > np.clip(tolerance, LEAST_VIOLATION, VIOLATION) * np.maximum(
                np.abs(floors), 0.01
            )
            linked = sparse.csr_array(slopes[new] @ operation.link_matrix)
            linked.resize((linked.shape[0], self.width))
            rows = Rows.at_least(self._unit[columns[new]] - linked, slopes[new] @ operation.link_offset)
            self._cuts = Rows.stack([self._cuts, conditioned(rows, model)], self.width)
        return len(self._cuts) - before

    def keep_near(self, values: Floats, share: float) -> None:
        """Drop the cuts that are below their group's cost by more than this share of it."""
        costs = self._cuts.matrix[:, self._first :] @ values[self._first :]
        self._cuts = self._cuts[self._cuts.matrix @ values - self._cuts.lower <= share * np.abs(costs) + 1e-6]

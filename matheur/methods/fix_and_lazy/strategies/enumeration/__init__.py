"""A master for network design: where a node's 0-1 plans can be enumerated, recursion replaces the LP.

The LP of such a problem is far below its optimum, because fractions of many links serve as well as a few
whole ones. A *state* is a whole 0-1 plan of one node. With c_n(s) a lower bound on what node n costs in
state s, from Benders cuts (`tables`), the cost-to-go of its subtree is (`recursion`)

    V_n(s) = c_n(s) + the sum over its children m of the least V_m(t) among the states t that may follow s.

ECSD concerns one node, so it rules states out (`floors`). TSD, CVaR over paths and all other rows that span
nodes are priced: their multipliers change c, and the least V at the root is then a Lagrangean bound. A
restricted master finds the multipliers, and branching closes the duality gap (`branch_and_price`).

Every plan is among the states, c is never too high, and multipliers of the right sign only lower the
objective of a plan that keeps their rows. So each bound holds for the whole program. The split into risk that
is local to a node and risk that spans a stage is that of Escudero and Monge (2018), section 4.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from matheur.engine.effort import lp_work
from matheur.errors import SolverError
from matheur.memory import memory
from matheur.methods.fix_and_lazy.strategies.enumeration.branch_and_price import BranchAndPrice
from matheur.methods.fix_and_lazy.strategies.enumeration.floors import Floors, TooLarge
from matheur.methods.fix_and_lazy.strategies.enumeration.risk_free import RiskFreeProgram
from matheur.methods.fix_and_lazy.strategies.enumeration.state_space import (
    MAX_POSITIONS,
    StateSpace,
    find_state_space,
    state_columns,
)
from matheur.methods.fix_and_lazy.strategies.enumeration.tables import Unbounded
from matheur.methods.fix_and_lazy.strategies.full_mip import FullMIP
from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.model.fields import Ints
from matheur.program.parts import Parts
from matheur.runtime.work import charge

STATE_BYTES = 50  # that the recursion takes for each node and state


class StateEnumeration(SearchStrategy):
    """It ends at once where the states prove too many."""

    name = "enumeration"

    @cached_property
    def _columns(self) -> Ints | None:
        return state_columns(self.search.program)

    @cached_property
    def _free(self) -> RiskFreeProgram:
        return RiskFreeProgram(self.search.program, self.search.run)

    @property
    def _memory(self) -> float:
        return self.search.tuning.enumeration_memory * memory().total

    @cached_property
    def _most_states(self) -> int:
        """As many as fit in memory, if listing them is far less work than the usual strategies expect."""
        assert self._columns is not None
        search, tuning, (nodes, positions) = self.search, self.search.tuning, self._columns.shape
        usual = min(search.benders.expected_work(), FullMIP(search).expected_work())
        worth = max(tuning.most_states, tuning.listing_share * usual / (tuning.state_work * positions))
        return int(min(worth, self._memory / STATE_BYTES / nodes))

    def _list(self, most: int) -> StateSpace | None:
        assert self._columns is not None
        return find_state_space(self.search.program, self._columns, most, self.search.run.deadline)

    def _few_states(self) -> StateSpace | None:
        """All the states, if they can be listed in a moment."""
        assert self._columns is not None
        if self._columns.size * self._columns.shape[1] <= self.search.tuning.small_rows:
            with suppress(SolverError):
                if (
                    space := self._list(min(self.search.tuning.few_states, self._most_states))
                ) and not space.minimal.any():
                    return space
        return None

    def _listing_work(self, space: StateSpace | None) -> float:
        """For these states, or else for as many as there can be."""
        assert self._columns is not None
        positions = self._columns.shape[1]
        states = len(space.states) if space else min(2**positions, self._most_states)
        return self.search.tuning.state_work * positions * states

    def obstacle(self) -> str:
        if not self.search.settings.fix:
            return "fixing is turned off"
        if self.search.structure.carries_stock:
            return "stock is handed on"
        if self._columns is None:
            return f"each node needs operation and as many 0-1 decisions as any other, up to {MAX_POSITIONS}"
        return "" if _is_design(self._free, self._columns) else "operation depends on more than 0-1 decisions"

    def expected_work(self) -> float:
        structure, tuning = self.search.structure, self.search.tuning
        iteration = sum(
            len(structure.nodes[number])
            * block.scenarios
            * parts
            * lp_work(structure.nonzeros[number] / parts)
            for number, block in structure.blocks.items()
            for parts in [Parts.of(self._free.blocks[number].block).cuts]
        )
        work = tuning.start_up + tuning.enumeration_iterations * tuning.warm_lp * iteration
        work += self._listing_work(self._few_states() if self._listing_work(None) > work else None)
        # Integer operation and independent parts are the marks of network design, whose LP is weak.
        is_weak = structure.has_integer_operation or max(structure.parts.values()) > 1
        return work if is_weak else tuning.strong_lp * work

    def steps(self) -> Iterator[None]:
        search = self.search
        space = self._list(self._most_states)
        charge(self._listing_work(space))
        if space:
            with suppress(TooLarge, Unbounded):
                floors = Floors(self._free, space, search.l_shaped.labels, search.run, self._memory)
                if space.restriction is not None:  # there the recursion holds the budgets exactly
                    yield from BranchAndPrice(search, floors, space.restriction).steps()
                yield from BranchAndPrice(search, floors).steps()


def _is_design(free: RiskFreeProgram, columns: Ints) -> bool:
    """Whether all that operation sees is 0-1, or follows such columns at no cost, as their products do."""
    model = free.program.model
    seen = np.unique(
        np.concatenate([operation.link_matrix.indices for operation in free.operations.values()])
    )
    others = np.setdiff1d(seen, columns)
    return bool(((model.cost == 0) & (model.lower >= 0) & (model.upper <= 1))[others].all())

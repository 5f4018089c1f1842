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

from contextlib import suppress

import numpy as np

from matheur.methods.fix_and_lazy.tactic import Tactic
from matheur.methods.fix_and_lazy.tactics.enumeration.branch_and_price import BranchAndPrice
from matheur.methods.fix_and_lazy.tactics.enumeration.floors import Floors, TooLarge
from matheur.methods.fix_and_lazy.tactics.enumeration.risk_free import RiskFreeProgram
from matheur.methods.fix_and_lazy.tactics.enumeration.state_space import find_state_space, state_columns
from matheur.methods.fix_and_lazy.tactics.enumeration.tables import Unbounded
from matheur.model.fields import Ints
from matheur.program.parts import Parts


class StateEnumeration(Tactic):
    """Solves the program if its states can be enumerated. Otherwise, or if that stalls, others go on."""

    step = "start"
    rests = False

    def applies(self) -> bool:
        search = self.search
        blocks = search.program.blocks
        if not search.settings.fix or search.round > 1 or any(block.exact_target.any() for block in blocks):
            return False
        # Integer operation and independent parts are the marks of network design, whose LP is weak.
        weak = any(block.integer.any() or Parts.of(block).cuts > 1 for block in blocks[:1])
        return search.round == (0 if weak and search.run.start is None else 1)

    def apply(self) -> None:
        search = self.search
        program, run = search.program, search.run
        if (columns := state_columns(program)) is None:
            return
        free = RiskFreeProgram(program, run)
        if _is_design(free, columns) and (space := find_state_space(program, columns, run.deadline)):
            with suppress(TooLarge, Unbounded):
                floors = Floors(free, space, search.l_shaped.labels, run)
                if space.restriction is not None:  # there the recursion holds the budgets exactly
                    BranchAndPrice(search, floors, space.restriction).solve()
                BranchAndPrice(search, floors).solve()


def _is_design(free: RiskFreeProgram, columns: Ints) -> bool:
    """Whether all that operation sees is 0-1, or follows such columns at no cost, as their products do."""
    model = free.program.model
    seen = np.unique(
        np.concatenate([operation.link_matrix.indices for operation in free.operations.values()])
    )
    others = np.setdiff1d(seen, columns)
    return bool(((model.cost == 0) & (model.lower >= 0) & (model.upper <= 1))[others].all())

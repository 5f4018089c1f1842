"""Find a plan by relax-and-fix, with larger windows and finer clusters in each round.

Every other round first fixes the integers on which the best plan and the LP agree, as RINS does
(Danna, Rothberg and Le Pape, 2005). A model with fixings is a restriction, so this proves nothing.
"""

import numpy as np

from matheur.benders.relax_and_fix import Depth, relax_and_fix
from matheur.methods.fix_and_lazy.tactic import Tactic

CLUSTERS = 64  # of a node, at first: fixing asks at many points, and needs only their order
FIRST = Depth(lookahead=7, integers=30, branches=200, tolerance=0.0)  # small MIPs of well under a second
MAX_DOUBLINGS = 8  # of these, one for each round; by then a window is the whole tree
GOOD_START = 5.0  # times the gap asked for: a user's plan this near the bound is improved, not replaced
AGREEMENT = 0.01  # an LP value this near the plan's counts as the same


class RelaxAndFix(Tactic):
    step = "fix"

    def applies(self) -> bool:
        search = self.search
        return search.settings.fix and search.relaxed is not None and not search.master.uncut

    def apply(self) -> None:
        search, plan = self.search, self.search.run.plan
        model = search.program.model
        if (search.round % 2 or self._has_a_good_start()) and plan is not None and search.relaxed is not None:
            agreed = model.integer & (np.abs(plan.values - search.relaxed) < AGREEMENT)
            model = model.fixed(agreed, plan.values[agreed])
        growth = 2 ** min(search.round, MAX_DOUBLINGS)
        depth = Depth(
            FIRST.lookahead * growth, FIRST.integers * growth, FIRST.branches * growth, search.fine_tolerance
        )
        with search.l_shaped.coarsened(CLUSTERS * growth):
            fixed = relax_and_fix(search.l_shaped, model, depth)
        search.log("fix", 0 if fixed is None else int(model.integer.sum()))
        if fixed is not None:
            search.try_integers(fixed)

    def _has_a_good_start(self) -> bool:
        run = self.search.run
        is_near = run.objective - run.bound <= GOOD_START * run.gap * abs(run.objective)
        return self.search.round == 0 and run.start is not None and is_near

    def gain(self, objective: float, bound: float) -> float:
        """Better plans alone: the cuts that raise the bound would have come without it."""
        return self.search.gain_since(objective, self.search.run.bound)

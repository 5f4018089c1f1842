"""Find a plan by relax-and-fix, with larger windows and finer clusters in each round.

Every other round first fixes the integers on which the best plan and the LP agree, as RINS does
(Danna, Rothberg and Le Pape, 2005). A model with fixings is a restriction, so this proves nothing.
"""

from collections.abc import Iterator

import numpy as np

from matheur.benders.relax_and_fix import Depth, relax_and_fix
from matheur.methods.fix_and_lazy.tactic import Heuristic
from matheur.model.fields import Floats


class RelaxAndFix(Heuristic):
    name = "relax-and-fix"

    def applies(self) -> bool:
        """Not where units are coarse and the gap is far: its windows would only exploit missing cuts."""
        search = self.search
        if not search.settings.fix or search.relaxed is None or search.master.uncut:
            return False
        is_needed = search.structure.has_integer_operation or (search.round > 0 and search.incumbent is None)
        return is_needed or not (search.is_coarse and search.is_far)

    def propose(self) -> Iterator[Floats]:
        search, plan = self.search, self.search.incumbent
        model, tuning = search.program.model, search.tuning
        if (search.round % 2 or self._has_a_good_start()) and plan is not None and search.relaxed is not None:
            agreed = model.integer & (np.abs(plan.values - search.relaxed) < tuning.fraction)
            model = model.fixed(agreed, plan.values[agreed])
        growth = 2 ** min(search.round, tuning.doublings)
        lookahead, integers, branches = (growth * size for size in tuning.window)
        depth = Depth(lookahead, integers, branches, search.fine_tolerance)
        with search.l_shaped.coarsened(growth * tuning.fixing_clusters):
            fixed = relax_and_fix(search.l_shaped, model, depth)
        search.log("fix", 0 if fixed is None else int(model.integer.sum()))
        if fixed is not None:
            yield fixed.lower

    def _has_a_good_start(self) -> bool:
        run = self.search.run
        is_near = run.objective - run.bound <= self.search.tuning.good_start * run.gap * abs(run.objective)
        return self.search.round == 0 and run.start is not None and is_near

"""Round the LP of the first clusters to a plan, so that a search that is stopped early returns one.

Its evaluation is not wasted: it gives exact cuts at every node, and shows which clusters to split.
"""

import numpy as np

from matheur.methods.fix_and_lazy.tactic import Tactic

# A value is rounded up from this fraction on. Too much capacity is cheaper than too little, but a
# budget may forbid it.
THRESHOLDS = (0.05, 0.5, 1.0)
OUTLOOK = 3  # a search goes on for at least so many times the work of its first LP


class FirstPlan(Tactic):
    step = "relax"
    rests = False

    def applies(self) -> bool:
        """Once an evaluation is a small part of the search. Integer operation costs far more."""
        search = self.search
        program, master = search.program, search.master
        affordable = search.l_shaped.oracle.columns_solved * (OUTLOOK if len(search.run.history) <= 1 else 1)
        return (
            search.settings.fix
            and search.run.plan is None
            and search.evaluation is None
            and search.relaxed is not None
            and not master.uncut
            and 0 < search.master_mip.operation_size <= affordable
            and not any(block.integer.any() for block in program.blocks)
        )

    def apply(self) -> None:
        search, model = self.search, self.search.program.model
        assert search.relaxed is not None
        for threshold in THRESHOLDS:
            whole = model.cleaned(np.floor(search.relaxed + 1 - threshold + 1e-6))
            fixed = model.fixed(model.integer, whole[model.integer])
            if (values := search.l_shaped.solve_lp(fixed, tolerance=search.tolerance).values) is not None:
                search.run.provisional = True
                search.evaluate(fixed.cleaned(values))
                return

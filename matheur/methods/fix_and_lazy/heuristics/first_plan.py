"""Round the LP of the first clusters to a plan, so that a search that is stopped early returns one.

Its evaluation is not wasted: it gives exact cuts at every node, and shows which clusters to split.
"""

import numpy as np

from matheur.methods.fix_and_lazy.tactic import Heuristic


class FirstPlan(Heuristic):
    name = "rounding"
    step = "relax"
    rests = False

    def applies(self) -> bool:
        """Once an evaluation is a small part of the search. Integer operation costs far more."""
        search = self.search
        outlook = search.tuning.outlook if search.relaxations <= 1 else 1
        is_probed = len(search.master.nodes) <= search.tuning.benders.probes  # at every node, in any case
        # An LP's solution is a plan as it stands, so there an evaluation takes the place of each probe.
        is_free = is_probed and not search.program.model.integer.any() and not search.l_shaped.is_exact
        return (
            search.settings.fix
            and (search.evaluation is None or is_free)
            and search.relaxed is not None
            and not search.master.uncut
            and search.master_mip.operation_size > 0
            and (
                is_probed
                or search.master_mip.operation_size <= outlook * search.l_shaped.oracle.columns_solved
            )
            and not search.structure.has_integer_operation
        )

    def apply(self) -> None:
        search, model = self.search, self.search.program.model
        assert search.relaxed is not None
        for threshold in search.tuning.round_up_from:
            fixed = model.with_integers(np.floor(search.relaxed + 1 - threshold + 1e-6))
            if (values := search.l_shaped.solve_lp(fixed, tolerance=search.tolerance).values) is not None:
                search.run.provisional = bool(model.integer.any())
                search.evaluate(fixed.cleaned(values))
                return

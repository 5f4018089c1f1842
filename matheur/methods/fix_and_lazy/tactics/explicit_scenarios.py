"""Write all scenarios into the master MIP once cuts give no more.

The master is then the full MIP less its lazy rows, which makes the method exact on every problem.
"""

from matheur.methods.fix_and_lazy.tactic import Tactic

PATIENCE = 3  # rounds without progress; a single one is often followed by a good one


class ExplicitScenarios(Tactic):
    step = "bound"
    rests = False

    def applies(self) -> bool:
        return self.search.idle_rounds >= PATIENCE

    def apply(self) -> None:
        if self.search.master_mip.make_explicit(self.search.master.nodes):
            self.search.idle_rounds = 0

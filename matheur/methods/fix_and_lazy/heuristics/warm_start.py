"""Try the user's plan before any other."""

from matheur.methods.fix_and_lazy.tactic import Heuristic


class WarmStart(Heuristic):
    name = "warm-start"

    def applies(self) -> bool:
        return self.search.round == 0 and self.search.run.start is not None

    def apply(self) -> None:
        assert self.search.run.start is not None
        self.search.try_start(self.search.run.start)

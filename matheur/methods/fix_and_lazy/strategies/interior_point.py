"""An interior-point method on all scenarios at once leads, and its duals become checked cuts.

Cuts alone learn a cost about one direction at a time, and the simplex method is slow on a long chain of
periods. This method needs a few dozen steps however many capacities there are, and a step's work grows
linearly with the chain. A long chain is also cut in time, into pieces that the workers operate.
"""

from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cached_property
from math import inf

from matheur.benders.pieces.estimates import interior_point_work
from matheur.benders.pieces.oracle import Undecided
from matheur.benders.pieces.search import PieceSearch
from matheur.errors import warn
from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.program.assemble import Assembly
from matheur.runtime.residents import WorkerLost
from matheur.runtime.workers import RETRIES


class InteriorPoint(SearchStrategy):
    name = "interior-point"

    @property
    def _is_long(self) -> bool:
        return self.search.structure.time_steps >= self.search.tuning.long_chain

    @cached_property
    def _solve_work(self) -> float:
        """Of one relaxation. Pieces of a long chain can do without the method, in a trust region."""
        search, structure = self.search, self.search.structure
        work = interior_point_work(
            search.program, structure.chains, search.tuning.pieces.memory, search.run.workers
        )
        if work == inf and self._is_long:
            return search.tuning.trust_region_work * structure.size.variables
        return work

    def obstacle(self) -> str:
        structure = self.search.structure
        if not structure.blocks:
            return "no node has operation"
        if structure.has_integer_operation:
            return "operation has integers"
        return "its equations are too large for the memory" if self._solve_work == inf else ""

    def expected_work(self) -> float:
        tuning, integers = self.search.tuning, self.search.structure.size.integers
        return tuning.start_up + self._solve_work * (1 + tuning.rounding_work * integers)

    def steps(self) -> Iterator[None]:
        search, chains = self.search, self.search.structure.chains
        explicit = model.first_column if isinstance(model := search.run.relaxation, Assembly) else ()
        if search.incumbent and len(explicit) == len(search.master.nodes):
            return  # the full MIP has solved its LP, which is all that this is quick at
        counts = None if self._is_long else dict.fromkeys(chains, 1)
        for attempts_left in reversed(range(RETRIES)):
            try:
                pieces = PieceSearch(search.program, search.run, chains, counts, search.tuning.pieces)
                with suppress(Undecided), closing(pieces.steps()) as steps:
                    while not self._is_needless and next(steps, False) is None:
                        yield
                return
            except WorkerLost as loss:
                if not attempts_left:
                    raise
                warn(f"{loss}; the interior-point method starts again")

    @property
    def _is_needless(self) -> bool:
        """Whether Benders decomposition has solved the LP, and it is the integers that leave the gap."""
        search = self.search
        return (
            search.has_relaxed
            and search.is_poor
            and search.incumbent is not None
            and search.structure.size.integers > 0
        )

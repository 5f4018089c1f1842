"""The three kinds of plug-in, which share one incumbent, one bound and one pool of cuts.

A strategy finds bounds and plans by a loop of its own, a separator gives cuts, and a heuristic gives plans,
as SCIP's relaxators, separators and heuristics do. `Tactic` is what they have in common.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from matheur.model.fields import Floats
from matheur.program.linear import Rows

if TYPE_CHECKING:
    from matheur.methods.fix_and_lazy.search import Search

Step = Literal["own", "start", "relax", "fix", "cut", "bound", "full", "late"]


class Tactic(ABC):
    """Any plug-in of fix-and-lazy. Subclass `Heuristic`, `Separator` or `SearchStrategy` if one fits.

    Parameters
    ----------
    search : Search
        The search that it serves. A plug-in is made anew for each.

    Attributes
    ----------
    name : str
        What `Result.statistics` calls it. By default the name of its class.
    step : {"own", "start", "relax", "fix", "cut", "bound", "full", "late"}
        When it is asked. With "own" it competes with the strategies for turns. The next five are steps of
        Benders decomposition: as a round opens, before clusters are split, once the LP is solved, after each
        evaluation of a plan on all scenarios, and as the round ends. "full" is before the full MIP starts.
        "late" comes once, if the search has done its `expected_work` or is about to, and has no plan. At
        these two the master may be in the midst of a solve, and must be left alone.
    rests : bool
        Whether it sits rounds out after a turn without gain. False where the search depends on it.

    Examples
    --------
    >>> import matheur as mh
    >>> from matheur.extend import Tactic
    >>> class Greet(Tactic):
    ...     step = "start"
    ...
    ...     def apply(self):
    ...         self.search.log("hello")
    >>> class Mine(mh.FixAndLazy):
    ...     tactics = (Greet, *mh.FixAndLazy.tactics)
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> result = mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Mine())
    >>> result.iterations[0].step
    'hello'
    """

    name: ClassVar[str] = ""
    kind: ClassVar[str] = "tactic"
    step: ClassVar[Step]
    rests: ClassVar[bool] = True

    def __init__(self, search: "Search") -> None:
        self.search = search

    def applies(self) -> bool:
        """Whether it can do anything for this program, as the search now stands."""
        return True

    @abstractmethod
    def apply(self) -> None:
        """Do one turn's work, and report plans and bounds to `search.run`."""

    def expected_work(self) -> float:
        """At the step "own": about how much work it needs before it gives anything. A unit is a second."""
        return self.search.tuning.start_up

    def steps(self) -> Iterator[None]:
        """At the step "own": all that it has to give. It may be paused wherever it yields."""
        self.apply()
        yield

    def gain(self, objective: float, bound: float) -> float:
        """How much of the gap its turn has closed, given the run's figures before that turn."""
        return self.search.gain_since(objective, bound)

    def take_turn(self) -> None:
        """Apply it, if it is due and applies."""
        self.search.scheduler.offer_turn(self)


class Heuristic(Tactic):
    """A plug-in that proposes plans. A poor or infeasible proposal costs only time.

    Parameters
    ----------
    search : Search
        As in `Tactic`. By default it is asked at the step "fix", once the master's LP is solved.

    Examples
    --------
    >>> import matheur as mh
    >>> from matheur.extend import Heuristic
    >>> class BuildEverything(Heuristic):
    ...     def propose(self):
    ...         yield self.search.program.model.upper
    >>> class Mine(mh.FixAndLazy):
    ...     tactics = (BuildEverything, *mh.FixAndLazy.tactics)
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> result = mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Mine())
    >>> result.statistics.loc["BuildEverything", ["turns", "gave_plan"]].tolist()
    [np.int64(1), np.True_]
    """

    kind = "heuristic"
    step: ClassVar[Step] = "fix"

    def propose(self) -> Iterable[Floats]:
        """Values of the strategic columns, of which only the integers count."""
        return ()

    def apply(self) -> None:
        """Complete each proposal with its best continuous values, and evaluate it on all scenarios."""
        for values in self.propose():
            self.search.try_integers(self.search.program.model.with_integers(values))
            if self.search.run.done:
                return

    def gain(self, objective: float, bound: float) -> float:
        """Better plans alone: the cuts that raise the bound would have come without it."""
        return self.search.gain_since(objective, self.search.run.bound)


class Separator(Tactic):
    """A plug-in that gives the master cuts. Every plan must satisfy them: nothing can check that for you.

    Parameters
    ----------
    search : Search
        As in `Tactic`. By default it is asked at the step "cut", after a plan was evaluated.

    Examples
    --------
    >>> import matheur as mh
    >>> import numpy as np
    >>> from matheur.extend import Rows, Separator
    >>> class Known(Separator):
    ...     step = "start"
    ...
    ...     def separate(self):  # the modeller knows that no plan costs less than -3
    ...         model, scale = self.search.program.model, self.search.run.scale
    ...         yield Rows.at_least(model.cost[None], np.array([-3 / scale - model.offset])), -1
    >>> class Mine(mh.FixAndLazy):
    ...     tactics = (Known, *mh.FixAndLazy.tactics)
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Mine()).bound
    -3.0
    """

    kind = "separator"
    step: ClassVar[Step] = "cut"
    rests = False  # a cut shows its gain only in later solves

    @abstractmethod
    def separate(self) -> Iterable[tuple[Rows, int]]:
        """Rows on the strategic columns, each with the node whose path they refer to, or -1 for none."""

    def apply(self) -> None:
        master = self.search.master
        for rows, node in self.separate():
            master.is_certified = False  # no checked duals stand behind these rows
            master.add(rows, np.full(len(rows), node))


class SearchStrategy(Tactic):
    """A plug-in that finds bounds and plans by a loop of its own, and can pause and go on.

    Parameters
    ----------
    search : Search
        As in `Tactic`.

    Examples
    --------
    >>> import matheur as mh
    >>> from matheur.extend import SearchStrategy, assemble, solve_mip
    >>> class Relaxation(SearchStrategy):
    ...     name = "relaxation"
    ...
    ...     def steps(self):
    ...         run = self.search.run
    ...         run.prove(solve_mip(assemble(self.search.program).relaxed(), run.deadline).bound)
    ...         yield
    >>> class Mine(mh.FixAndLazy):
    ...     tactics = (Relaxation, *mh.FixAndLazy.tactics)
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> result = mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Mine(strategy="relaxation"))
    >>> result.status, result.bound
    ('no-plan', -3.0)
    """

    kind = "strategy"
    step: ClassVar[Step] = "own"

    def obstacle(self) -> str:
        """Why it cannot run on this program, in a few plain words. Empty if it can."""
        return ""

    def applies(self) -> bool:
        return not self.obstacle()

    @abstractmethod
    def steps(self) -> Iterator[None]:
        """Report plans and bounds to `search.run`, and yield wherever others may have a turn."""

    def apply(self) -> None:
        for _ in self.steps():
            pass


def name_of(tactic: Tactic | type[Tactic]) -> str:
    return tactic.name or (tactic if isinstance(tactic, type) else type(tactic)).__name__

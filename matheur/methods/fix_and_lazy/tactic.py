"""What a tactic is, and when the loop gives it a turn.

Turns are dealt by rounds and gains, never by the clock, so that one seed gives one result.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, Literal

if TYPE_CHECKING:
    from matheur.methods.fix_and_lazy.search import Search

Step = Literal["start", "relax", "fix", "cut", "bound"]

NOTICEABLE = 0.02  # of the open gap: a turn that closes less has not paid for its time


class Tactic(ABC):
    """One way to find a better plan or a higher bound, which the loop calls at its `step`.

    A tactic that stops paying rests for ever more rounds, which leaves the time to those that pay.

    Parameters
    ----------
    search : Search
        The search that it serves. A tactic is made anew for each.

    Attributes
    ----------
    step : {"start", "relax", "fix", "cut", "bound"}
        When it is asked: as a round opens, before clusters are split, once the LP is solved, after each
        evaluation of a plan on all scenarios, or once the master MIP is solved.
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

    step: ClassVar[Step]
    rests: ClassVar[bool] = True

    def __init__(self, search: "Search") -> None:
        self.search = search
        self._next_round = 0

    def applies(self) -> bool:
        """Whether it can do anything for this program, as the search now stands."""
        return True

    @abstractmethod
    def apply(self) -> None:
        """Do one turn's work, and report plans and bounds to `search.run`."""

    def gain(self, objective: float, bound: float) -> float:
        """How much of the gap its turn has closed, given the run's figures before that turn."""
        return self.search.gain_since(objective, bound)

    def take_turn(self) -> None:
        """Apply it, if it is due and applies."""
        search, run = self.search, self.search.run
        if run.done or search.round < self._next_round or not self.applies():
            return
        objective, bound = run.objective, run.bound
        self.apply()
        if self.rests and not search.is_noticeable(self.gain(objective, bound)):
            self._next_round = 2 * search.round + 1

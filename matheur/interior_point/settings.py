"""What can be set of the interior-point method, and how it can end. The shape is Clarabel's."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from matheur.interior_point.bordered_form import Section
from matheur.interior_point.kkt import ChainKKT, KKTSolver


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Values count in the scaled LP, in which a typical one is 1."""

    max_iterations: int = 400
    stall_iterations: int = 20  # in which the error must fall by a tenth
    tolerance: float = 1e-10  # on gap and infeasibility; so fine that most callers stop of their own accord
    initial_slack: float = 1.0  # the least in the first point: too little stalls, and too much takes steps
    kkt_solver: Callable[[Section], KKTSolver] = ChainKKT


class Status(Enum):
    """Why the iterates ended. None of these is a proof: callers check the values and duals themselves."""

    UNSOLVED = auto()  # they have not ended, or the LP has no inequality to be interior to
    SOLVED = auto()
    PRIMAL_INFEASIBLE = auto()  # it stalled with the dual objective far above the primal
    DUAL_INFEASIBLE = auto()  # it stalled with the primal objective far below 0 and the dual: unbounded
    MAX_ITERATIONS = auto()
    INSUFFICIENT_PROGRESS = auto()
    NUMERICAL_ERROR = auto()  # the KKT system could not be factored, or the iterate overflowed

"""The state of a search: its best plan and bound, and what it has to work with."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from matheur.errors import SolverError
from matheur.model.fields import Floats, Ints
from matheur.program.farkas import FarkasRay
from matheur.program.linear import LinearModel
from matheur.runtime.deadline import Deadline
from matheur.runtime.progress import Iteration, relative_gap
from matheur.runtime.statistics import Ledger
from matheur.runtime.workers import Workers

# How far solver tolerances can carry a bound past the objective, relative to its size.
OVERSHOOT = 2e-6
NEARLY_SOLVED = 0.1  # a relative gap
# A bound this close to the objective has met it.
CLOSED = 1e-9
WITHDRAWN = "so it is withdrawn; look for coefficients of very different sizes"


@dataclass(frozen=True, eq=False)
class Plan:
    """Strategic values with an operation that is feasible in every original scenario.

    Parameters
    ----------
    objective : float
        Its value, in the program's units.
    values : ndarray
        The strategic columns.
    operation : mapping
        For each node that has operation: scenario x block column.
    outcomes : optional
        Leave it out: the run fills it in once the verifier has passed the plan.
    has_best_operation : bool, default False
        Whether no scenario can be operated better with these decisions. If not, `solve` sees to that.

    Examples
    --------
    >>> import matheur as mh
    >>> class Peek(mh.Full):
    ...     def search(self, program, run):
    ...         super().search(program, run)
    ...         print(round(run.plan.objective * run.scale, 6))
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> _ = mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Peek())
    -3.0
    """

    objective: float
    values: Floats
    operation: Mapping[int, Floats]  # by node: scenario x block column
    outcomes: Any = None  # the functions' values, once the verifier has passed it
    has_best_operation: bool = False


@dataclass(eq=False)
class Run:
    """What a method reports to. Values are in the program's units, so lower is better.

    Attributes
    ----------
    gap : float
        The relative gap to prove.
    deadline : Deadline
        When the search must stop.
    seed : int
        For all that is drawn at random.
    scale : float
        Turns the program's units into the user's.
    start : ndarray or None
        Strategic values to try first, with NaN where they are open.
    plan : Plan or None
        The best that was offered.
    bound : float
        The best that was proved.
    reason : str
        A method that gives up before the gap is proved says why here.

    Examples
    --------
    >>> import matheur as mh
    >>> class Peek(mh.Full):
    ...     def search(self, program, run):
    ...         print(run.done)
    ...         super().search(program, run)
    ...         print(run.done)
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> _ = mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Peek())
    False
    True
    """

    gap: float
    deadline: Deadline = field(default_factory=Deadline)
    workers: Workers = field(default_factory=Workers)
    seed: int = 0
    scale: float = 1.0  # turns the program's units into the user's, for the history
    listener: Callable[[Iteration], None] | None = None
    start: Floats | None = None  # strategic values to try first; NaN where they are open
    # Arrays from which the method can go on after a restart. It replaces the mapping, and never edits it.
    state: Mapping[str, Any] = field(default_factory=dict)
    # Gives a plan back with its true value, or raises a `SolverError` that says why it is none.
    verifier: Callable[[Plan], Plan] | None = None

    plan: Plan | None = None
    provisional: bool = False  # whether that plan is only something to return if the search is stopped
    bound: float = -np.inf
    certified: float = -np.inf  # the best bound that rests on checked duals alone
    faults: list[str] = field(default_factory=list)  # the plans and bounds that failed their checks
    verdict: Literal["infeasible", "unbounded"] | None = None
    reason: str = ""  # why the method gave up before the gap was proved
    clusters: Mapping[int, Ints] = field(default_factory=dict)  # by node: each scenario's cluster
    history: list[Iteration] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)
    relaxation: LinearModel | None = None  # the MIP whose solver gave `bound`, if one did
    farkas: FarkasRay | None = None  # the proof of infeasibility, where the method has one
    ledger: Ledger = field(default_factory=Ledger)

    @property
    def objective(self) -> float:
        return self.plan.objective if self.plan else np.inf

    @property
    def goal(self) -> float:
        """The bound that would prove the gap for the best plan."""
        if self.plan is None:
            return np.inf
        size = abs(self.objective)
        return self.objective - max(self.gap * size * (1 - 1e-6), CLOSED * max(1.0, size))

    @property
    def done(self) -> bool:
        return self.verdict is not None or (self.plan is not None and self.bound >= self.goal)

    @property
    def is_pressed(self) -> bool:
        """Whether so much time has gone without a plan that any plan matters more than a good one."""
        return (self.plan is None or self.provisional) and self.deadline.has_used(0.3)

    def offer(self, plan: Plan) -> bool:
        """Keep a plan if it is the best so far, and passes the verifier. Returns whether it was kept."""
        if plan.objective >= self.objective:
            return False
        try:
            plan = self.verifier(plan) if self.verifier else plan
        except SolverError as fault:
            self.faults.append(str(fault))
            return False
        if plan.objective >= self.objective:
            return False
        self.plan = plan
        self._credit(self.ledger.credit_plan)
        self._check(self.bound, plan.objective)
        return True

    def reoperate(self, plan: Plan) -> bool:
        """Keep the best plan's decisions with another operation, if that passes the verifier and is no worse.

        A tie counts, since outcomes of probability 0 do not show in the objective. Returns whether the run
        now has as good an operation.
        """
        try:
            plan = self.verifier(plan) if self.verifier else plan
        except SolverError:
            return False
        if plan.objective > self.objective:
            return plan.objective <= self.objective + CLOSED * abs(self.objective)
        self.plan = plan
        self._check(self.bound, plan.objective)
        return True

    def prove(self, bound: float, *, certified: bool = False) -> None:
        """Record a lower bound of the original, unfixed program. Infinity proves it infeasible.

        A `certified` bound does not rest on a MIP solver, and outlives one that a plan refutes.
        """
        self._check(bound, self.objective)
        if bound > self.bound:
            self.relaxation = None
            self._credit(self.ledger.credit_bound)
        if bound == np.inf:
            self.verdict = "infeasible"
        elif bound > -np.inf:
            self.bound = max(self.bound, bound)
            self.certified = max(self.certified, bound) if certified else self.certified

    def claim(self, bound: float, relaxation: LinearModel) -> None:
        """Record a solver's bound on a relaxation, which is kept so that the claim can be tested."""
        is_best = bound > self.bound
        self.prove(bound)
        if is_best and relaxation.integer.any():
            self.relaxation = relaxation

    def _credit(self, credit: Callable[[], None]) -> None:
        credit()

    def _check(self, bound: float, objective: float) -> None:
        if _crosses(bound, objective):
            self.withdraw(objective)
            raise SolverError(
                f"the bound {bound * self.scale:.10g} has passed the objective "
                f"{objective * self.scale:.10g}, {WITHDRAWN}"
            )

    def withdraw(self, objective: float) -> None:
        """Take back, from the history too, the bounds from where one came that this objective refutes."""
        self.bound = self.certified = -np.inf if self.certified > objective else self.certified
        self.verdict = self.relaxation = None
        self.history[:] = [
            row
            if row.bound is None or row.bound / self.scale <= self.bound
            else replace(row, bound=None, gap=None)
            for row in self.history
        ]

    def figures(self) -> tuple[float | None, float | None]:
        """The objective and the bound in the user's units."""
        objective, bound = self.objective, self.bound
        if np.isfinite(objective) and bound >= objective - CLOSED * max(1.0, abs(objective)):
            bound = objective
        return (
            float(objective * self.scale) + 0.0 if np.isfinite(objective) else None,
            float(bound * self.scale) + 0.0 if np.isfinite(bound) and self.verdict is None else None,
        )

    def log(self, step: str, *, clusters: int | None = None, fixings: int = 0, cuts: int = 0) -> None:
        """Add a row to the history."""
        objective, bound = self.figures()
        if clusters is None:
            clusters = sum(int(labels.max()) + 1 for labels in self.clusters.values())
        seconds, gap = time.monotonic() - self.started, relative_gap(objective, bound)
        row = Iteration(len(self.history) + 1, seconds, step, objective, bound, gap, clusters, fixings, cuts)
        self.history.append(row)
        if self.listener:
            self.listener(row)


@dataclass(eq=False, kw_only=True)
class RelaxedRun(Run):
    """The search of a relaxation that has the same columns. What it finds also goes to the `original`."""

    original: Run

    @staticmethod
    def of(run: Run) -> "RelaxedRun":
        settings = run.gap, run.deadline, run.workers, run.seed, run.scale
        shared: dict[str, Any] = {"start": run.start, "state": run.state, "faults": run.faults}
        shared["ledger"] = run.ledger
        return RelaxedRun(*settings, **shared, plan=run.plan, started=run.started, original=run)

    @property
    def done(self) -> bool:
        return super().done or self.original.done or self._is_too_loose

    @property
    def _is_too_loose(self) -> bool:
        """Whether it is nearly solved, and its best plan really costs far more than what is left to prove."""
        left = self.objective - self.bound
        is_near = self.plan is not None and left <= NEARLY_SOLVED * abs(self.objective)
        return is_near and self.original.objective - self.objective > 2 * left

    def offer(self, plan: Plan) -> bool:
        self.original.offer(plan)
        return super().offer(plan)

    def prove(self, bound: float, *, certified: bool = False) -> None:
        super().prove(bound, certified=certified)
        self.original.prove(bound, certified=certified)

    def _credit(self, credit: Callable[[], None]) -> None:
        """The original does that, by the true values."""

    def withdraw(self, objective: float) -> None:
        super().withdraw(objective)
        self.original.withdraw(objective)

    def log(self, step: str, *, clusters: int | None = None, fixings: int = 0, cuts: int = 0) -> None:
        original = self.original
        original.state, original.clusters = self.state, self.clusters
        original.log(step, clusters=clusters, fixings=fixings, cuts=cuts)
        self.history.append(original.history[-1])


def _crosses(bound: float, objective: float) -> bool:
    return bound > objective + OVERSHOOT * max(10.0, abs(objective))

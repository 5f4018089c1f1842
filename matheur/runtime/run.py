"""The state of a search: its best plan and bound, and what it has to work with."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from matheur.errors import SolverError
from matheur.model.fields import Floats, Ints
from matheur.runtime.deadline import Deadline
from matheur.runtime.progress import Iteration, relative_gap
from matheur.runtime.workers import Workers

# How far solver tolerances can carry a bound past the objective, relative to its size.
OVERSHOOT = 2e-6
# A bound this close to the objective has met it.
CLOSED = 1e-9


@dataclass(frozen=True, eq=False)
class Plan:
    """Strategic values with an operation that is feasible in every original scenario."""

    objective: float
    values: Floats
    operation: Mapping[int, Floats]  # by node: scenario x block column


@dataclass(eq=False)
class Run:
    """What a method reports to. Values are in the program's units, so lower is better."""

    gap: float
    deadline: Deadline = field(default_factory=Deadline)
    workers: Workers = field(default_factory=Workers)
    seed: int = 0
    scale: float = 1.0  # turns the program's units into the user's, for the history
    listener: Callable[[Iteration], None] | None = None
    start: Floats | None = None  # strategic values to try first; NaN where they are open
    # Arrays from which the method can go on after a restart. It replaces the mapping, and never edits it.
    state: Mapping[str, Any] = field(default_factory=dict)

    plan: Plan | None = None
    bound: float = -np.inf
    verdict: Literal["infeasible", "unbounded"] | None = None
    reason: str = ""  # why the method gave up before the gap was proved
    clusters: Mapping[int, Ints] = field(default_factory=dict)  # by node: each scenario's cluster
    history: list[Iteration] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)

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
        return self.plan is None and self.deadline.has_used(0.3)

    def offer(self, plan: Plan) -> bool:
        """Keep a plan if it is the best so far."""
        if plan.objective >= self.objective:
            return False
        self._check(self.bound, plan.objective)
        self.plan = plan
        return True

    def prove(self, bound: float) -> None:
        """Record a lower bound of the original, unfixed program. Infinity proves it infeasible."""
        self._check(bound, self.objective)
        if bound == np.inf:
            self.verdict = "infeasible"
        else:
            self.bound = max(self.bound, bound)

    def _check(self, bound: float, objective: float) -> None:
        if bound > objective + OVERSHOOT * max(10.0, abs(objective)):
            raise SolverError(
                f"the bound {bound * self.scale:.10g} has passed the objective "
                f"{objective * self.scale:.10g}, so one is wrong; look for huge coefficients"
            )

    def figures(self, objective: float | None = None) -> tuple[float | None, float | None]:
        """The objective and the bound in the user's units. `objective` replaces the plan's own."""
        objective = self.objective if objective is None else objective
        self._check(bound := self.bound, objective)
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

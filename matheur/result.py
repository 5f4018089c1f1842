"""What a solve returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from matheur.engine.progress import Iteration, relative_gap
from matheur.model.fields import Ints
from matheur.model.problem import Problem
from matheur.model.solution import Solution

Status = Literal["solved", "stopped", "no-plan", "infeasible", "unbounded"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A verified plan with a proved bound, or the reason why there is none."""

    problem: Problem
    method: str
    settings: Mapping[str, Any]
    status: Status
    objective: float | None
    bound: float | None
    seconds: float
    solution: Solution | None
    iterations: Sequence[Iteration] = ()
    cluster_labels: Mapping[str, Ints] = field(default_factory=dict)  # node -> each scenario's cluster
    reason: str = ""  # why the solve ended short of its gap, or why there is no plan

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)

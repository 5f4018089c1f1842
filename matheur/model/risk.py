"""Risk profiles (section 3 of the paper), and CVaR to compare them with.

High values of a function are the bad tail. For the objective of a maximisation low values are, and a
surplus is then the shortfall below the threshold.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from matheur.errors import InputError
from matheur.model.fields import Floats, assign, number, whole


def _clean_limits(profile: "TSD | ECSD") -> None:
    if profile.max_expected_surplus in (None, math.inf):  # no limit but the one that max_surplus implies
        assign(profile, max_expected_surplus=profile.max_surplus)
    assign(
        profile,
        threshold=number(profile.threshold, f"{profile.label}: threshold"),
        max_surplus=number(profile.max_surplus, f"{profile.label}: max_surplus", 0),
        max_expected_surplus=number(
            profile.max_expected_surplus, f"{profile.label}: max_expected_surplus", 0
        ),
    )


@dataclass(frozen=True)
class TSD:
    """Time stochastic dominance, (13)-(16), on a function's value along the paths to a stage's nodes.

    If `max_expected_surplus` is left out it is `max_surplus`, which implies it.
    """

    function: str
    _: KW_ONLY
    stage: int
    threshold: float
    max_surplus: float
    max_expected_surplus: float = math.inf
    max_probability: float = 1.0

    def __post_init__(self) -> None:
        assign(self, stage=whole(self.stage, f"{self.label}: stage", 1))
        _clean_limits(self)
        assign(self, max_probability=number(self.max_probability, f"{self.label}: max_probability", 0, 1))

    @property
    def label(self) -> str:
        return f"TSD on {self.function!r} {_where(self.stage, None)}"


@dataclass(frozen=True)
class ECSD:
    """Expected conditional stochastic dominance, (17) and (18), over the scenarios of one `node`.

    With `stage` in place of `node`, it holds at each node of that stage. If `max_expected_surplus` is left
    out it is `max_surplus`, which implies it.
    """

    function: str
    _: KW_ONLY
    threshold: float
    max_surplus: float
    max_expected_surplus: float = math.inf
    node: str | None = None
    stage: int | None = None

    def __post_init__(self) -> None:
        if (self.node is None) == (self.stage is None):
            raise InputError(f"ECSD on {self.function!r}: give either a node or a stage")
        if self.stage is not None:
            assign(self, stage=whole(self.stage, f"{self.label}: stage", 1))
        _clean_limits(self)

    @property
    def label(self) -> str:
        return f"ECSD on {self.function!r} {_where(self.stage, self.node)}"


@dataclass(frozen=True)
class CVaR:
    """The mean of the worst `1 - level` of outcomes, as a `limit`, a term of the objective, or both.

    The outcomes are the paths to the nodes of `stage`, as in TSD. With `over="scenarios"` they are the
    scenarios of `node`, or of each node of `stage`, as in ECSD. The objective worsens by `weight` times
    the CVaR, and over scenarios also times the node's probability.
    """

    function: str
    _: KW_ONLY
    level: float = 0.95
    stage: int | None = None
    node: str | None = None
    over: str = ""
    limit: float | None = None
    weight: float = 0.0

    def __post_init__(self) -> None:
        if (self.node is None) == (self.stage is None):
            raise InputError(f"CVaR on {self.function!r}: give either a node or a stage")
        assign(self, over=self.over or ("paths" if self.node is None else "scenarios"))
        if self.over != "scenarios" and (self.over != "paths" or self.node is not None):
            raise InputError(f"{self.label}: over is {self.over!r}; use 'scenarios', or 'paths' with a stage")
        if self.stage is not None:
            assign(self, stage=whole(self.stage, f"{self.label}: stage", 1))
        if self.limit is not None:
            assign(self, limit=number(self.limit, f"{self.label}: limit"))
        assign(
            self,
            level=number(self.level, f"{self.label}: level", 0, 0.9999),
            weight=number(self.weight, f"{self.label}: weight", 0),
        )
        if self.limit is None and not self.weight:
            raise InputError(f"{self.label} does nothing; give a limit, a weight, or both")

    def tail(self, probabilities: Floats) -> float:
        """The weight of the outcomes averaged. Rounded probabilities may hold less than `1 - level`."""
        return min(1 - self.level, float(probabilities.sum()))

    @property
    def label(self) -> str:
        return f"CVaR on {self.function!r} {_where(self.stage, self.node)}"


RiskProfile: TypeAlias = TSD | ECSD | CVaR


def over_paths(profile: RiskProfile) -> bool:
    """Whether a profile's outcomes are strategic paths, rather than a node's scenarios."""
    return isinstance(profile, TSD) or (isinstance(profile, CVaR) and profile.over == "paths")


def _where(stage: int | None, node: str | None) -> str:
    return f"in stage {stage}" if node is None else f"at node {node!r}"

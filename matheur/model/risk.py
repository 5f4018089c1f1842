"""Risk profiles (section 3 of the paper), and CVaR to compare them with.

High values of a function are the bad tail. For the objective of a maximisation low values are, and a
surplus is then the shortfall below the threshold.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from matheur.errors import InputError
from matheur.model.fields import Floats, assign, number, whole


class _Implied(float):
    """A limit that was left out. It reads as a number, and is worked out anew by `dataclasses.replace`."""


def _clean_limits(profile: "TSD | ECSD") -> None:
    threshold = number(profile.threshold, f"{profile.label}: threshold")
    most, expected = (
        number(profile.max_surplus, f"{profile.label}: max_surplus", 0),
        profile.max_expected_surplus,
    )
    if isinstance(expected, _Implied) or expected in (None, math.inf):
        expected = _Implied(most)
    else:
        expected = number(expected, f"{profile.label}: max_expected_surplus", 0)
    assign(profile, threshold=threshold, max_surplus=most, max_expected_surplus=expected)
    _check_discounted(profile)


def _check_discounted(profile: "RiskProfile") -> None:
    if not isinstance(profile.discounted, bool | None):
        raise InputError(f"{profile.label}: discounted is {profile.discounted!r}; it must be true or false")


@dataclass(frozen=True)
class TSD:
    """Time stochastic dominance, (13)-(16), on a function's value along the paths to a stage's nodes.

    Parameters
    ----------
    function : str
        The function whose outcomes are limited.
    stage : int
        The paths end at this stage's nodes.
    threshold : float
        The surplus is what an outcome exceeds this by.
    max_surplus : float
        The most that any path may exceed the threshold by.
    max_expected_surplus : float, optional
        If it is left out it is `max_surplus`, which implies it.
    max_probability : float, default 1
        The most weight that the paths with a surplus may have.
    discounted : bool, optional
        False makes the function a plain sum over the periods, as for tonnes, in all its profiles and in
        the results. True says that discounted values are meant, which is also the default.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.TSD("emissions", stage=3, threshold=500, max_surplus=50, discounted=False).max_expected_surplus
    50.0
    """

    function: str
    _: KW_ONLY
    stage: int
    threshold: float
    max_surplus: float
    max_expected_surplus: float = math.inf
    max_probability: float = 1.0
    discounted: bool | None = None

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

    Parameters
    ----------
    function : str
        The function whose operational value over the node's stage is limited.
    threshold : float
        The surplus is what an outcome exceeds this by.
    max_surplus : float
        The most that any scenario may exceed the threshold by.
    max_expected_surplus : float, optional
        If it is left out it is `max_surplus`, which implies it.
    node : str, optional
        The node.
    stage : int, optional
        In place of `node`: each node of this stage.
    discounted : bool, optional
        As in `TSD`.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.ECSD("unserved", stage=2, threshold=0, max_surplus=90, max_expected_surplus=3).label
    "ECSD on 'unserved' in stage 2"
    """

    function: str
    _: KW_ONLY
    threshold: float
    max_surplus: float
    max_expected_surplus: float = math.inf
    node: str | None = None
    stage: int | None = None
    discounted: bool | None = None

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

    Parameters
    ----------
    function : str
        The function whose outcomes are averaged.
    level : float, default 0.95
        The share of outcomes that is left out.
    stage : int, optional
        The outcomes are the paths to this stage's nodes, as in `TSD`.
    node : str, optional
        In place of `stage`: the outcomes are this node's scenarios, as in `ECSD`.
    over : {"paths", "scenarios"}, optional
        With "scenarios" and a `stage`, the outcomes are the scenarios of each of its nodes.
    limit : float, optional
        The worst CVaR that is allowed.
    weight : float, default 0
        The objective worsens by this times the CVaR, and over scenarios also times the node's probability.
    discounted : bool, optional
        As in `TSD`.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.CVaR("cost", node="today", level=0.9, weight=0.5).over
    'scenarios'
    """

    function: str
    _: KW_ONLY
    level: float = 0.95
    stage: int | None = None
    node: str | None = None
    over: str = ""
    limit: float | None = None
    weight: float = 0.0
    discounted: bool | None = None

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
        _check_discounted(self)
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

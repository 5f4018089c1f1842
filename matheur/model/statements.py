"""Variables and linear rows, stated once by name. Pyomo rules and problem files both become these."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeVar

from matheur.errors import InputError
from matheur.model.coefficients import Coefficient, Coefficients, coefficient, coefficients
from matheur.model.fields import FrozenDict, assign, choice, number, require_distinct, text, whole

Sense = Literal["<=", ">=", "=="]
Statement = TypeVar("Statement")


def _clean_column(column: Any, place: str) -> None:
    for side in ("lower", "upper"):
        if (bound := getattr(column, side)) is not None:
            assign(column, **{side: coefficient(bound, f"{place}: {side}")})
    assign(column, values=coefficients(column.values, f"{place}: values"))


def _clean_row(row: Any, place: str, *term_fields: str) -> None:
    place = f"{place} {row.name!r}" if row.name else place
    choice(row.sense, f"{place}: sense", ("<=", ">=", "=="))
    assign(row, rhs=coefficient(row.rhs, f"{place}: rhs"))
    assign(row, **{key: coefficients(getattr(row, key), f"{place}: {key}") for key in term_fields})


def _stages(stages: Sequence[int] | None, place: str) -> tuple[int, ...] | None:
    return None if stages is None else tuple(sorted({whole(s, f"{place}: stage", 1) for s in stages}))


@dataclass(frozen=True)
class Activity:
    """An operational variable.

    Parameters
    ----------
    name : str
        Distinct among the activities.
    integer : bool, default False
        Whether it takes whole values only.
    lower, upper : coefficient or None
        Its bounds, by default 0 and none.
    initial : float, default 0
        What `previous` terms see at the root.
    values : mapping, optional
        From a function to its coefficient on the activity.
    requires : mapping, optional
        From an element to the multiple of its available capacity that caps the activity, (8) and (9).

    Examples
    --------
    >>> import matheur as mh
    >>> mh.Activity("solar", requires={"park": "sun"}, values={"cost": 1}).requires
    {'park': 'sun'}
    """

    name: str
    _: KW_ONLY
    integer: bool = False
    lower: Coefficient | None = 0.0
    upper: Coefficient | None = None
    initial: float = 0.0
    values: Coefficients = field(default_factory=dict)
    requires: Coefficients = field(default_factory=dict)

    def __post_init__(self) -> None:
        place = f"activity {text(self.name, 'the name of an activity')!r}"
        _clean_column(self, place)
        assign(
            self,
            initial=number(self.initial, f"{place}: initial"),
            requires=coefficients(self.requires, f"{place}: requires"),
        )


@dataclass(frozen=True, kw_only=True)
class OperationalConstraint:
    """A row of every operational period, (11) and (12). Each mapping gives names their coefficients.

    Parameters
    ----------
    sense : {"<=", ">=", "=="}
        How the sum of the terms is held against `rhs`.
    rhs : coefficient
        The right-hand side.
    activities, previous : mapping, optional
        Terms on this period's activities, and on those of the period before.
    capacity : mapping, optional
        Terms on the available capacity of elements.
    variables : mapping, optional
        Terms on strategic variables, each at the nearest node on the path that has it.
    name : str, optional
        For messages.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs=["growth", "load"]).rhs
    ('growth', 'load')
    """

    sense: Sense
    rhs: Coefficient
    activities: Coefficients = field(default_factory=dict)
    previous: Coefficients = field(default_factory=dict)
    capacity: Coefficients = field(default_factory=dict)
    variables: Coefficients = field(default_factory=dict)
    name: str = ""

    def __post_init__(self) -> None:
        _clean_row(self, "operational constraint", "activities", "previous", "capacity", "variables")


@dataclass(frozen=True, repr=False)
class Operation:
    """How the system runs in one operational period.

    Parameters
    ----------
    activities : sequence of Activity
        Its variables.
    constraints : sequence of OperationalConstraint
        Its rows.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.Operation([mh.Activity("buy", lower="demand", values={"cost": 9})])
    Operation(1 activities, 0 constraints)
    """

    activities: Sequence[Activity] = ()
    constraints: Sequence[OperationalConstraint] = ()

    def __post_init__(self) -> None:
        assign(self, activities=tuple(self.activities), constraints=tuple(self.constraints))
        require_distinct((activity.name for activity in self.activities), "activity")

    def __repr__(self) -> str:
        return f"Operation({len(self.activities)} activities, {len(self.constraints)} constraints)"


@dataclass(frozen=True)
class Variable:
    """A strategic variable beside the elements.

    Parameters
    ----------
    name : str
        One name may be declared several times, for different stages.
    integer : bool, default False
        Whether it takes whole values only.
    lower, upper : coefficient or None
        Its bounds, by default 0 and none.
    values : mapping, optional
        From a function to its coefficient on the variable.
    stages : sequence of int, optional
        Each node of these stages has the variable. By default all do.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.Variable("contract", upper=50, values={"cost": 3}, stages=[1]).stages
    (1,)
    """

    name: str
    _: KW_ONLY
    integer: bool = False
    lower: Coefficient | None = 0.0
    upper: Coefficient | None = None
    values: Coefficients = field(default_factory=dict)
    stages: Sequence[int] | None = None

    def __post_init__(self) -> None:
        place = f"variable {text(self.name, 'the name of a variable')!r}"
        _clean_column(self, place)
        assign(self, stages=_stages(self.stages, place))


@dataclass(frozen=True, kw_only=True)
class Terms:
    """Terms on one node's decisions. Each mapping gives names their coefficients.

    Parameters
    ----------
    level, increase : mapping, optional
        Terms on the levels of elements, and on their increases at the node.
    variables : mapping, optional
        Terms on strategic variables. One that the node lacks is that of its nearest ancestor that has it.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.Terms(increase={"plant": 2}).increase
    {'plant': 2.0}
    """

    level: Coefficients = field(default_factory=dict)
    increase: Coefficients = field(default_factory=dict)
    variables: Coefficients = field(default_factory=dict)

    def __post_init__(self) -> None:
        assign(self, **{k: coefficients(getattr(self, k), k) for k in ("level", "increase", "variables")})


@dataclass(frozen=True, kw_only=True)
class StrategicConstraint(Terms):
    """A row (7) at each node of `stages` (by default, all).

    All coefficients see the parameters of the row's own node.

    Parameters
    ----------
    level, increase, variables : mapping, optional
        As in `Terms`.
    sense : {"<=", ">=", "=="}
        How the sum of the terms is held against `rhs`.
    rhs : coefficient
        The right-hand side.
    ancestors : mapping, optional
        From an earlier stage to `Terms` on the node's ancestor there.
    expected : mapping, optional
        From a function to a number above 0, which multiplies the expectation of its operational value over
        the node's scenarios and all periods of the stage. Such a function is never discounted, and the
        sense must be "<=".
    stages : sequence of int, optional
        Where the row holds.
    lazy : bool, default False
        Methods may hold the row back until a plan violates it.
    name : str, optional
        For messages.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.StrategicConstraint(expected={"emissions": 1}, sense="<=", rhs="cap", stages=[3, 2]).stages
    (2, 3)
    """

    sense: Sense
    rhs: Coefficient
    ancestors: Mapping[int, Terms] = field(default_factory=dict)
    expected: Mapping[str, float] = field(default_factory=dict)
    stages: Sequence[int] | None = None
    lazy: bool = False
    name: str = ""

    def __post_init__(self) -> None:
        _clean_row(self, "strategic constraint", "level", "increase", "variables", "expected")
        place = f"strategic constraint {self.name!r}"
        if any(self.sense != "<=" or not isinstance(c, float) or c <= 0 for c in self.expected.values()):
            raise InputError(
                f"{place}: `expected` takes numbers above 0 and the sense '<='; for a lower limit, "
                "give the activities a function with the opposite sign"
            )
        ancestors = {whole(stage, f"{place}: ancestor", 1): terms for stage, terms in self.ancestors.items()}
        assign(self, stages=_stages(self.stages, place), ancestors=FrozenDict(ancestors))


@dataclass(frozen=True, repr=False)
class Strategy:
    """The user's own strategic variables and rows.

    Parameters
    ----------
    constraints : sequence of StrategicConstraint
        The rows.
    variables : sequence of Variable
        The variables beside the elements.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.Strategy([mh.StrategicConstraint(increase={"plant": 4}, sense="<=", rhs="budget")])
    Strategy(1 constraints, 0 variables)
    """

    constraints: Sequence[StrategicConstraint] = ()
    variables: Sequence[Variable] = ()

    def __post_init__(self) -> None:
        assign(self, constraints=tuple(self.constraints), variables=tuple(self.variables))

    def __repr__(self) -> str:
        return f"Strategy({len(self.constraints)} constraints, {len(self.variables)} variables)"


def variations(statement: Statement, **columns: Sequence[Any]) -> list[Statement]:
    """Copies of a checked statement, the k-th with the k-th value of each field given.

    They are not checked again, which would take most of the time of stating a year of hours.
    """
    copies, kind, shared = [], type(statement), vars(statement)
    for values in zip(*columns.values(), strict=True):
        copies.append(copy := object.__new__(kind))
        (own := vars(copy)).update(shared)
        own.update(zip(columns, values, strict=True))
    return copies


def applies_in(item: Variable | StrategicConstraint, stage: int) -> bool:
    return item.stages is None or stage in item.stages


def row_label(row: OperationalConstraint | StrategicConstraint, position: int) -> str:
    """How messages name a row: by its name, or else by its place in the list."""
    kind = "operational" if isinstance(row, OperationalConstraint) else "strategic"
    return f"{kind} constraint {row.name!r}" if row.name else f"{kind}_constraints[{position}]"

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
    """An operational variable. `requires` caps it at a multiple of an element's capacity, (8) and (9).

    A bound of None is no bound. `initial` is what `previous` terms see at the root.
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
    """A row of every operational period, (11) and (12).

    Its terms are on this period's `activities`, the `previous` period's, the available `capacity` of
    elements, and strategic `variables` (each at the nearest node on the path that has it).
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
    """How the system runs in one operational period."""

    activities: Sequence[Activity] = ()
    constraints: Sequence[OperationalConstraint] = ()

    def __post_init__(self) -> None:
        assign(self, activities=tuple(self.activities), constraints=tuple(self.constraints))
        require_distinct((activity.name for activity in self.activities), "activity")

    def __repr__(self) -> str:
        return f"Operation({len(self.activities)} activities, {len(self.constraints)} constraints)"


@dataclass(frozen=True)
class Variable:
    """A strategic variable beside the elements, at each node of `stages` (by default, all).

    One name may be declared several times, for different stages.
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
    """Terms on one node's levels, increases and variables.

    A variable that the node lacks is taken from its nearest ancestor that has it.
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
    >>> StrategicConstraint(expected={"emissions": 1}, sense="<=", rhs="cap", stages=[3, 2]).stages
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
    """The user's own strategic variables and rows."""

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

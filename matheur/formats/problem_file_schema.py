"""The keys and types of the problem file. Defaults and ranges are those of the model's classes."""

from typing import Annotated, Any, Literal, Required

from pydantic import Field, TypeAdapter, with_config
from typing_extensions import TypedDict

from matheur.formats.strict_json import STRICT

FORMAT = 1

Coefficient = Any  # checked as it is converted, which is faster and gives one message for one fault
Coefficients = dict[str, Coefficient]
Whole = float  # other programs write 3 as 3.0
Sense = Literal["<=", ">=", "=="]
Probability = Annotated[float, Field(allow_inf_nan=True)]  # the model refuses NaN, and names the node


class Node(TypedDict, total=False):
    name: Required[str]
    parent: Required[str | None]
    probability: Required[Probability]
    parameters: dict[str, float]
    scenarios: Required[str]


class Scenario(TypedDict, total=False):
    name: str
    probability: Required[Probability]
    periods: Required[Annotated[list[dict[str, float | None]], Field(min_length=1)]]


class Element(TypedDict, total=False):
    name: Required[str]
    type: Required[Literal["binary", "continuous"]]
    capacity: Required[float]
    values: Coefficients
    latency: Whole
    min_step: float
    max_step: float | None
    units: Whole
    existing: float
    retirement: Whole | None
    lifetime: Whole | None
    fixed_charge: Coefficients
    upkeep: Coefficients
    salvage: Coefficients
    salvage_at_cost: Coefficients


class Precedence(TypedDict, total=False):
    before: Required[str]
    after: Required[str]
    ratio: float | None


class Column(TypedDict, total=False):
    name: Required[str]
    integer: bool
    lower: Coefficient
    upper: Coefficient
    values: Coefficients


class Variable(Column, total=False):
    stages: list[Whole] | None


class Activity(Column, total=False):
    initial: float
    requires: Coefficients


class Row(TypedDict, total=False):
    name: str
    sense: Required[Sense]
    rhs: Required[Coefficient]


class Terms(TypedDict, total=False):
    level: Coefficients
    increase: Coefficients
    variables: Coefficients


class StrategicConstraint(Row, Terms, total=False):
    ancestors: dict[str, Terms]
    expected: dict[str, float]
    stages: list[Whole] | None
    lazy: bool


class OperationalConstraint(Row, total=False):
    activities: Coefficients
    previous: Coefficients
    capacity: Coefficients
    variables: Coefficients


class Profile(TypedDict, total=False):
    function: Required[str]
    position: int
    discounted: bool | None


class Dominance(Profile):
    threshold: float
    max_surplus: float
    max_expected_surplus: float


class TSD(Dominance):
    stage: Whole
    max_probability: Probability


class ECSD(Dominance, total=False):
    node: str
    stage: Whole


class CVaR(Profile, total=False):
    level: Probability
    stage: Whole
    node: str
    over: Literal["paths", "scenarios"]
    limit: float | None
    weight: float


@with_config(STRICT)
class ProblemFile(TypedDict, total=False):
    format: Required[Whole]
    name: str
    objective: str
    sense: Literal["minimize", "maximize"]
    periods: Required[Annotated[list[Whole], Field(min_length=1)]]
    graph_stages: Required[Whole]
    discount: Required[Annotated[list[float], Field(min_length=1)]]
    discounting: Literal["node", "period"]
    probability_tolerance: float
    nodes: Required[list[Node]]
    scenario_sets: Required[dict[str, Annotated[list[Scenario], Field(min_length=1)]]]
    scenario_tolerances: dict[str, Annotated[float, Field(ge=0, le=0.02)]]
    elements: Required[list[Element]]
    precedence: list[Precedence]
    variables: list[Variable]
    strategic_constraints: list[StrategicConstraint]
    activities: Required[list[Activity]]
    operational_constraints: Required[list[OperationalConstraint]]
    tsd: list[TSD]
    ecsd: list[ECSD]
    cvar: list[CVaR]
    metadata: dict[str, Any]


PROBLEM_FILE = TypeAdapter(ProblemFile)

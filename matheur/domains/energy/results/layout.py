"""`metadata["energy"]`, checked as it is read: a problem file may have been edited."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field, ValidationError

from matheur.errors import InputError
from matheur.model.coefficients import coefficient, from_data
from matheur.model.problem import Problem

Factor = Annotated[Any, AfterValidator(lambda value: coefficient(from_data(value), "the value"))]


class Flow(BaseModel):
    zone: str
    carrier: str
    activity: str  # how the names of its steps begin, here and below
    factor: Factor


class Asset(BaseModel):
    name: str
    kind: str
    technology: str
    zone: str
    carrier: str
    flows: list[Flow]
    output: str | None
    emissions: Factor


class Size(BaseModel):
    asset: str
    technology: str
    measure: str
    element: str | None
    retired: str | None
    existing: float
    availability: Factor
    curtailable: bool


class Bus(BaseModel):
    zone: str
    carrier: str
    row: str
    demand: Factor
    unserved: str | None
    surplus: str | None


class Policy(BaseModel):
    policy: str
    type: str
    side: Literal["min", "max"]
    row: str
    stages: list[int]
    limit: Factor
    counted: list[tuple[str, Factor]] = []  # activities
    base: list[tuple[str, Factor]] = []  # what a share is of
    unserved: list[str] = []  # the activities whose hours count as lost load
    sizes: list[tuple[int, Factor]] = []
    peak: Factor = 0.0


class Layout(BaseModel):
    format: Literal[1]
    step_weights: list[float] = Field(min_length=1)
    assets: list[Asset]
    sizes: list[Size]
    buses: list[Bus]
    policies: list[Policy]


def layout_of(problem: Problem) -> Layout:
    if "energy" not in problem.metadata:
        raise InputError(
            f"problem {problem.name!r} does not describe an energy system; build it with energy_problem, or "
            "read it from its case folder"
        )
    try:
        return Layout.model_validate(problem.metadata["energy"])
    except ValidationError as error:
        first = error.errors()[0]
        raise misfit(problem, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def misfit(problem: Problem, fault: str) -> InputError:
    return InputError(
        f"problem {problem.name!r}: metadata['energy'] does not fit it ({fault}); build it anew from its "
        "tables"
    )

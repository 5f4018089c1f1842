"""The keys and types of `result.json`. A reader skips the keys that it does not know."""

from typing import Annotated, Any, Required

from pydantic import Field, TypeAdapter, with_config
from typing_extensions import TypedDict

from matheur.formats.strict_json import STRICT
from matheur.result import Status

FORMAT = 1
FILE_NAME = "result.json"

Count = Annotated[int, Field(ge=-1, lt=2**63)]


class HistoryRow(TypedDict):
    iteration: Count
    seconds: float
    step: str
    objective: float | None
    bound: float | None
    gap: float | None
    clusters: Count
    fixings: Count
    cuts: Count


class StatisticsRow(TypedDict):
    name: str
    kind: str
    turns: Count
    work: float
    seconds: float
    plans: Count
    gap_closed: float
    gave_plan: bool
    gave_bound: bool


class TolerantFingerprint(TypedDict):
    sha256: str
    joined: list[Annotated[str, Field(pattern="^-?[0-9a-f]{1,12}$")]]


class TreeNode(TypedDict):
    parent: str | None
    probability: float  # from the root
    parameters: dict[str, float]  # those in which some siblings differ


class TreeOutline(TypedDict):
    periods: list[Count]
    nodes: dict[str, TreeNode]


@with_config(STRICT | {"extra": "ignore"})
class ResultFile(TypedDict, total=False):
    format: Required[float]
    status: Required[Status]
    objective: Required[float | None]
    bound: Required[float | None]
    seconds: Required[float]
    plan: Required[dict[str, dict[str, float]] | None]
    reason: str
    method: str
    settings: dict[str, Any]
    fingerprint: str
    portable_fingerprint: str
    tolerant_fingerprint: TolerantFingerprint
    tree: TreeOutline
    variables: dict[str, dict[str, float]]
    iterations: list[HistoryRow]
    statistics: list[StatisticsRow]
    clusters: dict[str, list[Count]]
    files: list[str]
    inputs: dict[str, float | str]
    figures: dict[str, dict[str, float]]


RESULT_FILE = TypeAdapter(ResultFile)

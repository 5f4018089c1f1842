"""What travels with a problem, and is no part of its fingerprint.

`Notes` has the keys that we write and read. Users may store any JSON data, under these keys too, so
`Metadata` checks each part as it is read, and takes one of another shape to be absent.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from typing_extensions import TypedDict

from matheur.model.fields import FrozenDict

Understood = dict[str, list[dict[str, Any]]]  # rows by heading


class Labels(TypedDict, total=False):
    """What summaries say of an element, and group it by."""

    technology: str
    place: str
    unit: str
    measure: str  # "power", or a store's "energy"
    standing: float  # the capacity that is there already, although the plan pays for it
    build_year: int  # a later year in which it is built, although the root decides it


class Opposed(TypedDict):
    """Two flows that must not run together. An activity's name is one of these, a step's number and "]"."""

    what: str
    forward: str
    backward: str


class SolutionChecks(TypedDict, total=False):
    opposed: list[Opposed]
    lifetimes: bool
    caveats: list[str]  # what limits every result of this problem


class Checks(SolutionChecks, total=False):
    unlimited: dict[str, float]  # by element: the level that stands in for no limit


class Notes(TypedDict, total=False):
    description: str
    units: dict[str, str]  # of each function, and of "capacity"
    quantities: list[str]  # the functions that are physical amounts
    first_year: int  # the calendar year in which the first period begins
    years_per_period: float  # 1 by default
    stage_lengths: list[int]  # in the user's periods, where the problem's own are snapshots
    discounted: list[str]  # the functions whose coefficients hold discount factors already
    elements: dict[str, Labels]
    network: dict[str, Any]  # the map, as report/network_plot.py reads it
    understood: Understood  # how the input was read
    auxiliary: dict[str, list[str]]  # the "variables" and "parameters" that only serve the formulation
    derived: dict[str, list[str]]  # by strategic row: the parameters that it was worked out from
    checks: Checks
    times: dict[str, Any]  # when each step of a scenario begins, as model/times.py reads it
    penalties: list[str]  # activities that are penalties, whatever their names and prices
    energy: dict[str, Any]  # as domains/energy/results/layout.py reads it
    pypsa: str  # the network's name
    assets: dict[str, str]  # by element: its asset in that network


class Metadata(FrozenDict[str, Any]):
    """A problem's `Notes`, and whatever else its user keeps there. The methods take a path of keys."""

    def at(self, *keys: str) -> Any:
        part: Any = self
        for key in keys:
            part = part.get(key) if isinstance(part, Mapping) else None
        return part

    def text(self, *keys: str) -> str:
        return part.strip() if isinstance(part := self.at(*keys), str) else ""

    def number(self, *keys: str) -> float | None:
        return float(part) if _is_number(part := self.at(*keys)) else None

    def numbers(self, *keys: str) -> list[float]:
        return [float(entry) for entry in self._entries(*keys) if _is_number(entry)]

    def section(self, *keys: str) -> "Metadata":
        return Metadata(part if isinstance(part := self.at(*keys), Mapping) else {})

    def names(self, *keys: str) -> list[str]:
        return [entry for entry in self._entries(*keys) if isinstance(entry, str)]

    def records(self, *keys: str) -> list["Metadata"]:
        return [Metadata(entry) for entry in self._entries(*keys) if isinstance(entry, Mapping) and entry]

    def understood(self) -> dict[str, list["Metadata"]]:
        parts = self.section("understood")
        return {str(heading): rows for heading in parts if (rows := parts.records(heading))}

    def _entries(self, *keys: str) -> Sequence[Any]:
        return part if isinstance(part := self.at(*keys), list | tuple) else ()


def _is_number(part: Any) -> bool:
    return bool(
        isinstance(part, int | float | np.integer) and not isinstance(part, bool) and -1e100 < part < 1e100
    )

"""The parameters that products may name, and what is known of their values."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from matheur.errors import InputError
from matheur.formats.tables.headings import heading
from matheur.formats.tables.numbers import readings
from matheur.formats.tables.schema import plain_name
from matheur.formats.tables.units import Unit
from matheur.model.tree import Tree


@dataclass
class Parameter:
    """A number of the tree, or a further column of a table."""

    name: str
    varies: bool = False
    unit: Unit | None = None
    largest: float = math.nan
    largest_at: str = ""
    negative_at: str | None = None
    unusable: str | None = None  # why, if it holds no numbers
    used: bool = False
    per_step: bool = False  # an energy that stands for a power
    scaled: bool = False  # some product multiplies it by a number


class Parameters:
    """Parameters by name, whatever its case and spacing."""

    def __init__(self, given: Iterable[str] | Mapping[str, Sequence[float]]) -> None:
        self.exact: dict[str, Parameter] = {}
        self.plain: dict[str, list[Parameter]] = {}
        self.complete = True  # unless a table of parameters could not be read
        for name in dict.fromkeys(given):
            parameter = self.add(Parameter(name))
            if isinstance(given, Mapping) and given[name]:
                parameter.largest, parameter.largest_at = max(given[name]), "a node of the tree"

    def add(self, parameter: Parameter) -> Parameter:
        self.exact[parameter.name] = parameter
        alike = self.plain.get(plain_name(parameter.name), [])
        self.plain[plain_name(parameter.name)] = [*(p for p in alike if p.name != parameter.name), parameter]
        return parameter

    def find(self, factor: str) -> Parameter | None:
        """The parameter that a factor names: with or without its unit, or as `[1]` where it is a number."""
        if factor in self.exact:
            return self.exact[factor]
        for name in (plain_name(factor), heading(factor), plain_name(factor.strip("[]"))):
            if len(alike := self.plain.get(name, [])) > 1:
                raise InputError(f"{factor!r} may be {alike[0].name!r} or {alike[1].name!r}; spell it as one")
            if alike:
                return alike[0]
        return None

    def named_in(self, cell: str) -> list[Parameter]:
        try:
            return [p for factor in factors(cell) if not readings(factor) and (p := self.find(factor))]
        except InputError:
            return []


def values_in(tree: Tree) -> dict[str, list[float]]:
    """The values that each parameter takes in a tree."""
    values: dict[str, list[float]] = {}
    for node in tree.nodes:
        for name, value in node.parameters.items():
            values.setdefault(name, []).append(value)
    return values


def factors(cell: str) -> list[str]:
    return [factor.strip() for factor in re.split("[*×]", cell)]

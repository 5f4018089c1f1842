"""Coefficients: numbers that may depend on a node's or a scenario's parameters."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from matheur.errors import InputError
from matheur.model.fields import FrozenDict, assign, choice, number, text

# Operator -> (function, number of arguments, or None for one or more).
OPERATORS: dict[str, tuple[Callable[..., Any], int | None]] = {
    "sum": (lambda *terms: reduce(np.add, terms), None),
    "min": (lambda *terms: reduce(np.minimum, terms), None),
    "max": (lambda *terms: reduce(np.maximum, terms), None),
    "divide": (np.divide, 2),
    "power": (np.power, 2),
    "abs": (np.abs, 1),
    "exp": (np.exp, 1),
    "log": (np.log, 1),
    "sqrt": (np.sqrt, 1),
}


@dataclass(frozen=True)
class Formula:
    """An operator applied to coefficients, where a product of numbers and parameters is not enough.

    Parameters
    ----------
    operator : {"sum", "min", "max", "divide", "power", "abs", "exp", "log", "sqrt"}
        The first three take any number of arguments, and the next two take two.
    arguments : tuple of coefficients
        Numbers, names of parameters, products (tuples of these) or formulas.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.Formula("divide", (1, "efficiency")).arguments
    (1.0, 'efficiency')
    """

    operator: str
    arguments: tuple["Coefficient", ...]

    def __post_init__(self) -> None:
        choice(self.operator, "a formula's operator", list(OPERATORS))
        count = OPERATORS[self.operator][1]
        if not self.arguments or count not in (None, len(self.arguments)):
            raise InputError(f"{self.operator!r} takes {count or 'one or more'} argument(s)")
        assign(self, arguments=tuple(coefficient(part, self.operator) for part in self.arguments))


# A number, a parameter's name, a product of coefficients, or a formula.
Coefficient: TypeAlias = float | str | tuple["Coefficient", ...] | Formula
Coefficients: TypeAlias = Mapping[str, Coefficient]

_NO_TERMS: Coefficients = FrozenDict()


def coefficient(value: Any, place: str) -> Coefficient:
    """Check a coefficient and give its hashable form. A list is a product."""
    if type(value) in (float, int) and abs(value) < 1e308:  # most are, and large problems have many
        return float(value)
    if isinstance(value, Formula):
        return value
    if isinstance(value, str):
        return text(value, place)
    if isinstance(value, list | tuple):
        if not value:
            raise InputError(f"{place} is an empty product; give a number, a parameter or a list of these")
        return tuple([coefficient(factor, place) for factor in value])
    return number(value, place)


def coefficients(terms: Any, place: str) -> Coefficients:
    if not isinstance(terms, dict) and not isinstance(terms, Mapping):
        raise InputError(f"{place} is {terms!r}; it must map names to coefficients")
    if not terms:
        return _NO_TERMS
    checked = {}
    for name, value in terms.items():
        try:  # the place is spelled out only for an error, which saves time
            checked[text(name, "")] = coefficient(value, "")
        except InputError:
            text(name, f"a name in {place}")
            coefficient(value, f"{place}[{name!r}]")
    return FrozenDict(checked)


def parameters_in(value: Coefficient | None) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, tuple | Formula):
        for part in value.arguments if isinstance(value, Formula) else value:
            yield from parameters_in(part)


def is_zero(value: Coefficient) -> bool:
    """Whatever the parameters are, as a product with a factor of 0 is."""
    return any(map(is_zero, value)) if isinstance(value, tuple) else value == 0


def evaluate(value: Coefficient, parameters: Mapping[str, Any]) -> Any:
    """A coefficient's value. Parameters may be numbers, or arrays that broadcast together."""
    if isinstance(value, str):
        return parameters[value]
    if isinstance(value, tuple):
        product = 1.0
        for factor in value:
            product = product * evaluate(factor, parameters)
        return product
    if isinstance(value, Formula):
        with np.errstate(all="ignore"):  # `Problem` names the coefficient that is not finite
            return OPERATORS[value.operator][0](*(evaluate(part, parameters) for part in value.arguments))
    return value


def as_data(value: Coefficient) -> Any:
    """A coefficient as JSON holds it."""
    if isinstance(value, Formula):
        return {value.operator: as_data(value.arguments)}
    return [as_data(factor) for factor in value] if isinstance(value, tuple) else value


def from_data(value: Any) -> Any:
    """What JSON holds for a coefficient, with its formulas rebuilt. `coefficient` checks the rest."""
    if isinstance(value, list):
        return [from_data(factor) for factor in value]
    if not isinstance(value, dict):
        return value
    if len(value) != 1 or not isinstance(arguments := next(iter(value.values())), list):
        raise InputError(
            'a formula is one operator with a list of arguments, such as {"divide": [1, "yield"]}'
        )
    return Formula(next(iter(value)), tuple(map(from_data, arguments)))


def parameter_name(name: str, *index: object) -> str:
    """The flat name of an indexed parameter: `load[north,3]`."""
    return f"{name}[{','.join(map(str, index))}]" if index else name

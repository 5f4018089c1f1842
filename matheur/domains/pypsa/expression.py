"""Linear expressions whose coefficients vary by scenario and snapshot."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from matheur.domains.pypsa.assets import Values


class Term(NamedTuple):
    kind: str  # "constant", or a field of `OperationalConstraint` such as "activities"
    name: str = ""
    factors: tuple[str, ...] = ()  # parameters of the node


class Expression:
    """A sum of terms. Numbers and arrays may be added to it, and may multiply it."""

    __array_ufunc__ = None  # so that an array on the left leaves the work to this class

    def __init__(self, terms: dict[Term, Values] | None = None) -> None:
        self.terms = terms or {}

    @staticmethod
    def of(kind: str, name: str) -> "Expression":
        return Expression({Term(kind, name): 1.0})

    @staticmethod
    def constant(values: Values, factors: tuple[str, ...] = ()) -> "Expression":
        return Expression({Term("constant", "", factors): values})

    @staticmethod
    def total(parts: Iterable[Any]) -> "Expression":
        terms: dict[Term, Values] = {}
        for part in parts:
            for term, values in (
                part if isinstance(part, Expression) else Expression.constant(part)
            ).terms.items():
                terms[term] = terms[term] + values if term in terms else values
        return Expression(terms)

    def __add__(self, other: Any) -> "Expression":
        return Expression.total([self, other])

    def __sub__(self, other: Any) -> "Expression":
        return self + -1.0 * other

    def __rsub__(self, other: Any) -> "Expression":
        return -1.0 * self + other

    def __mul__(self, factor: Values) -> "Expression":
        return Expression({term: times(factor, values) for term, values in self.terms.items()})

    __radd__, __rmul__ = __add__, __mul__


def times(left: Values, right: Values) -> Values:
    """A product in which 0 wins: 0 times an infinite capacity or a blank is 0."""
    if np.ndim(left) == np.ndim(right) == 0:
        return float(left) * float(right) if left and right else 0.0
    with np.errstate(invalid="ignore"):
        return np.where((left == 0) | (right == 0), 0.0, np.multiply(left, right, dtype=float))

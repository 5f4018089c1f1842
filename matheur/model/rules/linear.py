"""Pyomo expressions as linear forms whose coefficients are polynomials in the parameters."""

import math
import numbers
from collections import Counter
from collections.abc import Callable
from functools import reduce
from itertools import chain
from operator import and_
from typing import Any, NoReturn

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import NumericValue

from matheur.errors import InputError
from matheur.model.coefficients import Coefficient, Formula, evaluate
from matheur.model.rules.symbols import DATA, Symbol, Term

Polynomial = dict[tuple[str | Formula, ...], float]  # sorted factors -> their multiplier
Linear = dict[Term | None, Polynomial]  # the constant stands under None

ONE: Polynomial = {(): 1.0}
MAX_EXPANSION = 64  # a product of sums with more terms than this is not multiplied out


def as_coefficient(polynomial: Polynomial, sign: float = 1.0) -> Coefficient:
    """A flat product, or a sum of flat products: the forms whose factors the compiler can see."""
    products: list[Coefficient] = []
    for factors, multiplier in polynomial.items():
        if multiplier:
            flat = factors if factors and sign * multiplier == 1 else (sign * multiplier, *factors)
            products.append(flat[0] if len(flat) == 1 else flat)
    if len(products) > 1:
        return Formula("sum", tuple(products))
    return products[0] if products else 0.0


def _add(total: Polynomial, part: Polynomial) -> None:
    for factors, multiplier in part.items():
        total[factors] = total.get(factors, 0.0) + multiplier


def _scaled(polynomial: Polynomial, scale: float) -> Polynomial:
    return {factors: multiplier * scale for factors, multiplier in polynomial.items()}


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    if min(len(left), len(right)) > 1 and not _expandable(left, right):
        left, right = _factored(left), _factored(right)
    product: Polynomial = {}
    for these, a in left.items():
        for those, b in right.items():
            factors = tuple(sorted(these + those, key=str)) if these and those else these or those
            product[factors] = product.get(factors, 0.0) + a * b
    return product


def _expandable(left: Polynomial, right: Polynomial) -> bool:
    """Multiplying out (1 - loss) * (1 - loss) * ... would cancel digits, and copy formulas without end."""
    these, those = set(chain(*left)), set(chain(*right))
    plain = these.isdisjoint(those) and all(isinstance(factor, str) for factor in these | those)
    return plain and len(left) * len(right) <= MAX_EXPANSION


def _factored(polynomial: Polynomial) -> Polynomial:
    """The same value as one product: the factors that all terms share, and the sum of what is left."""
    shared = reduce(and_, map(Counter, polynomial))
    rest = {tuple((Counter(factors) - shared).elements()): m for factors, m in polynomial.items()}
    return _times({tuple(shared.elements()): 1.0}, _apply("sum", rest))


def _apply(operator: str, *arguments: Polynomial) -> Polynomial:
    formula = Formula(operator, tuple(map(as_coefficient, arguments)))
    if not all(isinstance(argument, float) for argument in formula.arguments):
        return {(formula,): 1.0}
    if not math.isfinite(value := float(evaluate(formula, {}))):
        raise InputError(f"{operator}{formula.arguments} is not a finite number")
    return {(): value}


def _refuse_nonlinear(expression: Any) -> NoReturn:
    shown = str(expression)
    raise InputError(
        f"{shown if len(shown) < 100 else shown[:96] + ' ...'} is not linear; multiply decisions only by "
        "numbers and parameters, and state the rest with further variables and linear constraints"
    )


class Linearizer:
    """Reads the expressions of one stage. `term_of` names a Pyomo variable."""

    def __init__(self, term_of: Callable[[Any], Term], stage: int) -> None:
        self.term_of = term_of
        self.stage = stage

    def __call__(self, plus: Any, minus: Any = 0) -> Linear:
        """`plus - minus`, without terms that cancel."""
        form: Linear = {}
        pending: list[tuple[Any, Polynomial]] = [(minus, {(): -1.0}), (plus, ONE)]
        while pending:
            node, weight = pending.pop()
            if isinstance(node, float | int):
                _add(form.setdefault(None, {}), _scaled(weight, float(node)))
            elif not isinstance(node, NumericValue):
                pending.append((_plain_number(node), weight))
            elif isinstance(node, Symbol):
                if node.term.field == DATA:
                    _add(form.setdefault(None, {}), _times(weight, self._parameter(node)))
                else:
                    _add(form.setdefault(node.term, {}), weight)
            elif node.is_variable_type() and not node.fixed:
                _add(form.setdefault(self.term_of(node), {}), weight)
            elif node.is_expression_type():
                pending += self._parts(node, weight)
            else:
                pending.append((_current_value(node), weight))
        return {term: weight for term, weight in form.items() if any(weight.values())}

    def _parameter(self, symbol: Symbol) -> Polynomial:
        if symbol.term.stage != self.stage:
            raise InputError(
                f"it uses {symbol.getname()} of stage {symbol.term.stage}, but a row sees only its own "
                "node's parameters; store the ancestor's expression in a variable there, and use that"
            )
        return {(symbol.term.name,): 1.0}

    def _parts(self, node: Any, weight: Polynomial) -> list[tuple[Any, Polynomial]]:
        """Weighted expressions whose sum is `weight * node`."""
        if isinstance(node, nodes.SumExpression):
            return [(part, weight) for part in reversed(node.args)]
        if isinstance(node, nodes.ProductExpression):
            return self._product(node, weight)
        if isinstance(node, nodes.NegationExpression):
            return [(node.args[0], _scaled(weight, -1.0))]
        if isinstance(node, nodes.DivisionExpression):
            reciprocal = _apply("divide", ONE, self._only_data(node.args[1], node))
            return [(node.args[0], _times(weight, reciprocal))]
        if node.is_named_expression_type():
            return [(node.expr, weight)]
        if isinstance(node, nodes.PowExpression) and self(node.args[1]) == {None: ONE}:
            return [(node.args[0], weight)]
        return [(1.0, _times(weight, self._function(node)))]

    def _product(self, node: Any, weight: Polynomial) -> list[tuple[Any, Polynomial]]:
        """Each side is read once, or nested products would take exponential time."""
        first, second = reversed(node.args) if has_variables(node.args[0]) else node.args
        if isinstance(first, float | int):
            return [(second, _scaled(weight, float(first)))]
        form = self(first)
        if not any(form) and has_variables(second):
            return [(second, _times(weight, form.get(None, {})))]
        form, factor = (form, self(second)) if any(form) else (self(second), form)
        if any(factor):
            _refuse_nonlinear(node)
        return [
            (Symbol(term) if term else 1.0, _times(weight, _times(own, factor.get(None, {}))))
            for term, own in form.items()
        ]

    def _function(self, node: Any) -> Polynomial:
        name = "power" if isinstance(node, nodes.PowExpression) else node.getname()
        if isinstance(node, nodes.Expr_ifExpression):
            raise InputError("Expr_if is not supported; multiply by a parameter that is 0 or 1 instead")
        arguments = [self._only_data(argument, node) for argument in node.args]
        if name in ("power", "min", "max", "abs", "exp", "log", "sqrt"):
            return _apply(name, *arguments)
        if name == "log10":
            return _scaled(_apply("log", *arguments), 1 / math.log(10))
        if any(factors for argument in arguments for factors in argument):
            raise InputError(f"{name}() of a parameter is not supported; compute it in the data instead")
        return {(): float(node())}

    def _only_data(self, expression: Any, within: Any) -> Polynomial:
        form = self(expression)
        return _refuse_nonlinear(within) if any(form) else form.get(None, {})


def has_variables(expression: Any) -> bool:
    return isinstance(expression, NumericValue) and expression.is_potentially_variable()


def _plain_number(value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real | np.bool_):
        raise InputError(f"found {type(value).__name__} where one number or linear expression must stand")
    return float(value)


def _current_value(leaf: Any) -> Any:
    """What a Param or a fixed variable holds when the rule returns."""
    if leaf.is_indexed():
        raise InputError(f"{leaf.name} is indexed; give an index, or sum over it")
    if (value := leaf(exception=False)) is None:
        raise InputError(f"{leaf.name} has no value; give it one")
    return value

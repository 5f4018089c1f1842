"""Reading the columns, rows and functions out of the Pyomo block that a rule has filled."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
    RelationalExpression,
)

from matheur.errors import InputError
from matheur.model.coefficients import Coefficient, Formula, coefficient
from matheur.model.fields import text
from matheur.model.rules.linear import ONE, Linear, Linearizer, as_coefficient, has_variables
from matheur.model.rules.symbols import Term
from matheur.model.statements import Sense

UNSUPPORTED = {
    "Objective": "return the expression from the rule instead, and give Problem its `sense`",
    "SOSConstraint": "state it with binary variables (for Piecewise, pass pw_repn='INC')",
}


@dataclass
class Column:
    integer: bool = False
    lower: Coefficient | None = None
    upper: Coefficient | None = None
    values: dict[str, Coefficient] = field(default_factory=dict)


@dataclass
class Row:
    name: str
    terms: dict[Term, Coefficient]
    sense: Sense
    rhs: Coefficient
    lazy: bool = False


class BlockReader:
    """A fresh Pyomo `model` for a rule to fill, and then its `columns` and `rows`.

    Its variables become terms of `field` and `stage`. Those of `ancestors` keep their own stage.
    """

    def __init__(self, field: str, stage: int = 0, ancestors: Collection["BlockReader"] = ()) -> None:
        self.model = pyo.ConcreteModel()
        self.columns: dict[str, Column] = {}
        self.rows: list[Row] = []
        self._field, self._stage = field, stage
        self._terms: dict[int, Term] = {key: term for a in ancestors for key, term in a._terms.items()}
        self._linear = Linearizer(self._term, stage)

    def read(self, returned: Any, objective: str, lazy: Collection[int] = ()) -> None:
        """Read the model and the functions that the rule returned. `lazy` holds constraints' ids."""
        for component in self.model.component_objects(active=True):
            kind = component.ctype
            if isinstance(component, ActiveComponent) and kind not in (pyo.Block, pyo.Constraint, pyo.Suffix):
                remedy = UNSUPPORTED.get(kind.__name__, "state it with variables and linear constraints")
                raise InputError(f"{kind.__name__} {component.name!r} is not supported; {remedy}")
        _refuse_bare_relations(self.model)
        for variable in self.model.component_data_objects(pyo.Var, active=True):
            self._term(variable)
        for constraint in self.model.component_data_objects(pyo.Constraint, active=True):
            name = constraint.name
            held_back = id(constraint) in lazy or id(constraint.parent_component()) in lazy
            with _within(f"constraint {name!r}"):
                for suffix, left, sense, right in _sides(constraint.expr):
                    self._add_row(name + suffix, self._linear(left, right), sense, held_back)
        if returned is not None and returned is not self.model:
            for name, value in (returned if isinstance(returned, Mapping) else {objective: returned}).items():
                with _within(f"function {name!r}"):
                    self._add_function(text(name, "its name"), self._linear(value))

    def snapshot(self) -> dict[str, Any]:
        """What the model states, by component, to tell whether a later stage has changed it."""
        model = self.model
        variables = model.component_data_objects(pyo.Var, active=True)
        constraints = model.component_data_objects(pyo.Constraint, active=True)
        return {
            **{v.name: (v.fixed and v.value, v.fixed, id(v._lb), id(v._ub), id(v.domain)) for v in variables},
            **{constraint.name: id(constraint.expr) for constraint in constraints},
        }

    def _term(self, variable: Any) -> Term:
        """The variable's term. Its column is added at first sight."""
        if (term := self._terms.get(id(variable))) is None:
            if variable.is_indexed() or variable.model() is not self.model:
                raise InputError(f"{variable.name} is not one variable of this rule's block; declare it on m")
            term = self._terms[id(variable)] = Term(self._field, variable.name, self._stage)
            with _within(f"variable {term.name!r}"):
                self.columns[term.name] = self._column(variable, term.name)
        return term

    def _column(self, variable: Any, name: str) -> Column:
        if variable.fixed:
            return self._fixed_column(variable, name)
        least, most, step = variable.domain.get_interval()
        if step != 0 and not variable.is_integer():
            raise InputError(f"its domain {variable.domain} has gaps; use a range of reals or of integers")
        # `lower` and `upper` would wrap the domain around a bound that holds a capacity.
        lower = self._bound(variable, f"{name}.lower", variable._lb, least, ">=")
        return Column(step != 0, lower, self._bound(variable, f"{name}.upper", variable._ub, most, "<="))

    def _fixed_column(self, variable: Any, name: str) -> Column:
        """A fixed variable's bounds still hold. They limit what stands in them: a capacity, or the data."""
        value = as_coefficient(self._linear(variable).get(None, {}))
        if isinstance(value, float) and not any(near in variable.domain for near in (value, round(value, 6))):
            raise InputError(f"it is fixed at {value:g}, outside its domain {variable.domain}; change one")
        sides: list[tuple[str, Any, Sense]] = [("lower", variable._lb, ">="), ("upper", variable._ub, "<=")]
        for side, bound, sense in sides:
            if bound is not None:
                with _within(f"its {side} bound, since it is fixed at {variable.value}"):
                    self._add_row(f"{name}.{side}", self._linear(variable, bound), sense)
        return Column(False, value, value)

    def _bound(self, variable: Any, name: str, own: Any, domain: Any, sense: Sense) -> Coefficient | None:
        """The tighter of a variable's own bound and its domain's. One that holds a decision becomes a row."""
        bounds: list[Any] = [] if domain is None else [float(domain)]
        if own is not None:
            form = self._linear(own)
            if any(form):
                self._add_row(name, self._linear(variable, own), sense)
            elif (value := as_coefficient(form.get(None, {}))) != (math.inf if sense == "<=" else -math.inf):
                bounds.append(coefficient(value, "a bound"))
        tighter = min if sense == "<=" else max
        if all(isinstance(bound, float) for bound in bounds):
            return tighter(bounds, default=None)
        return Formula(tighter.__name__, tuple(bounds)) if len(bounds) > 1 else bounds[0]

    def _add_row(self, name: str, form: Linear, sense: Sense, lazy: bool = False) -> None:
        rhs = as_coefficient(form.get(None, {}), -1.0)
        terms = {term: as_coefficient(weight) for term, weight in form.items() if term}
        if rhs == {"<=": math.inf, ">=": -math.inf}.get(sense):
            return
        if terms or not isinstance(rhs, float):
            self.rows.append(Row(name, terms, sense, rhs, lazy))
        elif {"<=": -rhs, ">=": rhs, "==": abs(rhs)}[sense] > 1e-9:
            raise InputError(f"it reads 0 {sense} {rhs:g}, which never holds; correct or remove it")

    def _add_function(self, function: str, form: Linear) -> None:
        rest: Linear = {}
        for term, weight in form.items():
            if term and (term.field, term.stage) == (self._field, self._stage):
                self.columns[term.name].values[function] = as_coefficient(weight)
            else:
                rest[term] = {factors: -multiplier for factors, multiplier in weight.items()}
        if rest:
            # Only columns have values, so one more column takes the constant and the linked terms.
            name = f"offset[{function}]"
            while name in self.columns:
                name += "'"
            self.columns[name] = Column(values={function: 1.0})
            self._add_row(name, {Term(self._field, name, self._stage): ONE, **rest}, "==")


def _refuse_bare_relations(model: Any) -> None:
    """Pyomo keeps `m.balance = m.x >= 1` as a plain attribute, and says nothing."""
    stated = {id(constraint.expr) for constraint in model.component_data_objects(pyo.Constraint)}
    for block in model.block_data_objects(active=True):
        for name, value in vars(block).items():
            held = (
                value.values()
                if isinstance(value, dict)
                else value
                if isinstance(value, list | tuple)
                else [value]
            )
            if any(isinstance(part, RelationalExpression) and id(part) not in stated for part in held):
                place = f"m.{name}" if block is model else f"m.{block.name}.{name}"
                raise InputError(
                    f"{place} is a bare comparison, which constrains nothing; "
                    f"write {place} = pyo.Constraint(expr=...), or add several to a pyo.ConstraintList"
                )


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.within(place) from None
    except RecursionError:
        raise InputError(
            f"{place}: it is nested too deeply; give each step of a recurrence a variable"
        ) from None


def _sides(relation: Any) -> Iterator[tuple[str, Any, Sense, Any]]:
    """A relation as rows: a suffix for the name, the left side, the sense and the right side."""
    if isinstance(relation, EqualityExpression):
        left, right = relation.args
        yield ("", left, "==", right) if has_variables(left) else ("", right, "==", left)
    elif isinstance(relation, InequalityExpression):
        left, right = relation.args
        if left is not None and right is not None:
            yield ("", left, "<=", right) if has_variables(left) else ("", right, ">=", left)
    elif isinstance(relation, RangedExpression):
        lower, body, upper = relation.args
        if lower is not None:
            yield "" if upper is None else ".lower", body, ">=", lower
        if upper is not None:
            yield "" if lower is None else ".upper", body, "<=", upper
    else:
        raise InputError("it is no equation or inequality; compare two linear expressions")

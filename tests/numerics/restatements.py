"""The same problem with the numbers that users have: other units, steep prices, and 1e9 for no limit."""

import math
from dataclasses import replace

import pyomo.environ as pyo

import matheur as mh
from matheur.model.elements import VALUE_FIELDS


def with_activities(problem, activities, rows=None):
    return problem.replace(operation=mh.Operation(activities, rows or problem.operation.constraints))


def with_shortage_price(problem, price):
    values = {"money": problem.sign("money") * price}
    activities = problem.operation.activities
    return with_activities(
        problem, [replace(a, values=values) if a.name == "short" else a for a in activities]
    )


def with_unused_penalties(problem, count):
    """More ways to be short, each dearer than the one that there is."""
    sign, (balance, *others) = problem.sign("money"), problem.operation.constraints
    more = [mh.Activity(f"slack{k}", values={"money": sign * (1 + k / 10) * 1e9}) for k in range(count)]
    balance = replace(balance, activities={**balance.activities, **{a.name: 1 for a in more}})
    return with_activities(problem, [*problem.operation.activities, *more], [balance, *others])


def with_huge_limits(problem, stream):
    """Limits that stand for none, and whether the optimum is sure to stay. Each plan stays feasible."""
    limit = stream.choice([1e9, 1e12])
    activities = [replace(a, upper=limit) if a.upper is None else a for a in problem.operation.activities]
    variables = [replace(v, upper=limit) if v.upper is None else v for v in problem.strategy.variables]
    problem = with_activities(problem, activities).replace(
        strategy=replace(problem.strategy, variables=variables)
    )
    # With trade, unlimited plants would earn without limit.
    if stream.random() < 0.3 or any(activity.name == "trade" for activity in activities):
        return problem, True
    elements = [
        replace(e, capacity=limit) if stream.random() < 0.7 and not (e.type == "binary" and e.existing) else e
        for e in problem.elements
    ]
    added = {rule.after for rule in problem.precedence if rule.ratio is not None}
    elements = [
        old if old.name in added else new for old, new in zip(problem.elements, elements, strict=True)
    ]
    risk = [
        replace(p, max_surplus=limit, max_expected_surplus=p.max_expected_surplus)
        if hasattr(p, "threshold")
        else p
        for p in problem.risk
    ]
    return problem.replace(elements=elements, risk=risk), False


def in_other_units(problem, money, factor):
    """Each quantity, row and function times a `factor()` of its own. The optimum is times `money`."""
    of_function = dict.fromkeys(["co2", *problem.functions], factor()) | {problem.objective: money}
    of_activity = {a.name: 1.0 if a.integer else factor() for a in problem.operation.activities}
    of_capacity = {e.name: factor() for e in problem.elements}
    of_level = {e.name: 1.0 if e.type == "binary" else of_capacity[e.name] for e in problem.elements}
    of_variable = {v.name: 1.0 if v.integer else factor() for v in problem.strategy.variables}

    def times(coefficient, scale):
        if coefficient is None or isinstance(coefficient, float):
            return coefficient and coefficient * scale
        return scale, coefficient

    def terms(given, units, scale):
        return {name: times(c, scale / units[name]) for name, c in given.items()}

    def prices(values, unit):
        return {f: times(c, of_function[f] / unit) for f, c in values.items()}

    def column(item, unit, **more):
        bounds = {side: times(getattr(item, side), unit) for side in ("lower", "upper")}
        return replace(item, **bounds, values=prices(item.values, unit), **more)

    def element(e):
        sizes = {
            k: times(getattr(e, k), of_capacity[e.name])
            for k in ("capacity", "min_step", "max_step", "existing")
        }
        values = {
            k: prices(getattr(e, k), 1 if k == "fixed_charge" else of_level[e.name]) for k in VALUE_FIELDS
        }
        return replace(e, **sizes, **values)

    def operational(row, scale):
        units = {
            "activities": of_activity,
            "previous": of_activity,
            "capacity": of_capacity,
            "variables": of_variable,
        }
        return replace(
            row, rhs=times(row.rhs, scale), **{k: terms(getattr(row, k), u, scale) for k, u in units.items()}
        )

    def strategic_terms(part, scale):
        units = {"level": of_level, "increase": of_level, "variables": of_variable}
        return replace(part, **{k: terms(getattr(part, k), u, scale) for k, u in units.items()})

    def strategic(row, scale):
        ancestors = {stage: strategic_terms(part, scale) for stage, part in row.ancestors.items()}
        return replace(strategic_terms(row, scale), rhs=times(row.rhs, scale), ancestors=ancestors)

    def profile(p):
        scale = of_function[p.function]
        if isinstance(p, mh.CVaR):
            return replace(p, limit=times(p.limit, scale), weight=p.weight * money / scale)
        return replace(
            p, **{k: getattr(p, k) * scale for k in ("threshold", "max_surplus", "max_expected_surplus")}
        )

    activities = [
        column(a, unit, initial=a.initial * unit, requires=terms(a.requires, of_capacity, unit))
        for a, unit in zip(problem.operation.activities, of_activity.values(), strict=True)
    ]
    return problem.replace(
        elements=list(map(element, problem.elements)),
        operation=mh.Operation(
            activities, [operational(row, factor()) for row in problem.operation.constraints]
        ),
        strategy=mh.Strategy(
            [strategic(row, factor()) for row in problem.strategy.constraints],
            [column(v, of_variable[v.name]) for v in problem.strategy.variables],
        ),
        precedence=[
            replace(p, ratio=times(p.ratio, of_capacity[p.after] / of_capacity[p.before]))
            for p in problem.precedence
        ],
        risk=list(map(profile, problem.risk)),
    )


def as_rule(operation):
    """The same operation as a Pyomo rule."""
    functions = dict.fromkeys(function for activity in operation.activities for function in activity.values)

    def operate(m, data, capacity, previous, variables):
        def value(c):
            return data[c] if isinstance(c, str) else math.prod(map(value, c)) if isinstance(c, tuple) else c

        initial, m.rows = {a.name: a.initial for a in operation.activities}, pyo.ConstraintList()
        x = {}
        for a in operation.activities:
            x[a.name] = pyo.Var(within=pyo.Integers if a.integer else pyo.Reals, bounds=(a.lower, a.upper))
            m.add_component(f"x_{a.name}", x[a.name])
            for name, share in a.requires.items():
                m.rows.add(x[a.name] <= value(share) * capacity[name])
        for row in operation.constraints:
            body = sum(value(c) * x[name] for name, c in row.activities.items())
            body += sum(value(c) * previous(x[name], initial[name]) for name, c in row.previous.items())
            body += sum(value(c) * capacity[name] for name, c in row.capacity.items())
            body += sum(value(c) * variables[name] for name, c in row.variables.items())
            side = value(row.rhs)
            m.rows.add(
                body == side if row.sense == "==" else body <= side if row.sense == "<=" else body >= side
            )
        return {
            f: sum(value(a.values[f]) * x[a.name] for a in operation.activities if f in a.values)
            for f in functions
        }

    return operate

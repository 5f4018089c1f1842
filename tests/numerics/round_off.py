"""What computed data has and typed data has not: traces in place of zeros, and wrong last digits."""

from dataclasses import replace

import numpy as np

import matheur as mh
from matheur.model.elements import VALUE_FIELDS
from tests.small import row

LAST_DIGITS = 1e-15  # a trace that stays one in any unit, and at any price


class RoundOff:
    """Puts traces of 1e-18 to `largest`, of either sign, in the place of a `share` of the zeros."""

    def __init__(self, stream, share, largest):
        self.stream, self.share, self.largest = stream, share, largest

    def trace(self):
        size = 10.0 ** self.stream.uniform(-18, np.log10(self.largest))
        return size * self.stream.choice([-1, 1])

    def number(self, value):
        if isinstance(value, tuple):
            return tuple(map(self.number, value))
        if not isinstance(value, float):
            return value
        if value == 0:
            return self.trace() if self.stream.random() < self.share else 0.0
        return value * (1 + self.stream.randint(-4, 4) * np.finfo(float).eps)

    def terms(self, given, names=()):
        """A row has a dozen traces at most, so that a long chain stays sparse."""
        absent = [name for name in names if name not in given]
        strays = self.stream.sample(absent, min(len(absent), 12))
        numbers = {name: self.number(c) for name, c in (dict.fromkeys(strays, 0.0) | given).items()}
        return {name: c for name, c in numbers.items() if c}

    @property
    def faint(self):
        return RoundOff(self.stream, self.share, LAST_DIGITS)

    def array(self, values):
        return np.reshape([self.number(float(value)) for value in values.ravel()], values.shape)

    def column(self, item, functions, **more):
        is_steep = any(isinstance(c, float) and abs(c) > 1e3 for c in item.values.values())
        own = self.faint if is_steep or more.get("requires") else self
        bounds = {side: own.number(getattr(item, side)) for side in ("lower", "upper")}
        return replace(item, **bounds, values=self.terms(item.values, functions), **more)

    def element(self, element, functions):
        sizes = {key: self.number(getattr(element, key)) for key in ("capacity", "min_step", "max_step")}
        # No draw has salvage at cost, and traces in it would change what each recorded seed stands for.
        keys = [key for key in VALUE_FIELDS if key != "salvage_at_cost"]
        values = {key: self.terms(getattr(element, key), functions) for key in keys}
        values["fixed_charge"] = self.terms(element.fixed_charge)  # a reward would be refused
        return replace(element, **sizes, **values, existing=self.faint.number(element.existing))

    def problem(self, problem):
        tree, functions = problem.tree, problem.functions
        # A trace times a quantity without limit, or times a unit of 1e9, does matter.
        activities = [a.name for a in problem.operation.activities if a.name != "lunch"]
        elements = [e.name for e in problem.elements if e.capacity_per_level < 1e6]
        series = self if len(elements) == len(problem.elements) else RoundOff(self.stream, 0, self.largest)
        everywhere = [v.name for v in problem.strategy.variables if v.stages is None]
        carried = list(dict.fromkeys(name for r in problem.operation.constraints for name in r.previous))
        names = {"activities": activities, "previous": carried, "capacity": elements, "variables": everywhere}
        rows = [
            replace(r, rhs=self.number(r.rhs), **{k: self.terms(getattr(r, k), n) for k, n in names.items()})
            for r in problem.operation.constraints
        ]
        names = {"level": elements, "increase": elements, "variables": everywhere}
        rules = [
            replace(r, rhs=self.number(r.rhs), **{k: self.terms(getattr(r, k), n) for k, n in names.items()})
            for r in problem.strategy.constraints
        ]
        nodes = [
            replace(
                node,
                probability=self.number(node.probability),
                parameters={name: self.number(value) for name, value in node.parameters.items()},
            )
            for node in tree.nodes
        ]
        return problem.replace(
            tree=replace(tree, nodes=nodes, discount=self.array(np.array(tree.discount))),
            elements=[self.element(element, functions) for element in problem.elements],
            scenarios={
                name: mh.Scenarios(
                    dict(zip(own.parameters, series.array(own.values).transpose(2, 0, 1), strict=True)),
                    self.array(own.probabilities),
                    periods=own.periods,
                )
                for name, own in problem.scenarios.items()
            },
            operation=mh.Operation(
                [
                    self.column(a, functions, initial=self.number(a.initial), requires=self.terms(a.requires))
                    for a in problem.operation.activities
                ],
                rows,
            ),
            strategy=mh.Strategy(rules, [self.column(v, functions) for v in problem.strategy.variables]),
        )


def with_cancelled_row(problem, stream):
    """A row that depends on the others leaves only traces, once they are eliminated from it."""
    traces, operation = RoundOff(stream, 1, LAST_DIGITS), problem.operation
    names = [a.name for a in operation.activities if a.name != "lunch"]
    terms = traces.terms({}, stream.sample(names, stream.randint(1, 3)))
    cancelled = row("==", traces.trace(), activities=terms)
    return problem.replace(operation=replace(operation, constraints=[*operation.constraints, cancelled]))


def shift_factor_grid(seed, precision=None):
    """A grid whose flows are shift factors times injections. Without a `precision`, these are tidy."""
    random = np.random.default_rng(seed)
    buses = int(random.integers(4, 9))
    lines = [(bus, int(random.integers(bus))) for bus in range(1, buses)] + [(0, 2)] * int(random.integers(2))
    incidence = np.array([np.eye(buses)[one] - np.eye(buses)[other] for one, other in lines])[:, 1:]
    flows = (incidence / random.uniform(0.02, 0.3, (len(lines), 1))).astype(precision or float)
    factors = (flows @ np.linalg.inv(incidence.T.astype(flows.dtype) @ flows)).astype(float)
    factors = factors if precision else factors.round(12)
    elements, activities, rows = [], [], []
    for bus in range(buses):
        whole, price = random.random() < 0.5, int(random.integers(15, 40))
        kind = "binary" if whole else "continuous"
        elements.append(mh.Element(f"plant{bus}", kind, 150, values={"cost": price * (150 if whole else 1)}))
        activities += [
            mh.Activity(f"make{bus}", requires={f"plant{bus}": 1}, values={"cost": random.uniform(40, 80)}),
            mh.Activity(f"shed{bus}", upper=f"load[{bus}]", values={"cost": 1000}),
            mh.Activity(f"send{bus}", lower=None),
        ]
        rows.append(
            row("==", f"load[{bus}]", activities={f"make{bus}": 1, f"shed{bus}": 1, f"send{bus}": -1})
        )
    rows.append(row("==", 0, activities={f"send{bus}": 1 for bus in range(buses)}))
    for line, shares in enumerate(factors):
        elements.append(mh.Element(f"line{line}", "continuous", 300, values={"cost": random.uniform(2, 15)}))
        for sign in (1, -1):
            terms = {f"send{bus}": sign * share for bus, share in enumerate(shares, 1) if share}
            rows.append(row("<=", 20, activities=terms, capacity={f"line{line}": -1}))
    loads = mh.Scenarios({"load": random.integers(20, 100, (3, buses))})
    return mh.Problem(mh.tree_from_branching([]), elements, loads, mh.Operation(activities, rows))

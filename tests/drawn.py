"""A Hypothesis strategy for whole small problems.

Hypothesis draws a set of features and a seed, so a failure shrinks to the features that cause it.
`build(features, seed)` gives that problem again.
"""

import itertools
import random

import numpy as np
from hypothesis import strategies as st

import matheur as mh

# Each feature with its chance, in tenths.
FEATURES = {
    "zero probabilities": 3,
    "graph stages": 5,
    "period discounting": 3,
    "shared scenarios": 5,
    "element timing": 5,
    "element charges": 5,
    "precedence": 3,
    "strategic rows": 5,
    "strategic variables": 3,
    "stock": 5,
    "random costs": 3,
    "random matrix": 3,
    "integer operation": 3,
    "two-way flow": 3,
    "no shortage": 2,
    "free lunch": 1,
    "TSD": 3,
    "ECSD": 3,
    "CVaR": 3,
    "maximize": 3,
    "dollars": 2,
    "billions": 2,
    "0-1 elements": 2,
}


@st.composite
def problems(draw, without=()):
    seed = draw(st.integers(0, 2**32))
    features = [
        name
        for name, chance in FEATURES.items()
        if name not in without and draw(st.sampled_from(range(10))) >= 10 - chance
    ]
    return build(features, seed)


def build(features, seed):
    return _Drawing(set(features), seed).problem()


class _Drawing:
    def __init__(self, features, seed):
        self.has, self.seed = features.__contains__, seed
        self.name = f"build({sorted(features)}, {seed})"
        self.unit = 1e9 if self.has("dollars") else 1e-3 if self.has("billions") else 1.0
        self.money = -self.unit if self.has("maximize") else self.unit

    def problem(self):
        tree, scenarios = self.uncertainty(self.stream("tree"))
        elements = [self.element(self.stream(name), name) for name in ("plant", "farm", "store")]
        problem = mh.Problem(
            tree,
            elements,
            scenarios,
            self.operation(self.stream("operation")),
            strategy=self.strategy(self.stream("strategy"), len(tree.periods)),
            precedence=self.precedence(self.stream("precedence"), elements),
            objective="money",
            sense="maximize" if self.has("maximize") else "minimize",
            name=self.name,
        )
        kinds = [kind for kind in ("TSD", "ECSD", "CVaR") if self.has(kind)]
        if not kinds:
            return problem
        neutral = mh.solve(problem, mh.Full(gap=1e-6, n_jobs=1))
        return problem.replace(risk=[p for k in kinds for p in self.profiles(self.stream(k), k, neutral)])

    def stream(self, part):
        """Each part has its own numbers, so that it stays as it is when another feature is dropped."""
        return random.Random(f"{self.seed} {part}")

    def probabilities(self, draw, count):
        weights = np.array([draw.randint(1, 5) for _ in range(count)], dtype=float)
        if draw.random() < 0.5 and count > 1 and self.has("zero probabilities"):
            weights[0] = 0
        return weights / weights.sum()

    def uncertainty(self, draw):
        periods = [draw.choice([1, 1, 2, 3]) for _ in range(draw.choice([1, 2, 2, 3, 3]))]
        graph_stages = draw.randint(1, len(periods)) * self.has("graph stages")
        nodes, sets, parents = [], {}, [None]
        for stage, length in enumerate(periods, 1):
            length, first = length if stage <= graph_stages else 1, len(nodes)
            for parent in parents:
                children = 1 if parent is None else draw.randint(1, 5 - stage)
                for probability in self.probabilities(draw, children):
                    name = f"n{len(nodes)}"
                    own = f"{length} periods" if self.has("shared scenarios") else name
                    sets[own] = self.scenarios(draw, length)
                    parameters = {"growth": draw.choice([0.8, 1, 1.25, 1.5]), "price": draw.randint(2, 6) / 4}
                    nodes.append(mh.Node(name, parent, probability, parameters, own))
            parents = [node.name for node in nodes[first:]]
        tree = mh.Tree(
            draw.sample(nodes, len(nodes)),
            periods,
            graph_stages=graph_stages,
            discount=draw.choice([1, 0.9]) ** np.arange(sum(periods)),
            discounting="period" if self.has("period discounting") else "node",
        )
        return tree, sets

    def scenarios(self, draw, periods):
        count = draw.choice([1, 2, 3, 3, 4, 6])
        ranges = {"demand": (1, 9), "breeze": (0, 1), "fuel": (0.5, 2), "yield": (0.6, 1)}
        data = {
            name: [[round(draw.uniform(*span), 1) for _ in range(periods)] for _ in range(count)]
            for name, span in ranges.items()
        }
        return mh.Scenarios(data, self.probabilities(draw, count), periods=periods)

    def element(self, draw, name):
        binary = {"type": "binary", "capacity": draw.randint(3, 8), "units": draw.choice([1, 1, 2, 3])}
        continuous = {
            "type": "continuous",
            "capacity": draw.randint(6, 14),
            "min_step": draw.choice([0, 0, 2]),
            "max_step": draw.choice([None, None, 4]),
        }
        shape = draw.choice([binary, continuous])
        if self.has("0-1 elements"):
            shape = binary = binary | {"units": 1}
        price = self.money * draw.randint(1, 6) * (shape["capacity"] if shape is binary else 1)
        timing = {
            "latency": draw.choice([0, 0, 1, 2]),
            "lifetime": draw.choice([None, 1, 2, 4]),
            "existing": draw.choice([0, 0, 3]),
            "retirement": draw.choice([None, 2, 4]),
        }
        charges = {
            key: {"money": price * share}
            for key, share in {"fixed_charge": 0.75, "upkeep": 0.125, "salvage": 0.25}.items()
            if draw.random() < 0.6
        }
        return mh.Element(
            name,
            **shape,
            values={"money": (price, "price"), "co2": draw.choice([0, 0.5])},
            **(timing if self.has("element timing") else {}),
            **(charges if self.has("element charges") else {}),
        )

    def precedence(self, draw, elements):
        return [
            mh.Precedence(before.name, after.name, None if before.type == "binary" else draw.choice([0.5, 2]))
            for before, after in itertools.combinations(draw.sample(elements, len(elements)), 2)
            if draw.random() < 0.5 and self.has("precedence")
        ]

    def operation(self, draw):
        has, money = self.has, self.money
        fuel = "fuel" if has("random costs") else draw.choice([1, "price"])
        share = "yield" if has("random matrix") else 1
        activities = [
            mh.Activity(
                "burn",
                integer=has("integer operation"),
                requires={"plant": 1},
                values={"money": (money * draw.randint(1, 4), fuel), "co2": draw.choice([2, fuel])},
            ),
            mh.Activity("wind", requires={"farm": "breeze"}),
            mh.Activity("import", upper=draw.choice([1, 5, 9]), values={"money": 9 * money, "co2": 0.5}),
        ]
        supply, previous, rows = {"burn": share, "wind": 1, "import": 1}, {}, []
        if not has("no shortage"):
            activities.append(mh.Activity("short", values={"money": money * draw.choice([15, 40, 500])}))
            supply["short"] = 1
        if has("stock"):
            holding = {"money": money * draw.choice([0, 0.25])}
            activities.append(
                mh.Activity("stock", initial=draw.choice([0, 1]), requires={"store": 1}, values=holding)
            )
            supply["stock"], previous["stock"] = -1, draw.choice([1, 0.9, share])
        if has("two-way flow"):
            activities.append(mh.Activity("trade", lower=None, values={"money": (5 * money, fuel)}))
            supply["trade"] = 1
            rows += [
                mh.OperationalConstraint(
                    activities={"trade": sign}, capacity={"store": -0.25}, sense="<=", rhs=0.5
                )
                for sign in (1, -1)
            ]
        if has("free lunch"):
            limit = draw.choice([None, None, 1000])
            activities.append(mh.Activity("lunch", upper=limit, values={"money": -money, "co2": 1}))
        balance = mh.OperationalConstraint(
            activities=supply,
            previous=previous,
            variables={"contract": 1} if has("strategic variables") else {},
            sense=draw.choice(["==", ">="]),
            rhs=("demand", "growth"),
            name="balance",
        )
        return mh.Operation(activities, [balance, *rows])

    def strategy(self, draw, stages):
        rows, variables, unit = [], [], self.unit
        if self.has("strategic variables"):
            contract = {
                "integer": draw.random() < 0.5,
                "upper": draw.choice([2, None]),
                "stages": draw.choice([None, [1]]),
            }
            variables = [
                mh.Variable("contract", **contract, values={"money": (self.money * 12, "price")}),
                mh.Variable("debt", lower=-1, values={"money": self.money * 2}),
            ]
        if self.has("strategic rows"):
            budget = mh.StrategicConstraint(
                increase={"plant": (2 * unit, "price"), "farm": unit, "store": unit},
                variables={"debt": -unit} if variables else {},
                sense="<=",
                rhs=unit * draw.randint(3, 14),
                lazy=draw.random() < 0.5,
                name="budget",
            )
            quota = mh.StrategicConstraint(
                level={"farm": 1},
                ancestors={1: mh.Terms(level={"farm": -0.5}, increase={"store": 1})} if stages > 1 else {},
                sense=draw.choice([">=", ">=", "<=", "=="]),
                rhs=draw.randint(1, 2),
                stages=[stages],
                lazy=draw.random() < 0.5,
                name="quota",
            )
            rows = draw.choice([[budget], [quota], [budget, quota]])
        return mh.Strategy(rows, variables)

    def profiles(self, draw, kind, neutral):
        """Limits around what the risk-neutral plan reaches, so that most bind and some cannot be met."""
        problem, tree = neutral.problem, neutral.problem.tree
        for _ in range(draw.choice([1, 1, 2])):
            function, node = draw.choice(["money", "co2", "co2"]), draw.randrange(len(tree.nodes))
            stage, sign = int(tree.stage[node]), problem.sign(function)
            paths = kind == "TSD" or (kind == "CVaR" and draw.random() < 0.5)
            where = {"stage": stage} if paths or draw.random() < 0.3 else {"node": tree.names[node]}
            unit = self.unit if function == "money" else 1
            losses, weights = unit * np.array([20.0, 60.0]), np.array([0.5, 0.5])
            if neutral.outcomes is not None:
                outcomes = neutral.outcomes
                seen = (outcomes.over_paths if paths else outcomes.over_scenarios)(
                    problem, function, stage if paths else node
                )
                losses, weights = np.round(sign * seen.values / unit, 2) * unit, seen.probabilities
            edge = weights @ losses - draw.choice([0, 0, 0.1]) * abs(weights @ losses)
            surplus = np.maximum(losses - edge, 0)
            limits = {
                "threshold": sign * edge,
                "max_surplus": draw.choice([0.9, 1.5, 10]) * (surplus.max() + unit),
                "max_expected_surplus": draw.choice([0.7, 0.95, 1.5]) * (weights @ surplus + unit / 4),
            }
            if kind == "TSD":
                yield mh.TSD(function, **where, **limits, max_probability=draw.choice([1, 0.7, 0.4]))
            elif kind == "ECSD":
                yield mh.ECSD(function, **where, **limits)
            else:
                limit = draw.choice([None, sign * (edge + 0.8 * surplus.max() + unit)])
                weight = draw.choice([0.5, 2] if limit is None else [0, 1]) * self.unit / unit
                over, level = "paths" if paths else "scenarios", draw.choice([0, 0.5, 0.9])
                yield mh.CVaR(function, **where, over=over, level=level, limit=limit, weight=weight)

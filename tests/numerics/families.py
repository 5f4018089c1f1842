"""Drawn networks and multistage LPs, for the bounds that only they call for."""

import random
from dataclasses import replace

import matheur as mh
from tests.small import row

TWISTS = ("at least", "lossy", "earning", "forced", "random gain", "ECSD")
PROCESS_TWISTS = ("units", "existing", "latency", "lifetime", "random yield", "dumping", "returns", "ECSD")


def network(seed, twists=(), branching=(2,)):
    """Two goods on a ring with chords. Each twist but the first and last makes a cycle or a loss matter."""
    draw, places = random.Random(seed), range(4)
    arcs = [(a, b) for a in places for b in places if a != b and ((b - a) % 2 or draw.random() < 0.5)]
    elements = [mh.Element(f"arc{a}{b}", "binary", 40, values={"cost": draw.randint(5, 25)}) for a, b in arcs]
    activities, rows = [], []
    for good, (origin, destination) in enumerate([(0, 2), draw.sample(places, 2)]):
        activities.append(mh.Activity(f"lost{good}", values={"cost": 12, "lost": 1}))
        for a, b in arcs:
            is_odd = (good, a, b) == (0, 0, 1)
            price = -9 if is_odd and "earning" in twists else draw.randint(0, 3) / 2
            least = 25 if is_odd and "forced" in twists else 0
            activities.append(mh.Activity(f"flow{good}{a}{b}", lower=least, values={"cost": price}))
        gain = "gain" if "random gain" in twists else 0.5 if "lossy" in twists else 1
        for place in places:
            terms = {f"flow{good}{a}{b}": gain if b == place else -1 for a, b in arcs if place in (a, b)}
            demand = (f"demand{good}", "growth")
            if place == destination:
                terms[f"lost{good}"] = 1
                rows.append(row(">=" if "at least" in twists else "==", demand, activities=terms))
            elif place != origin:
                rows.append(row("==", 0, activities=terms))
    for a, b in arcs:
        flows = {f"flow{good}{a}{b}": 1 for good in range(2)}
        rows.append(row("<=", 0, activities=flows, capacity={f"arc{a}{b}": -1}))
    tree = mh.tree_from_branching(branching, growth={"growth": [[1, 1.5][:count] for count in branching]})
    data = {f"demand{good}": [draw.choice([0, 2, 3, 5, 8]) for _ in range(3)] for good in range(2)}
    limit = mh.ECSD("lost", stage=1, threshold=1, max_surplus=3, max_expected_surplus=1)
    return mh.Problem(
        tree.with_parameters({} if branching else {"growth": 1}),
        elements,
        mh.Scenarios({**data, "gain": [0.4, 0.9, 1]}),
        mh.Operation(activities, rows),
        risk=[limit] * ("ECSD" in twists),
        name=f"network({seed}, {list(twists)}, {list(branching)})",
    )


def firm(problem):
    """A network that must meet all demand, so that most plans cannot be operated."""
    activities = [
        replace(a, upper=0) if a.name.startswith("lost") else a for a in problem.operation.activities
    ]
    return problem.replace(operation=replace(problem.operation, activities=activities))


def processes(seed, twists=()):
    """Two tiers of two plants with fixed charges, far larger than their market. Twists void some caps."""
    draw, names = random.Random(seed), ["mill0", "mill1", "works0", "works1"]
    kind, size, units = ("binary", 20, {"units": 3}) if "units" in twists else ("continuous", 60, {})
    odd = {"existing": 4 * ("existing" in twists), "latency": int("latency" in twists)}
    odd |= {"lifetime": 2} if "lifetime" in twists else {}
    elements = [
        mh.Element(
            name,
            kind,
            size,
            **units,
            values={"cost": draw.randint(1, 3)},
            fixed_charge={"cost": draw.randint(10, 40)},
            **(odd if name.endswith("0") else {}),
        )
        for name in names
    ]
    activities = [mh.Activity(f"at {name}", values={"cost": draw.randint(0, 4) / 2}) for name in names]
    activities += [
        mh.Activity("lost", values={"cost": 25, "lost": 1}),
        mh.Activity("dumped", upper=None if "dumping" in twists else 1, values={"cost": -6}),
        mh.Activity("sold", lower=-30 * ("returns" in twists), upper=2, values={"cost": -4}),
    ]
    gain = "gain" if "random yield" in twists else 0.8
    halfway = {"at mill0": gain, "at mill1": 1, "at works0": -1.5, "at works1": -2, "dumped": -1, "sold": -1}
    rows = [
        row("==", 0, activities=halfway),
        row("==", ("demand", "growth"), activities={"at works0": 1, "at works1": 1, "lost": 1}),
        *(row("<=", 0, activities={f"at {name}": 1}, capacity={name: -1}) for name in names),
    ]
    limit = mh.ECSD("lost", stage=3, threshold=1, max_surplus=3, max_expected_surplus=1)
    return mh.Problem(
        mh.tree_from_branching([2, 1], growth={"growth": [[1, 1.8], [1.2]]}),
        elements,
        mh.Scenarios({"demand": [draw.choice([0, 2, 3, 5, 8]) for _ in range(3)], "gain": [0.4, 0.9, 1]}),
        mh.Operation(activities, rows),
        risk=[limit] * ("ECSD" in twists),
        name=f"processes({seed}, {list(twists)})",
    )


def inventory(seed, stages=3, independent=True, may_buy=True):
    """Build, make and store on a tree, with no operation. Unless it may buy, some stocks are dead ends."""
    draw, nodes, parents = random.Random(seed), [], [None]

    def outcomes(count):
        weights = [draw.choice([0, 1, 2, 3]) + (k == 0) for k in range(count)]
        return [
            (w / sum(weights), {"demand": draw.randint(2, 9), "price": draw.randint(1, 4)}) for w in weights
        ]

    for stage in range(stages):
        shared, first = outcomes(3 if stage else 1), len(nodes)
        for parent in parents:
            for probability, parameters in (
                shared if independent or not stage else outcomes(draw.randint(1, 3))
            ):
                nodes.append(mh.Node(f"n{len(nodes)}", parent, probability, parameters))
        parents = [node.name for node in nodes[first:]]
    variables = [
        mh.Variable("made", upper=7, values={"cost": "price"}),
        mh.Variable("stock", values={"cost": 0.25}),
        mh.Variable("bought", upper=100 * may_buy, values={"cost": 9}),
    ]
    rows = [mh.StrategicConstraint(variables={"made": 1}, level={"plant": -1}, sense="<=", rhs=0)]
    for stage in range(1, stages + 1):
        before = {stage - 1: mh.Terms(variables={"stock": 0.9})} if stage > 1 else {}
        terms = {"made": 1, "bought": 1, "stock": -1}
        demand = "demand" if stage > 1 else 1
        rows.append(
            mh.StrategicConstraint(variables=terms, ancestors=before, sense="==", rhs=demand, stages=[stage])
        )
    return mh.Problem(
        mh.Tree(nodes, [1] * stages),
        [mh.Element("plant", "continuous", 20, values={"cost": 2})],
        strategy=mh.Strategy(rows, variables),
        name=f"inventory({seed}, {stages}, {independent}, {may_buy})",
    )

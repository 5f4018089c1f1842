"""Network designs: rapid transit with binary routing, and fixed-charge arcs for one commodity."""

from itertools import combinations, permutations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import matheur as mh
from matheur.model.coefficients import evaluate
from twins.parts import row, spanning_network, tree_of

LINES = "AB"
TRANSFER_TIME, TRANSFER_COST = 0.2, 0.1
DISRUPTION = 0.05  # the probability that a given edge is closed


def transit(random, nodes, states, stations=9):
    """Two lines, each a path. A group rides if its trip is quicker than driving, and else counts as lost."""
    points = random.uniform(0, 2, (stations, 2))
    edges = spanning_network(random, points, round(stations * 5 / 3))
    times = {edge: round(0.35 + 0.6 * length, 2) for edge, length in edges.items()}
    prices = {f"station{s}": int(random.integers(39, 94)) for s in range(stations)}
    prices |= {f"track{a}{b}{line}": round(100 * time) for (a, b), time in times.items() for line in LINES}
    prices |= {f"stop{s}{line}": 6 for line in LINES for s in range(stations)}
    costs = {name: (price, "price") for name, price in prices.items()}
    rules = [mh.StrategicConstraint(increase=costs, sense="<=", rhs="budget"), *_paths(edges, stations)]

    activities, rows = [], []
    for origin, destination in permutations(range(stations), 2):
        demand = (int(random.integers(5, 31)), f"growth{origin}", f"growth{destination}")
        driving = round(0.9 + 0.9 * np.linalg.norm(points[origin] - points[destination]), 1)
        _route(activities, rows, (origin, destination), demand, driving, times, stations)

    closed = random.permutation(len(edges))[: states - 1]
    data = {f"open{a}{b}": [1, *(closed != k)] for k, (a, b) in enumerate(edges)}
    chances = [1 - DISRUPTION * len(closed), *[DISRUPTION] * len(closed)]
    growths = [f"growth{s}" for s in range(stations)]

    def child(parent, place):
        grown = {name: parent[name] * random.uniform(0.85, 1.45) for name in growths}
        return grown | {"price": parent["price"] * random.uniform(0.95, 1.15), "budget": 300 + 200 * place}

    return mh.Problem(
        tree_of(nodes, 5, 0.04, dict.fromkeys(["price", *growths], 1) | {"budget": 600}, child),
        [mh.Element(name, "binary", 1, values={"cost": cost}) for name, cost in costs.items()],
        mh.Scenarios(data, chances),
        mh.Operation(activities, rows),
        strategy=mh.Strategy(rules),
    )


def _paths(edges, stations):
    """The rows that make each line one path, on edges of its own."""

    def at_most(rhs, level):
        return mh.StrategicConstraint(level=level, sense="<=", rhs=rhs)

    rings = [
        (size, inside)
        for size in range(3, stations + 1)
        for group in combinations(range(stations), size)
        if _ringed(group, inside := [edge for edge in edges if {*edge} <= {*group}])
    ]
    yield from (at_most(1, {f"track{a}{b}{line}": 1 for line in LINES}) for a, b in edges)
    for line in LINES:
        track = {(a, b): f"track{a}{b}{line}" for a, b in edges}
        for station in range(stations):
            stop, touching = f"stop{station}{line}", [track[edge] for edge in edges if station in edge]
            yield at_most(0, {stop: 1, f"station{station}": -1})
            yield at_most(0, dict.fromkeys(touching, 1) | {stop: -2})
            yield from (at_most(0, {name: 1, stop: -1}) for name in touching)
        yield from (at_most(size - 1, {track[edge]: 1 for edge in inside}) for size, inside in rings)
        yield at_most(1, {f"stop{s}{line}": 1 for s in range(stations)} | dict.fromkeys(track.values(), -1))


def _ringed(group, edges):
    """Whether a ring may pass through all these stations."""
    ends = np.searchsorted(group, edges).reshape(-1, 2)
    if np.bincount(ends.ravel(), minlength=len(group)).min() < 2:
        return False
    return connected_components(coo_array((np.ones(len(ends)), ends.T), (len(group),) * 2))[0] == 1


def _route(activities, rows, trip, demand, driving, times, stations):
    """One group's choice between driving and a path over the lines."""

    def binary(name, **values):
        activities.append(mh.Activity(name, integer=True, upper=1, values=values))
        return name

    group = "".join(map(str, trip))
    drive = binary(f"drive{group}", cost=demand, lost=demand)
    duration, leaving = {drive: driving}, {(s, line): {} for s in range(stations) for line in LINES}
    for line in LINES:
        for (a, b), time in times.items():
            there, back = binary(f"ride{group}_{a}{b}{line}"), binary(f"ride{group}_{b}{a}{line}")
            rows.append(row({there: 1, back: 1}, "<=", capacity={f"track{a}{b}{line}": (-1, f"open{a}{b}")}))
            leaving[a, line] |= {there: 1, back: -1}
            leaving[b, line] |= {there: -1, back: 1}
            duration |= {there: time, back: time}
    for station in range(stations):
        net = {name: sign for line in LINES for name, sign in leaving[station, line].items()}
        if station in trip:
            way = 1 if station == trip[0] else -1
            rows.append(row({name: way * sign for name, sign in net.items()} | {drive: 1}, "==", 1))
            continue
        rows.append(row(net, "=="))
        for line in LINES:
            change = binary(f"change{group}_{station}{line}", cost=(TRANSFER_COST, *demand))
            rows.append(row(leaving[station, line] | {change: -1}, "<="))
            duration[change] = TRANSFER_TIME
    rows.append(row(duration, "<=", driving))


def limits(problem):
    """Limits on lost passengers, as shares of those who would be lost if nothing were built."""
    tree = problem.tree
    lost = [activity.values["lost"] for activity in problem.operation.activities if "lost" in activity.values]
    weights = np.array(
        [tree.discount[tree.periods_of(e).start - 1] * tree.periods[e - 1] for e in tree.stage]
    )
    everyone = weights * [sum(evaluate(group, node.parameters) for group in lost) for node in tree.nodes]
    worst = max(everyone[list(path)].sum() for path in tree.paths)
    last = len(tree.periods)
    surplus = {"max_surplus": 0.2 * worst, "max_expected_surplus": 0.04 * worst, "max_probability": 0.5}
    now = everyone[0]
    return [
        mh.TSD("lost", stage=last, threshold=0.5 * worst, **surplus),
        mh.ECSD("lost", stage=1, threshold=0.8 * now, max_surplus=0.2 * now, max_expected_surplus=0.03 * now),
    ]


def netdes(random, places, scenarios, density=0.3):
    """Arcs are opened first. Then each scenario ships from its sources to its sinks, at its own prices."""
    ring = {(place, (place + 1) % places) for place in range(places)}  # so that every scenario can ship
    arcs = sorted(ring | {arc for arc in permutations(range(places), 2) if random.random() < density})
    amounts = random.integers(10, 60, (scenarios, 2, 3))
    amounts[:, 1] = -random.permuted(amounts[:, 0], axis=1)
    supplies = np.zeros((scenarios, places))
    np.add.at(supplies, (slice(None), random.choice(places, 6, replace=places < 6)), amounts.reshape(-1, 6))
    data = {f"supply{place}": supplies[:, place] for place in range(places)}
    elements, activities, balances = [], [], [{} for _ in range(places)]
    for a, b in arcs:
        arc, flow = f"{a}_{b}", f"flow{a}_{b}"
        data[f"price{arc}"] = random.integers(20, 100, scenarios)
        data[f"room{arc}"] = random.integers(*((180, 200) if (a, b) in ring else (20, 120)), scenarios)
        elements.append(
            mh.Element(f"arc{arc}", "binary", 1, values={"cost": int(random.integers(4000, 16000))})
        )
        activities.append(
            mh.Activity(flow, requires={f"arc{arc}": f"room{arc}"}, values={"cost": f"price{arc}"})
        )
        balances[a][flow], balances[b][flow] = 1, -1
    rows = [row(balance, "==", f"supply{place}") for place, balance in enumerate(balances)]
    tree = mh.Tree([mh.Node("n1")], [1])
    return mh.Problem(tree, elements, mh.Scenarios(data), mh.Operation(activities, rows))

import warnings
from itertools import combinations, pairwise, permutations, product

import numpy as np
import pandas as pd
import pytest

import matheur as mh

EDGES = ["AB", "AC", "AD", "BC", "CD", "CE"]


def tables(edges, groups, **columns):
    return {
        "stations": pd.DataFrame({"station": sorted(set("".join(edges))), "cost": 1}),
        "edges": pd.DataFrame(
            {"edge": edges, "from": [e[0] for e in edges], "to": [e[1] for e in edges], "time": 1, "cost": 1}
            | columns
        ),
        "demand": pd.DataFrame(
            {"origin": a, "destination": b, "demand": 100, "current_time": 2.5} for a, b in groups
        ),
    }


def solve(given, tree=None, **settings):
    problem = mh.transit_problem(tree or mh.tree_from_branching([]), given, **settings)
    return mh.solve(problem, mh.Full(gap=0, n_jobs=1))


def edges_of(stations):
    return ["".join(sorted(pair)) for pair in pairwise(stations)]


@pytest.mark.parametrize(("seed", "tighten"), [(0, True), (1, True), (2, False)])
def test_the_optimum_is_that_of_trying_every_growing_pair_of_lines(seed, tighten):
    random = np.random.default_rng(seed)
    time, price = (dict(zip(EDGES, random.uniform(*span, 6), strict=True)) for span in ((1, 2), (5, 15)))
    groups = list(permutations("ABCDE", 2))
    given = tables(EDGES, groups, time=list(time.values()), cost=[f"{p} * price" for p in price.values()])
    given["stations"]["cost"] = 6
    given["demand"] = given["demand"].assign(
        demand=random.uniform(2, 15, 20), current_time=random.uniform(2, 5, 20)
    )
    given["disruptions"] = pd.DataFrame({"disruption": ["x", "y"], "asset": ["AC", "B"], "probability": 0.1})
    walks = [w for n in range(2, 6) for w in permutations("ABCDE", n) if set(edges_of(w)) <= set(EDGES)]

    def operation(lines, closed):
        line_of = {edge: n for n, line in enumerate(lines) for edge in line if closed not in (edge, *edge)}
        total = 0
        for group in given["demand"].itertuples():
            costs = [1.0]
            for edges in (edges_of(w) for w in walks if (w[0], w[-1]) == (group.origin, group.destination)):
                if set(edges) <= line_of.keys():
                    transfers = sum(line_of[a] != line_of[b] for a, b in pairwise(edges))
                    if transfers <= 1 and sum(map(time.get, edges)) + 0.5 * transfers <= group.current_time:
                        costs.append(0.3 * transfers)
            total += group.demand * min(costs)
        return total

    paths = {frozenset(), *(frozenset(edges_of(walk)) for walk in walks)}
    networks = [(a, b) for a, b in product(paths, repeat=2) if not a & b]
    running = {n: 0.8 * operation(n, None) + 0.1 * (operation(n, "AC") + operation(n, "B")) for n in networks}
    track = {n: sum(price[edge] for edge in n[0] | n[1]) for n in networks}
    served = {n: set("".join(n[0] | n[1])) for n in networks}

    def best(first, early):  # `early` stations are built ahead of their line
        spent = track[first] + 6 * (len(served[first]) + early)
        options = [
            (1.2 * (track[n] - track[first]) + 6 * max(0, len(served[n] - served[first]) - early), n)
            for n in networks
            if first[0] <= n[0] and first[1] <= n[1]
        ]
        later = min(outlay + running[n] for outlay, n in options if outlay <= 30)
        return spent + running[first] + later if spent <= 48 else np.inf

    nodes = [
        mh.Node("now", None, 1, {"budget": 48, "price": 1}),
        mh.Node("later", "now", 1, {"budget": 30, "price": 1.2}),
    ]
    result = solve(
        given, mh.Tree(nodes, [1, 1]), transfer_time=0.5, transfer_cost=0.3, tighten_budgets=tighten
    )
    assert result.objective == pytest.approx(min(best(n, early) for n in networks for early in range(4)))


@pytest.mark.parametrize(
    ("edges", "cost"),
    [
        (["AB", "AC", "AD"], 5 + 100),  # no branch
        (["AB", "BC", "AC"], 5 + 100),  # no ring
        (["AB", "CD"], 3 + 100),  # no gap
        (["AB", "BC", "AC", "DE"], 5 + 200),  # no ring beside the line
    ],
)
@pytest.mark.parametrize("max_rings", [100, 0])
def test_a_line_is_a_path(edges, cost, max_rings, monkeypatch):
    monkeypatch.setattr("matheur.domains.routes.MAX_RINGS", max_rings)
    assert solve(tables(edges, edges), new_lines=1, max_detour=0.5).objective == pytest.approx(cost)


def test_an_existing_line_is_free_and_may_be_extended():
    given = tables(["AB", "BC"], ["AC"], existing_line=["Red", None])
    result = solve(given, new_lines=0, max_transfers=0)
    assert result.objective == pytest.approx(2)
    assert result.plan["track[Red,BC]"].item() == 1


@pytest.mark.parametrize("parameters", [{}, {"budget": 50}])
def test_an_edge_serves_only_after_its_latency(parameters):
    tree = mh.tree_from_branching([1], parameters=parameters)
    assert solve(tables(["AB"], ["AB"], latency=1), tree, tighten_budgets=True).objective == pytest.approx(
        103
    )


def test_the_network_is_described_for_drawing():
    problem = mh.transit_problem(mh.tree_from_branching([]), tables(["AB", "AC", "AD", "EF"], ["AB"]))
    network, elements = problem.metadata["network"], {element.name for element in problem.elements}
    assert len({(round(s["x"], 3), round(s["y"], 3)) for s in network["stations"].values()}) == 6
    assert {part["element"] for part in (*network["stations"].values(), *network["edges"])} <= elements
    assert {edge["line"] for edge in network["edges"]} == {"L1", "L2"}


def test_leaving_out_paths_is_reported():
    with pytest.warns(mh.MatheurWarning, match="raise max_paths"):
        mh.transit_problem(mh.tree_from_branching([]), tables(EDGES, ["AC"]), max_paths=2)


def test_all_acceptable_paths_are_offered_unless_they_are_too_many(monkeypatch):
    def paths(**settings):
        given = tables(["".join(pair) for pair in combinations("ABCDEF", 2)], ["AF"])
        given["demand"]["current_time"] = 1000
        problem = mh.transit_problem(mh.tree_from_branching([]), given, max_transfers=0, **settings)
        return sum(activity.name.startswith("ride") for activity in problem.operation.activities)

    with warnings.catch_warnings(action="error"):
        assert paths() == 1 + 4 + 12 + 24 + 24
    with pytest.warns(mh.MatheurWarning, match="only their 30 quickest paths"):
        assert paths(max_paths=30) == 30
    monkeypatch.setattr("matheur.domains.transit.MAX_ALL_PATHS", 64)
    with pytest.warns(mh.MatheurWarning, match="over 64 acceptable paths.* the bound holds for those alone"):
        assert paths() == 20


def test_a_bound_on_fewer_paths_than_were_asked_for_says_so_after_the_problem_was_stored(
    monkeypatch, tmp_path
):
    monkeypatch.setattr("matheur.domains.transit.MAX_ALL_PATHS", 1)
    monkeypatch.setattr("matheur.domains.transit.FEW_PATHS", 1)
    given = tables(["AB", "BC", "AC"], ["AC"])
    with pytest.warns(mh.MatheurWarning, match="holds for those alone"):
        problem = mh.transit_problem(mh.tree_from_branching([]), given, max_detour=9)
    mh.write_problem(problem, tmp_path / "problem.json")
    with pytest.warns(mh.MatheurWarning, match="holds for those alone"):
        mh.solve(mh.load(tmp_path / "problem.json"), mh.Full(n_jobs=1))


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        (tables(["AB", "BA"], ["AB"]), "row 2, column to: edge 'AB' joins them both ways"),
        (tables(["AB", "AC", "AD"], ["AB"], existing_line="Red"), "must form one path"),
        (tables(["AB"], ["AA"]), "column destination: it must differ from origin"),
    ],
)
def test_faults_are_named(given, fault):
    with pytest.raises(mh.InputError, match=fault):
        solve(given)

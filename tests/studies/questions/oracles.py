"""The answers to the questions about a plan, from the full MIP under the same added row or fixing."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import matheur as mh
from matheur.program.assemble import assemble
from matheur.program.compile import compile_problem

EXACT = mh.Full(gap=1e-8, n_jobs=1)


def loss(problem, fixed=(), stages=None):
    """The optimum, signed to be minimised, with some (kind, name, value) held in some stages."""
    rows = [
        mh.StrategicConstraint(**{kind: {name: 1}}, sense="==", rhs=value, stages=stages)
        for kind, name, value in fixed
    ]
    strategy = replace(problem.strategy, constraints=[*problem.strategy.constraints, *rows])
    result = mh.solve(problem.replace(strategy=strategy), EXACT)
    assert result.status in ("solved", "stopped", "infeasible")
    return np.inf if result.status == "infeasible" else problem.sign(problem.objective) * result.objective


def extremes(result, slack, weights):
    """The least and the most of a weighted sum of the root's levels, by SciPy's own copy of HiGHS."""
    program = compile_problem(result.problem)
    model, names = assemble(program), [element.name for element in result.problem.elements]
    aim = np.array([weights.get(name, 0.0) for name in names]) @ program.level_matrix[: len(names)]
    aim = np.pad(aim, (0, model.width - len(aim)))
    cost = result.objective / program.scale
    rows = [
        LinearConstraint(model.rows.matrix, model.rows.lower, model.rows.upper),
        LinearConstraint(model.cost, ub=cost + slack * abs(cost) - model.offset),
    ]
    rest = {"integrality": model.integer, "bounds": Bounds(model.lower, model.upper), "constraints": rows}
    return [sign * milp(sign * aim, **rest, options={"mip_rel_gap": 1e-9}).fun for sign in (1, -1)]


def on_path(problem, leaf):
    tree = problem.tree
    nodes = [replace(tree.nodes[node], probability=1) for node in tree.paths[tree.index[leaf]]]
    sets = {node.scenarios: problem.scenarios[node.scenarios] for node in nodes}
    return problem.replace(tree=replace(tree, nodes=nodes), scenarios=sets, risk=())


def assert_ranges_agree(result, slack=0.03, gap=1e-7):
    table = mh.ranges(result, slack, gap=gap, n_jobs=1).table.set_index("element")
    for element in result.problem.elements:
        least, most = extremes(result, slack, {element.name: 1})
        row, noise = table.loc[element.name], 1e-4 * max(1, most)
        assert row.least_bound - noise <= least <= row.least + noise
        assert row.most - noise <= most <= row.most_bound + noise
        if gap < 1e-6:
            assert max(row.least - row.least_bound, row.most_bound - row.most) <= 20 * noise


def assert_waiting_agrees(result, gap=1e-7):
    problem, noise = result.problem, 1e-5 * abs(result.objective) + 1e-9
    optimum, table = loss(problem), mh.waiting_cost(result, gap=gap, n_jobs=1).table.set_index("element")
    built = {name for name, level in result.plan.iloc[0].items() if level > 1e-5}
    assert built <= set(table.index)
    for name in built:
        for kind, stages in (("delay", [1]), ("forbid", None)):
            cost = loss(problem, [("level", name, 0)], stages) - optimum
            _assert_holds(table.loc[name, f"{kind}_low"], cost, table.loc[name, f"{kind}_high"], noise, gap)


def assert_regret_agrees(result, gap=1e-7):
    analysis = mh.regret(result, gap=gap, n_jobs=1)
    problem, roots = result.problem, analysis.tables()["plans"].set_index("plan")
    elements = {element.name for element in problem.elements}
    assert roots.loc["this plan", list(result.plan)].tolist() == result.plan.iloc[0].tolist()
    for future, rows in analysis.table.groupby("future"):
        best = loss(path := on_path(problem, future))
        for row in rows.itertuples():
            root = roots.loc[row.plan].dropna().items()
            fixed = [("level" if name in elements else "variables", name, value) for name, value in root]
            regret, noise = loss(path, fixed, [1]) - best, 1e-5 * abs(best) + 1e-9
            _assert_holds(row.regret_low, regret, row.regret_high, noise, gap)
            assert row.regret_low <= row.regret <= row.regret_high


def _assert_holds(low, truth, high, noise, gap):
    assert low - noise <= truth <= high + noise
    if gap < 1e-6:
        assert low == high or high - low <= noise

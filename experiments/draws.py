"""Another draw of a problem's family: its sizes and structure, with other costs, demand and probabilities.

A method that is tuned on one file can be slow on its neighbours, so time it on several draws.

costs          Each cost takes a random factor. Equal costs take the same one, which keeps symmetries such
               as two lines on one corridor, and a budget follows the costs that it sums.
demand         Scenario parameters in right-hand sides take a factor for each scenario and one for each
               series. Node parameters in which siblings differ drift along the tree.
probabilities  Those of each node's children are drawn round their own. A 0 stays 0.

Risk limits stay as they are, so a draw of a tightly limited problem may be infeasible.
"""

import argparse
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

import matheur as mh
from matheur.model.coefficients import parameters_in
from matheur.model.elements import VALUE_FIELDS

SPREAD = 0.1  # the standard deviation of the logarithm of a cost's factor
DEMAND_SHARE = 0.5  # of the spread: several factors meet in one demand
PROBABILITY_SHARE = 2.5  # of the spread: a third then becomes 0.25 to 0.42, two times in three
STEP = re.compile(r"_\d+$|,?\d+\]$")  # load0_17 and load[north,17] are steps of one series


def redraw(problem: mh.Problem, seed: int, spread: float = SPREAD) -> mh.Problem:
    """The draw of this seed. The same problem and seed always give the same draw."""
    random = np.random.default_rng(seed)
    factors = defaultdict(lambda: _factor(random, spread))  # by cost
    elements, strategy = _investment(problem, factors)
    activities = [
        replace(a, values={**a.values, problem.objective: _scaled(cost, factors[_size(cost)])})
        if (cost := a.values.get(problem.objective)) is not None
        else a
        for a in problem.operation.activities
    ]
    demands = {name for row in problem.operation.constraints for name in parameters_in(row.rhs)}
    return problem.replace(
        tree=_tree(problem.tree, random, spread),
        elements=elements,
        strategy=strategy,
        operation=replace(problem.operation, activities=activities),
        scenarios={
            name: _demand(scenarios, demands, random, DEMAND_SHARE * spread)
            for name, scenarios in problem.scenarios.items()
        },
        name=f"{problem.name}, draw {seed}",
    )


def _factor(random, spread, size=None):
    return np.round(random.lognormal(-(spread**2) / 2, spread, size), 4)  # its mean is 1


def _size(cost):
    """Buying and selling at one price must stay at one price, or a draw could be unbounded."""
    if isinstance(cost, tuple):
        return tuple(map(_size, cost))
    return abs(cost) if isinstance(cost, float) else cost


def _scaled(coefficient, factor):
    parts = coefficient if isinstance(coefficient, tuple) else (coefficient,)
    if not isinstance(parts[0], float):
        return (float(factor), *parts)
    return (parts[0] * factor, *parts[1:]) if parts[1:] else parts[0] * factor


def _investment(problem, factors):
    """The elements and the strategic rows."""
    elements, prices = [], {}
    for element in problem.elements:
        price = element.values.get(problem.objective, 0.0)
        factor, changes = factors[_size(price)], {}
        for key in VALUE_FIELDS:
            values = getattr(element, key)
            cost = values.get(problem.objective)
            changes[key] = {f: _scaled(v, factor) if v == cost else v for f, v in values.items()}
        elements.append(replace(element, **changes))
        prices[element.name, price] = _scaled(price, factor)
    rows = [
        replace(row, increase={name: prices.get((name, v), v) for name, v in row.increase.items()})
        for row in problem.strategy.constraints
    ]
    return elements, replace(problem.strategy, constraints=rows)


def _demand(scenarios, demands, random, spread):
    values = scenarios.values.copy()
    chosen = [k for k, name in enumerate(scenarios.parameters) if name in demands and _amount(values[..., k])]
    if not chosen:
        return scenarios
    values[..., chosen] *= _factor(random, spread, (len(scenarios), 1, 1))
    if not (values[..., chosen] < 0).any():  # supplies and demands of both signs must still cancel
        series = defaultdict(lambda: _factor(random, spread))
        values[..., chosen] *= [series[STEP.sub("", scenarios.parameters[k])] for k in chosen]
    return mh.Scenarios(
        dict(zip(scenarios.parameters, np.moveaxis(values, 2, 0), strict=True)),
        scenarios.probabilities,
        periods=scenarios.periods,
        labels=scenarios.labels,
        probability_tolerance=scenarios.probability_tolerance,
    )


def _amount(values):
    """Whether these are amounts, rather than switches."""
    return not np.isin(values, (-1, 0, 1)).all()


def _tree(tree, random, spread):
    seen, among_siblings = defaultdict(list), defaultdict(set)
    for node in tree.nodes:
        for name, value in node.parameters.items():
            seen[name].append(value)
            among_siblings[name, node.parent].add(value)
    differing = {name for (name, _), values in among_siblings.items() if len(values) > 1}
    uncertain = [name for name in seen if name in differing and _amount(seen[name])]

    drift = _factor(random, DEMAND_SHARE * spread, (len(tree.nodes), len(uncertain)))
    chances = _factor(random, PROBABILITY_SHARE * spread, len(tree.nodes))
    chances *= [node.probability for node in tree.nodes]
    chances /= np.bincount(tree.parent + 1, chances)[tree.parent + 1]
    nodes = []
    for node, path, chance in zip(tree.nodes, tree.paths, chances, strict=True):
        moved = dict(zip(uncertain, drift[list(path[1:])].prod(axis=0), strict=True))
        parameters = {name: value * moved.get(name, 1) for name, value in node.parameters.items()}
        nodes.append(replace(node, probability=chance, parameters=parameters))
    return replace(tree, nodes=nodes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("source", help="a problem file, or any other source")
    parser.add_argument("file", type=Path, help="the problem file to write")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--spread", type=float, default=SPREAD)
    arguments = parser.parse_args()
    if arguments.file.exists():
        parser.error(f"{arguments.file} exists; choose another name")
    mh.write_problem(redraw(mh.load(arguments.source), arguments.seed, arguments.spread), arguments.file)

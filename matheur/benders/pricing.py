"""Hold many scenarios to their node's targets by prices (Dantzig and Wolfe, 1960), steadied by a box.

At given prices the scenarios are solved apart, for their cost plus their priced outputs. That sum, less the
priced targets, is a Lagrangean bound whatever the prices are. A small LP mixes the operations that were
found so that they meet the targets, and its duals are the next prices.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from matheur.benders.scenario_lp import Limits, ScenarioLP
from matheur.engine.highs import Solver, Verdict
from matheur.model.fields import Floats
from matheur.program.block import indicator
from matheur.program.linear import LinearModel, Rows

MAX_ROUNDS = 60
FIRST_BOX = 0.15  # around the guess, relative to it


@dataclass(frozen=True, eq=False)
class Priced:
    """The prices with the best bound and their duals, and the best mix of all operations seen."""

    prices: Floats
    duals: Floats  # scenario x row
    outputs: Floats
    columns: Floats  # scenario x column


def price_targets(
    lp: ScenarioLP, links: Floats, penalties: Floats, guess: Floats, tolerance: float, operate: bool
) -> Priced | Verdict:
    """Minimise the expected cost plus the penalties for missing the targets, to a relative `tolerance`."""
    block = lp.block
    weights, targets = block.probabilities, links[block.links - block.targets :]
    floor = np.where(block.exact_target, -penalties, 0.0)
    limits = lp.layout.limits(block.rhs.times(links))
    bases: list[Any] = [None] * block.scenarios
    prices = np.clip(guess, floor, penalties)
    radius = np.where(prices != 0, FIRST_BOX * np.abs(prices), 1e-3 * penalties)
    operations, outputs = [], []
    best_bound, best_prices, best_duals = -np.inf, prices, np.empty(0)
    for _ in range(MAX_ROUNDS):
        found = _operate(lp, limits, prices, bases)
        if isinstance(found, str):
            return found
        outputs.append(block.outputs.times(found[0]))
        operations.append(found[0] if operate else found[0][:, :0])
        expected = weights @ outputs[-1]
        if (bound := expected[0] + prices @ (expected[1:] - targets)) > best_bound:
            best_bound, best_prices, best_duals = bound, prices, found[1]

        lowest, highest = np.maximum(floor, best_prices - radius), np.minimum(penalties, best_prices + radius)
        mix, prices = _best_mix(np.array(outputs), weights, targets, lowest, highest, lp)
        reached = np.einsum("s,rs,rso->o", weights, mix, outputs)
        excess = reached[1:] - targets
        missed = np.abs(excess) > 1e-9 * np.maximum(1, np.abs(targets))
        boxed = missed & np.where(excess > 0, highest < penalties, lowest > floor)
        radius = np.where(boxed, 3 * radius, radius)
        value = reached[0] + np.maximum(penalties * excess, floor * excess).sum()
        # A plan must meet the targets if it can. A cut is sound at any prices.
        if value - best_bound <= tolerance * max(abs(value), 1e-6) and not (
            operate and (boxed & (excess > 0)).any()
        ):
            break
    return Priced(best_prices, best_duals, reached, np.einsum("rs,rsc->sc", mix, operations))


def _operate(
    lp: ScenarioLP, limits: Limits, prices: Floats, bases: list[Any]
) -> tuple[Floats, Floats] | Verdict:
    """Each scenario's cheapest operation at these prices, and its duals."""
    block = lp.block
    costs = block.outputs.transposed_times(
        np.append(1.0, prices)[None], np.zeros(block.scenarios, dtype=np.int64)
    )
    columns, reduced_costs, row_duals = (
        np.empty_like(costs),
        np.empty_like(costs),
        np.empty_like(limits.sides),
    )
    for scenario in range(block.scenarios):
        if (verdict := lp.solve(scenario, limits, scenario, costs[scenario], bases[scenario])) != "optimal":
            return verdict
        assert lp.solver is not None
        bases[scenario], columns[scenario] = lp.solver.basis(), lp.solver.primal()
        row_duals[scenario], reduced_costs[scenario] = lp.solver.dual()
    return columns, lp.layout.duals(limits, row_duals, reduced_costs)


def _best_mix(
    outputs: Floats, weights: Floats, targets: Floats, lowest: Floats, highest: Floats, lp: ScenarioLP
) -> tuple[Floats, Floats]:
    """Each scenario's best convex mix of its operations so far (round x scenario), and the next prices."""
    rounds, scenarios, _ = outputs.shape
    # Measured from the last round, so that the rows hold small differences and not large totals.
    shifts = ((outputs - outputs[-1]) * weights[:, None]).reshape(rounds * scenarios, -1)
    identity = sparse.eye_array(len(targets))
    matrix = sparse.block_array(
        [
            [sparse.csr_array(-shifts[:, 1:].T), identity, -identity],
            [indicator(np.tile(np.arange(scenarios), rounds), scenarios), None, None],
        ],
        format="csr",
    )
    sides = np.append(weights @ outputs[-1, :, 1:] - targets, np.ones(scenarios))
    cost = np.concatenate([shifts[:, 0], highest, -lowest])
    zeros = np.zeros(len(cost))
    solver = Solver(
        LinearModel(cost, zeros, zeros + np.inf, zeros > 0, Rows(matrix, sides, sides)), {"presolve": "off"}
    )
    solver.solve_lp(lp.deadline)
    mix = np.maximum(0, solver.primal()[: len(shifts)].reshape(rounds, scenarios))
    return mix / mix.sum(axis=0), np.clip(solver.dual()[0][: len(targets)], lowest, highest)

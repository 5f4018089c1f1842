"""Risk figures, computed from the functions' values and never from a model's slack variables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from matheur.model.fields import Floats
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.model.risk import TSD, CVaR, RiskProfile, over_paths
from matheur.verification.outcomes import Distribution, Outcomes
from matheur.verification.rows import TOLERANCE, allowance


@dataclass(frozen=True)
class Figure:
    """One figure of a risk profile. `node` is None over paths, and `worst` is an outcome's position."""

    profile: RiskProfile
    node: int | None
    name: str
    value: float
    limit: float | None
    met: bool
    worst: int | None = None


@dataclass(frozen=True)
class ObjectiveTerm:
    """What a CVaR adds to the objective, before its node's probability. Over paths, the node is the root."""

    node: int
    function: str
    value: float


def value_at_risk(losses: Floats, probabilities: Floats, level: float) -> float:
    """The least loss that is exceeded with a probability of at most `1 - level`."""
    possible = probabilities > 0
    order = np.argsort(-losses[possible])
    tail = int(np.searchsorted(np.cumsum(probabilities[possible][order]), 1 - level + 1e-12))
    return float(losses[possible][order[min(tail, len(order) - 1)]])


def conditional_value_at_risk(losses: Floats, probabilities: Floats, level: float) -> float:
    """Rockafellar and Uryasev's minimum, which the value at risk attains."""
    edge = value_at_risk(losses, probabilities, level)
    return float(edge + probabilities @ np.maximum(losses - edge, 0) / min(1 - level, probabilities.sum()))


def statistics(outcomes: Distribution, sign: int, level: float) -> dict[str, float]:
    """Figures in the function's own units. The bad tail is high for a `sign` of 1, and low for -1."""
    values, probabilities = outcomes.values, outcomes.probabilities
    mean = probabilities @ values
    return {
        "mean": mean,
        "deviation": np.sqrt(probabilities @ (values - mean) ** 2),
        "worst": sign * (sign * values)[probabilities > 0].max(),
        "VaR": sign * value_at_risk(sign * values, probabilities, level),
        "CVaR": sign * conditional_value_at_risk(sign * values, probabilities, level),
    }


def profile_figures(problem: Problem, outcomes: Outcomes) -> Iterator[Figure]:
    """Each profile's figures beside its limits, at each node that it addresses."""
    for profile in problem.risk:
        sign = problem.sign(profile.function)
        for node in [None] if over_paths(profile) else problem.nodes_of(profile).tolist():
            if node is None:
                seen = outcomes.over_paths(problem, profile.function, profile.stage or 0)
            else:
                seen = outcomes.over_scenarios(problem, profile.function, node)
            losses, weights = sign * seen.values, seen.probabilities
            if isinstance(profile, CVaR):
                limit = profile.limit
                lowered = losses - allowance(losses, seen.largest_terms, limit or 0)
                met = (
                    limit is None
                    or conditional_value_at_risk(lowered, weights, profile.level) <= sign * limit
                )
                value = sign * conditional_value_at_risk(losses, weights, profile.level)
                yield Figure(profile, node, "CVaR", value, limit, met)
                continue
            surplus = np.maximum(losses - sign * profile.threshold, 0)
            # Optima often sit exactly on a threshold, so only what exceeds the tolerance counts.
            certain = np.maximum(surplus - allowance(losses, seen.largest_terms, profile.threshold), 0)
            chance = float(weights @ (certain > 0))
            most = profile.max_probability if isinstance(profile, TSD) else None
            yield Figure(
                profile, node, "probability", chance, most, most is None or chance <= most + TOLERANCE
            )
            most, floor = profile.max_expected_surplus, magnitudes(problem).prices[profile.function].floor
            met = bool(weights @ certain <= most + allowance(most, floor))
            yield Figure(profile, node, "expected surplus", float(weights @ surplus), most, met)
            most, worst = profile.max_surplus, int(surplus.argmax())
            met = bool(certain.max() <= most + allowance(most, floor))
            yield Figure(profile, node, "largest surplus", float(surplus[worst]), most, met, worst)


def objective_terms(problem: Problem, outcomes: Outcomes) -> Iterator[ObjectiveTerm]:
    for figure in profile_figures(problem, outcomes):
        if isinstance(profile := figure.profile, CVaR) and profile.weight:
            sign = problem.sign(problem.objective) * problem.sign(profile.function)
            yield ObjectiveTerm(figure.node or 0, profile.function, sign * profile.weight * figure.value)

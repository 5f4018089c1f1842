"""Which activities are penalties, and how much of each a solution takes.

A penalty is known by the words that the field has for it, by `metadata["penalties"]`, or by a price far
above that of every other way to meet a row.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from itertools import compress

import numpy as np

from matheur.model.coefficient_graph import Sampler
from matheur.model.fields import Floats
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.model.stand_ins import unlimited
from matheur.model.times import step_of
from matheur.presentation.free import free_elements
from matheur.presentation.labels import energy_unit, unit_of
from matheur.presentation.reliance.dispatch import Dispatch, NodeDispatch
from matheur.verification.timeline import period_weights

STEEP = 10.0  # times the dearest ordinary price, that of capacity included
FAINT, NOTICEABLE = 0.01, 1e-4  # so far below noise, an amount still counts at this share of the objective
SHEDDING = "shedding load"
_LOAD = re.compile(r"\b(shed|shedding|lost load|voll)\b")
_WORDS = re.compile(
    r"\b(unserved|unmet|shortfall|shortage|deficit|backlog|penalty|lost (sales?|demand|passengers))\b|"
    r"^lost$"
)
_INDEX = re.compile(r"(?<=\D)(\[.*|[_.]?\d[\d_.]*)$", re.DOTALL)  # as in shed[north,3] and shed0_3
# The ready models' functions, and their activities that have none.
_FUNCTIONS = {"unserved": SHEDDING, "lost_sales": "losing sales", "lost_passengers": "losing passengers"}
_ENERGY = {"shortfall": "falling short of reserve", "surplus": "dumping surplus at a price"}


@dataclass(eq=False)
class Penalty:
    """Activities of one kind, and what a solution takes of them."""

    action: str  # as in "the plan leans on ..."
    function: str | None  # that measures them, if one does
    columns: list[int] = field(default_factory=list)
    unit: str = ""
    amounts: dict[int, float] = field(default_factory=dict)  # by node: expected, and never discounted
    cost: float = 0.0  # expected, as the objective counts it
    peak: tuple[float, int, int, int, str] = (0.0, 0, 0, 0, "")  # amount, node, scenario, period, activity

    def take(self, own: NodeDispatch) -> list[tuple[str, int, int]]:
        """Add a node's. Returns where it is paid: activity, scenario and period."""
        whole, probabilities = own.whole, own.scenarios.probabilities
        problem, stage = whole.problem, whole.problem.tree.stage[own.node]
        weights = problem.tree.weight[own.node] * probabilities[:, None]
        plain, discounted = (weights * period_weights(problem, stage, d) for d in (False, True))
        shares = own.values[:, :, self.columns] / whole.noise[self.columns] * (weights[..., None] > 0)
        places = []
        for position in np.flatnonzero((shares > FAINT).any(axis=(0, 1))).tolist():
            activity, share = whole.activities[self.columns[position]], shares[:, :, position]
            costs = (
                discounted * own.activity(activity.name) * own(activity.values.get(problem.objective, 0.0))
            )
            is_paid = (share > 1) | ((share > FAINT) & (np.abs(costs) > NOTICEABLE * whole.objective))
            if not is_paid.any():
                continue
            taken = own.activity(activity.name) * is_paid
            amounts = taken * self._measure(own, self.columns[position])
            self.amounts[own.node] = self.amounts.get(own.node, 0.0) + (plain * amounts).sum()
            self.cost += costs[is_paid].sum()
            scenario, period = divmod(int(amounts.argmax()), amounts.shape[1])
            if amounts.max() > self.peak[0]:
                self.peak = amounts.max(), own.node, scenario, period, activity.name
            places += [(activity.name, s, t) for s, t in np.argwhere(amounts > 0).tolist()]
        return places

    def _measure(self, own: NodeDispatch, column: int) -> Floats | float:
        """The physical amount in 1 of an activity. This also settles the unit."""
        problem, activity = own.whole.problem, own.whole.activities[column]
        if self.function is not None:
            self.unit = unit_of(problem, self.function)
            return own(activity.values[self.function])
        steps, step = problem.metadata.numbers("energy", "step_weights"), step_of(activity.name)
        hours = _snapshot_hours(problem, own.node)
        if step is not None and step < len(steps):
            self.unit = energy_unit(unit_of(problem, "capacity"))
            return steps[step]
        if hours and (rows := own.whole.rows_of[activity.name]):
            # A generator's sign turns its own unit, often kW, into its bus's.
            self.unit = energy_unit(unit_of(problem, "capacity"))
            balance = next((row for row in rows if row.name.endswith("balance")), rows[0])
            return np.array(hours) * np.abs(own(balance.activities[activity.name]))
        return 1.0


def _snapshot_hours(problem: Problem, node: int) -> list[float]:
    hours = problem.metadata.numbers("times", "hours", str(problem.tree.stage[node]))
    return hours if len(hours) in (1, problem.scenarios_at(node).periods) else []


def is_ready_model(problem: Problem) -> bool:
    """Whether tables state it, so that all its names are ours but for what stands in brackets."""
    return "understood" in problem.metadata and "pypsa" not in problem.metadata


@cache
def words_of(name: str) -> str:
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def penalties_of(dispatch: Dispatch) -> list[Penalty]:
    problem, found = dispatch.problem, dict[str, Penalty]()
    declared, sample = set(problem.metadata.names("penalties")), Sampler(problem)
    measures = {
        function: _FUNCTIONS.get(function) or f"the penalty on {function!r}"
        for function in problem.functions
        if function != problem.objective and (_WORDS.match(own := words_of(function)) or _LOAD.match(own))
    }
    is_ready, is_network = is_ready_model(problem), "pypsa" in problem.metadata
    steep = set() if is_ready else _steep(dispatch, sample)

    @cache
    def action_of(stem: str) -> str | None:
        if "energy" in problem.metadata:
            return _ENERGY.get(stem)
        if _LOAD.search(words := words_of(stem)):
            return SHEDDING
        return f"the penalty on {stem!r}" if _WORDS.search(words) else None

    for column, activity in enumerate(dispatch.activities):
        stem = activity.name if is_network else _INDEX.sub("", activity.name)
        function = next((own for own in activity.values if own in measures), None)
        action = action_of(stem)
        if function is not None:
            action = measures[function]
        elif activity.name in declared:
            action = SHEDDING if is_network else f"the penalty on {stem!r}"
        elif action is None and column in steep:
            action = f"the steep price of {stem!r}"
        elif action is None or _price(problem, sample, column) <= 0:
            continue
        found.setdefault(f"{action} {function}", Penalty(action, function)).columns.append(column)
    return list(found.values())


def _price(problem: Problem, sample: Sampler, column: int) -> float:
    price = problem.operation.activities[column].values.get(problem.objective, 0.0)
    return problem.sign(problem.objective) * sample.signed(price, True)


def _steep(dispatch: Dispatch, sample: Sampler) -> set[int]:
    """The activities that can meet one row all alone, and cost far more than anything else of such a size."""
    problem, sizes = dispatch.problem, magnitudes(dispatch.problem).activities
    carried = {name for row in problem.operation.constraints for name in row.previous}
    endless = free_elements(problem) & unlimited(problem)  # such capacity holds nothing back
    free = {element.name for element in compress(problem.elements, endless)}
    ordinary, slacks = _dearest_capacity(problem, sample), {}
    for column, activity in enumerate(dispatch.activities):
        if not (price := _price(problem, sample, column)):
            continue
        own = [
            row
            for row in dispatch.rows_of[activity.name]
            if not (row.capacity and free >= row.capacity.keys())
        ]
        term = abs(price) * sizes[column]
        is_slack = price > 0 and len(own) == len(activity.values) == 1 and free >= activity.requires.keys()
        if is_slack and activity.upper is not None:
            most = sample(activity.upper, True)[0] * sample(own[0].activities[activity.name], True)[0]
            is_slack = most >= sample(own[0].rhs, True)[0] * (1 - 1e-9)
        if is_slack and activity.name not in carried and activity.lower == 0:
            slacks[column] = term
        else:
            ordinary = max(ordinary, term)
    for term in sorted(slacks.values()):
        ordinary = max(ordinary, term) if not ordinary or term <= STEEP * ordinary else ordinary
    return {column for column, term in slacks.items() if term > ordinary}


def _dearest_capacity(problem: Problem, sample: Sampler) -> float:
    """The most that a typical use of an element costs in one period, if it bears its share of the price."""
    sizes, uses, dearest = magnitudes(problem), defaultdict(list), 0.0
    for activity, size in zip(problem.operation.activities, sizes.activities, strict=True):
        for name in activity.requires:
            uses[name].append(size)
    for row, size in zip(problem.operation.constraints, sizes.constraints, strict=True):
        for name in row.capacity:
            uses[name].append(size)
    for element, capacity in zip(problem.elements, sizes.capacities, strict=True):
        once, upkeep = (
            sample(v.get(problem.objective, 0.0), False)[0] for v in (element.values, element.upkeep)
        )
        level = max([capacity, *uses[element.name]]) / (element.capacity_per_level or 1.0)
        dearest = max(
            dearest, level * (once / sum(problem.tree.periods) + upkeep) / (len(uses[element.name]) or 1)
        )
    return dearest

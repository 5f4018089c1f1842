"""A plan as a planner asks about it: what is built now, what later, and on what that depends."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matheur.model.coefficients import evaluate
from matheur.model.discounting import quantities
from matheur.model.fields import Flags, Floats
from matheur.model.problem import Problem
from matheur.presentation.free import free_elements
from matheur.presentation.labels import (
    auxiliary,
    build_years,
    element_units,
    places,
    retirements,
    standing,
    technologies,
    unit_of,
)
from matheur.verification.rows import TOLERANCE
from matheur.verification.timeline import Timeline

INVESTMENT = "investment"  # the function that holds the sums paid, where a problem has it
MAX_SINGLE = 8  # elements that are shown one by one; more go by technology


@dataclass(frozen=True)
class Group:
    """One element, or those of one technology and unit."""

    name: str
    unit: str
    members: list[int]

    def total(self, by_element: Floats) -> Floats:
        return np.asarray(by_element[..., self.members].sum(axis=-1))


class Decisions:
    """A plan's increases as amounts and as money. Arrays are node x element.

    They hold what is really built there: not what stands already, not what is `free`, and not what the root
    decides for a later year, which is `scheduled`.
    """

    def __init__(self, problem: Problem, levels: Floats) -> None:
        self.problem, self.tree, self.timeline = problem, problem.tree, Timeline(problem, levels)
        self.sizes = np.array([element.capacity_per_level or 1.0 for element in problem.elements])
        self.units, self.places = element_units(problem), places(problem)
        self.technologies, self.standing = technologies(problem), np.array(standing(problem))
        self.free, self.years = free_elements(problem), np.array(build_years(problem), dtype=int)
        closed = retirements(problem)
        self.retires = np.array([element.name in closed for element in problem.elements], dtype=bool)
        new = self._beyond_standing(self.timeline.increases) * ~self.free
        self.scheduled = new[0] * self.sizes * (self.years > 0)
        self.increases = new * (self.years == 0)
        self.added = self.increases * self.sizes

    def _beyond_standing(self, increases: Floats) -> Floats:
        """The first increases on each path only keep what stands."""
        stands, new = self.standing / self.sizes, increases.copy()
        for node, path in enumerate(self.tree.paths if stands.any() else ()):
            new[node] -= np.maximum(stands - increases[list(path[:-1])].sum(axis=0), 0)
        return np.where(new > TOLERANCE * np.maximum(stands, 1), new, 0.0)

    @property
    def annuities(self) -> bool:
        """Whether capacity is paid for year by year, as in PyPSA, so that its price is a present value."""
        return "pypsa" in self.problem.metadata

    @cached_property
    def investment(self) -> Floats:
        """What is paid for each increase when it is made, before salvage."""
        problem, spent = self.problem, np.zeros_like(self.added)
        is_money = problem.objective not in quantities(problem)
        for node, column in np.argwhere(self.increases * ~self.retires).tolist():
            element, parameters = problem.elements[column], self.tree.nodes[node].parameters
            stated = INVESTMENT in {*element.values, *element.fixed_charge} or not is_money
            function = INVESTMENT if stated else problem.objective
            price = evaluate(element.values.get(function, 0.0), parameters)
            charge = evaluate(element.fixed_charge.get(function, 0.0), parameters)
            spent[node, column] = problem.sign(function) * (price * self.increases[node, column] + charge)
        if self.annuities:  # their prices are stated to be taken at the stage's mean discount
            spent *= np.array(self.tree.discount)[self.timeline.start - 1, None]
        return spent + 0.0

    @property
    def money(self) -> str:
        """The unit of `investment`."""
        problem = self.problem
        return unit_of(problem, INVESTMENT if INVESTMENT in problem.functions else problem.objective)

    @cached_property
    def groups(self) -> list[Group]:
        """All that is ever built, the largest expected investment first."""
        return self.grouped(self.added.any(axis=0), self.tree.weight @ self.investment)

    def grouped(self, chosen: Flags, importance: Floats, most: int = MAX_SINGLE) -> list[Group]:
        """The chosen elements, singly if there are at most so many, and else by technology."""
        single = np.count_nonzero(chosen) <= most
        names = [element.name for element in self.problem.elements] if single else self.technologies
        members = defaultdict(list)
        for column in np.flatnonzero(chosen).tolist():
            members[names[column], self.units[column]].append(column)
        groups = [Group(name, unit, own) for (name, unit), own in members.items()]
        return sorted(groups, key=lambda group: -float(group.total(importance)))

    def over_stages(self, group: Group, stages: range) -> Floats:
        """What a group gains in these stages, on each path through them."""
        ends = np.flatnonzero(self.tree.stage == stages[-1])
        paths = np.array([self.tree.paths[node][stages[0] - 1 :] for node in ends])
        return np.asarray(group.total(self.added)[paths].sum(axis=1))

    @cached_property
    def uncertain(self) -> dict[str, Floats]:
        """The parameters in which some siblings differ, by node. Of two equal ones, the first is kept."""
        nodes, found = self.tree.nodes, dict[bytes, tuple[str, Floats]]()
        hidden = auxiliary(self.problem, "parameters")
        for name in dict.fromkeys(name for node in nodes for name in node.parameters if name not in hidden):
            values = np.array([node.parameters.get(name, np.nan) for node in nodes])
            if self._among_siblings(values).any():
                found.setdefault(values.tobytes(), (name, values))
        return dict(found.values())

    def news(self, node: int) -> dict[str, float]:
        """What sets a node apart from its siblings: its values of the parameters in which they differ."""
        own, siblings = self.tree.nodes[node].parameters, self.tree.parent == self.tree.parent[node]
        return {
            name: own[name]
            for name, values in self.uncertain.items()
            if name in own and (values[siblings] != own[name]).any()
        }

    def _among_siblings(self, values: Floats) -> Floats:
        """Each node's value less the mean of its family. It is 0 in a family in which one is missing."""
        family = self.tree.parent + 1
        means = (np.bincount(family, values) / np.bincount(family))[family]
        apart = np.nan_to_num(values - means)
        return np.where(np.abs(apart) > TOLERANCE * np.abs(means), apart, 0.0)

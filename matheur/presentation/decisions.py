"""A plan as a planner asks about it: what is built now, what later, and on what that depends."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from matheur.model.coefficients import evaluate
from matheur.model.fields import Flags, Floats
from matheur.model.problem import Problem
from matheur.presentation.labels import auxiliary, element_units, places, standing, technologies
from matheur.verification.rows import TOLERANCE
from matheur.verification.timeline import Timeline

MAX_SINGLE = 8  # elements that are shown one by one; more go by technology
STRONG = 0.6  # the least correlation at which a parameter is named as going with a decision
TIE = 0.02  # parameters whose correlations are this close cannot be told apart


@dataclass(frozen=True)
class Group:
    """One element, or those of one technology and unit."""

    name: str
    unit: str
    members: list[int]

    def total(self, by_element: Floats) -> Floats:
        return np.asarray(by_element[..., self.members].sum(axis=-1))


class Decisions:
    """A plan's increases as amounts and as money. Arrays are node x element."""

    def __init__(self, problem: Problem, levels: Floats) -> None:
        self.problem, self.tree, self.timeline = problem, problem.tree, Timeline(problem, levels)
        self.increases = np.where(self.timeline.increases > TOLERANCE, self.timeline.increases, 0.0)
        self.sizes = np.array([element.capacity_per_level or 1.0 for element in problem.elements])
        self.added = self.increases * self.sizes
        self.units, self.places = element_units(problem), places(problem)
        self.technologies, self.standing = technologies(problem), np.array(standing(problem))

    @cached_property
    def investment(self) -> Floats:
        """What each increase costs in the objective when it is made: undiscounted, and before salvage."""
        problem, spent = self.problem, np.zeros_like(self.added)
        for node, column in np.argwhere(self.increases).tolist():
            element, parameters = problem.elements[column], self.tree.nodes[node].parameters
            price = evaluate(element.values.get(problem.objective, 0.0), parameters)
            charge = evaluate(element.fixed_charge.get(problem.objective, 0.0), parameters)
            spent[node, column] = price * self.increases[node, column] + charge
        return problem.sign(problem.objective) * spent + 0.0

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

    def drivers(self, group: Group) -> Sequence[tuple[str, int]] | None:
        """The parameters that go best with building more of a group, and 1 or -1 for high or low values.

        Only siblings are compared, since they share their past. This is a correlation, and shows no cause.
        None means that all siblings build as much.
        """
        built = self._among_siblings(group.total(self.added))
        if not built.any():
            return None
        family, correlations = self.tree.parent + 1, {}
        weights = np.sqrt(np.bincount(family, built**2))  # families that differ more count for more
        for name, values in self.uncertain.items():
            seen = self._among_siblings(values)
            spreads = np.sqrt(np.bincount(family, seen**2))[family]
            correlations[name] = float(built @ (seen / np.where(spreads > 0, spreads, 1)) / weights.sum())
        least = max(STRONG, max(map(abs, correlations.values()), default=0) - TIE)
        return [(name, 1 if r > 0 else -1) for name, r in correlations.items() if abs(r) >= least]

    def alike(self, group: Group) -> bool:
        """Whether siblings build the same of each member."""
        return not any(self._among_siblings(self.added[:, member]).any() for member in group.members)

    def _among_siblings(self, values: Floats) -> Floats:
        """Each node's value less the mean of its family. It is 0 in a family in which one is missing."""
        family = self.tree.parent + 1
        means = (np.bincount(family, values) / np.bincount(family))[family]
        apart = np.nan_to_num(values - means)
        return np.where(np.abs(apart) > TOLERANCE * np.abs(means), apart, 0.0)

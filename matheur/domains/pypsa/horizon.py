"""Laying a network's snapshots over a strategic tree, and the factors by which its nodes scale the data.

A *period* of the problem is one snapshot, and every stage is a graph stage. Without investment periods each
stage runs through all snapshots: its values count once for each of its years, at their mean discount.
With them, stage k runs through the snapshots of the k-th.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from matheur.domains.pypsa.assets import Asset, NetworkData
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.errors import InputError, warn
from matheur.formats.tables.parameters import values_in
from matheur.model.builders.trees import ROOT
from matheur.model.coefficients import parameter_name
from matheur.model.corrections import corrects
from matheur.model.fields import CALENDAR_YEARS, unknown, whole
from matheur.model.tree import Node, Tree

# A node's parameter -> the components that it scales.
FACTORS = {
    "demand": ("Load",),
    "capital_cost": tuple(NOMINAL),
    "marginal_cost": ("Generator", "Link", "Process", "StorageUnit", "Store"),
    "cap": ("GlobalConstraint",),
}
USUAL_FACTORS = (0.1, 20.0)  # beyond them, a rate or a price has probably been given in a factor's place
_STOOD_THROUGHOUT = "a network's assets stood in every stage, whatever their build_year and lifetime"


def factors_of(kind: str, asset: Asset, given: Collection[str]) -> tuple[str, ...]:
    """Those of the `given` parameters that scale an asset."""
    return tuple(name for name in _spellings(kind, asset) if name in given) if given else ()


def _spellings(kind: str, asset: Asset) -> Iterator[str]:
    yield kind
    keys = [asset.name, asset.carrier, *([asset.bus()] if kind == "demand" else [])]
    yield from (parameter_name(kind, key) for key in dict.fromkeys(keys) if key)


class Horizon:
    """The stages, with their snapshots, their first years and their weights in the objective."""

    def __init__(self, data: NetworkData, tree: Tree | None, first_year: int | None = None) -> None:
        if tree is not None and not isinstance(tree, Tree):
            raise InputError(f"tree is a {type(tree).__name__}; give a Tree, as from tree_from_branching")
        self.data, self.given = data, tree or Tree([Node(ROOT)], [1])
        self.stages = len(self.given.periods)
        self.by_period = bool(data.periods) and self.stages > 1
        self.parameters = values_in(self.given)
        self._check_parameters()
        self.snapshots = [np.arange(data.shape[1])] * self.stages
        self.sets = list(map(str, data.periods)) if self.by_period else ["all"] * self.stages
        self.years = np.cumsum([0, *self.given.periods[:-1]])
        self.weights = np.array([self._weight(stage) for stage in range(1, self.stages + 1)])
        self.lengths = np.array(self.given.periods, dtype=float)
        if data.periods:
            self._check_periods()
            self.weights = self.lengths = np.ones(self.stages)
        self.discount = self.weights / self.lengths
        if self.by_period:
            self.snapshots = [np.flatnonzero(data.period_of[0] == k) for k in range(self.stages)]
        self.first_year = None if first_year is None else self._date(first_year)

    def factors(self, kind: str, asset: Asset) -> tuple[str, ...]:
        return factors_of(kind, asset, self.parameters)

    def stages_at(self, period: int | None) -> list[int] | None:
        """Where to state a row on the capacities of an investment period, or of all. None is everywhere."""
        if not self.by_period:
            return None
        return [self.stages if period is None else period + 1]

    def tree(self) -> Tree:
        nodes: dict[str | None, Node] = {}
        for node in self.given.nodes:
            inherited = nodes[node.parent].parameters if node.parent else dict.fromkeys(self.parameters, 1.0)
            nodes[node.name] = replace(node, parameters={**inherited, **node.parameters})
        lengths = [len(snapshots) for snapshots in self.snapshots]
        return Tree(
            list(nodes.values()),
            lengths,
            graph_stages=self.stages,
            discount=np.repeat(self.discount, lengths).tolist(),
            probability_tolerance=self.given.probability_tolerance,
        )

    def _date(self, given: int) -> int:
        """Let the assets come and go by the calendar, unless investment periods see to that."""
        data, first = self.data, whole(given, "first_year", CALENDAR_YEARS[0], CALENDAR_YEARS[-1])
        if data.periods and first != data.periods[0]:
            raise InputError(
                f"the network's investment periods give the years, from {data.periods[0]}; "
                "leave out first_year"
            )
        years, assets = first + self.years, [] if data.periods else data.assets(*NOMINAL)
        if not all(asset.stands_in(years).all() for asset in assets) and corrects(_STOOD_THROUGHOUT):
            data.stage_years = years
        return first

    def _weight(self, stage: int) -> float:
        factors = [self.given.discount[year - 1] for year in self.given.periods_of(stage)]
        return sum(factors) if self.given.discounting == "period" else factors[0] * len(factors)

    def _check_periods(self) -> None:
        tree, periods = self.given, self.data.periods
        if self.stages not in (1, len(periods)):
            raise InputError(
                f"the tree has {self.stages} stages, and the network {len(periods)} investment periods; "
                "give the tree a stage for each"
            )
        years = self.data.period_weights("years").tolist()
        if set(tree.discount) != {1.0} or (set(tree.periods) != {1} and list(tree.periods) != years):
            raise InputError(
                "the network's investment_period_weightings give the stages' lengths and discounting; "
                "give the tree no discount, and periods of 1"
            )

    def _check_parameters(self) -> None:
        for node in self.given.nodes:
            if node.scenarios is not None:
                raise InputError(f"node {node.name!r} names a scenario set; give scenarios as `weather`")
        if not self.parameters:
            return
        known = dict.fromkeys(FACTORS)
        for kind, components in FACTORS.items():
            known |= {name: None for a in self.data.assets(*components) for name in _spellings(kind, a)}
        if strays := [name for name in self.parameters if name not in known]:
            raise InputError(*(f"tree: {unknown('parameter', name, known)}" for name in strays))
        for node in self.given.nodes:
            for name, value in node.parameters.items():
                if value < 0 and not name.startswith("cap[") and name != "cap":
                    raise InputError(f"node {node.name!r}: {name} is {value:g}; give a factor of at least 0")
        for name in self.parameters:
            self._doubt_factor(name)

    def scaled_by(self, name: str) -> list[Asset]:
        """The assets on which a parameter of the tree has an effect."""
        kind = name.partition("[")[0]
        assets = [a for a in self.data.assets(*FACTORS[kind]) if name in _spellings(kind, a)]
        return [asset for asset in assets if kind != "capital_cost" or asset.extendable]

    def _doubt_factor(self, name: str) -> None:
        values = self.parameters[name]
        if not self.scaled_by(name):
            warn(f"tree: the parameter {name!r} scales nothing in this network; correct it or remove it")
        elif max(values) >= USUAL_FACTORS[1] or (name == "demand" and 0 < min(values) <= USUAL_FACTORS[0]):
            warn(
                f"tree: the parameter {name!r} runs from {min(values):g} to {max(values):g}, and multiplies "
                "the network's values; if these are rates, percentages or prices, give factors such as 1.05"
            )

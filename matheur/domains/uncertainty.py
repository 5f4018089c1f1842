"""Operational scenarios from tables: a series or a list of scenarios, crossed with disruptions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from matheur import limits
from matheur.domains.series import Samples
from matheur.domains.series.weights import probabilities_by_name
from matheur.errors import InputError
from matheur.formats.tables import Column, Schema, Table
from matheur.model.coefficients import Coefficient, parameter_name
from matheur.model.scenarios import Scenarios
from matheur.model.times import as_runs
from matheur.model.tree import Tree


def disruptions_of(assets: Sequence[str]) -> Schema:
    columns = [
        Column("disruption", required=True, aliases=["name", "outage"]),
        Column("asset", required=True, refers=assets),
        Column("probability", "number", least=0, most=1, unit="share"),
        Column("available", "number", default=0.0, least=0, most=1, unit="share"),
    ]
    return Schema("disruptions", columns, key=["disruption", "asset"])


class Uncertainty:
    """Every sample under every disruption, and under none with the probability that is left."""

    def __init__(self, samples: Samples, disruptions: Table) -> None:
        self.samples = samples
        self.times: dict[Scenarios, dict[str, list[Any]]] = {}  # of each set that has dates, by scenario
        self.steps = samples.values.shape[2]
        names = list(dict.fromkeys(disruptions.columns["disruption"]))
        self.assets = list(dict.fromkeys(disruptions.columns["asset"]))
        chances = probabilities_by_name(disruptions, disruptions.columns["disruption"])
        if sum(chances) > 1 + 1e-6:
            raise InputError(
                f"{disruptions.place}: probabilities sum to {sum(chances):g}; "
                "disruptions exclude each other, so the sum must be at most 1"
            )
        available = np.ones((1 + len(names), len(self.assets)))
        for row in disruptions:
            available[1 + names.index(row["disruption"]), self.assets.index(row["asset"])] = row["available"]
        skip = int(sum(chances) > 1 - 1e-9)  # no probability is left for undisturbed operation
        self.states, self.chances = ["", *names][skip:], np.array([1 - sum(chances), *chances][skip:])
        self.available = available[skip:]

    def undisrupted(self, asset: str) -> Coefficient:
        """The share of an asset that disruptions leave."""
        return parameter_name("available", asset) if asset in self.assets else 1.0

    def in_step(self, value: Coefficient, step: int = 0) -> Coefficient:
        """A product as one step of a period sees it."""
        if isinstance(value, tuple):
            return tuple(self.in_step(factor, step) for factor in value)
        if isinstance(value, str) and value in self.samples.names and self.steps > 1:
            return parameter_name(value, step)
        return value

    def largest(self, share: Coefficient, tree: Tree) -> float:
        """A bound on a product of factors that are never negative, over all nodes and scenarios."""
        if isinstance(share, tuple):
            return math.prod(self.largest(factor, tree) for factor in share)
        if isinstance(share, float):
            return share
        if share in self.samples.names:
            return float(self.samples.values[..., self.samples.names.index(share)].max())
        return max(
            node.parameters.get(str(share), 1.0) for node in tree.nodes
        )  # a disruption leaves at most 1

    def sets_for(self, tree: Tree) -> list[tuple[str, Scenarios]]:
        """Each stage's set and its name. Stages that need the same periods share one."""
        periods = self.samples.values.shape[1]
        names: dict[tuple[int, ...], str] = {}
        sets: dict[tuple[int, ...], Scenarios] = {}
        chains = []
        for stage in range(1, len(tree.periods) + 1):
            # The samples' periods repeat, like the months of a year.
            chain = tuple((t - 1) % periods for t in tree.periods_of(stage))
            in_graph = stage <= tree.graph_stages
            key = chain if in_graph else (-1, *sorted(chain)) if len(set(chain)) > 1 else chain[:1]
            if key not in sets:
                names[key], sets[key] = f"stage {stage}", self._set(chain, in_graph)
            chains.append(key)
        return [("all" if len(sets) == 1 else names[key], sets[key]) for key in chains]

    def _set(self, chain: Sequence[int], in_graph: bool) -> Scenarios:
        samples = self.samples
        labels, weights = list(samples.labels), samples.probabilities
        size = len(labels) * len(self.states) * (len(chain) if in_graph else len(set(chain)))
        width = self.steps * len(samples.names) + len(self.assets)
        limits.SCENARIO_VALUES.check(
            size * max(width, 1), "scenarios under disruptions", "use fewer of either"
        )
        periods, counts = np.unique(chain, return_counts=True)
        wanted = list(chain) if in_graph else periods.tolist()
        values = samples.values  # decades of hours are not copied where all is wanted as it stands
        values = values if wanted == list(range(values.shape[1])) else values[:, wanted]
        if not in_graph:  # a reference period is any one of the stage's periods
            values = values.reshape(len(labels) * len(periods), 1, *samples.values.shape[2:])
            weights = np.outer(weights, counts / len(chain)).ravel()
            if len(periods) > 1:
                labels = [f"{label}, period {period + 1}" for label in labels for period in periods]
        shape = (len(labels) * len(self.states), values.shape[1])
        values = np.repeat(values, len(self.states), axis=0) if len(self.states) > 1 else values
        arrays = {
            parameter_name(name, *[step] * (self.steps > 1)): values[:, :, step, column]
            for column, name in enumerate(samples.names)
            for step in range(self.steps)
        }
        for asset, shares in zip(self.assets, self.available.T, strict=True):
            arrays[str(self.undisrupted(asset))] = np.broadcast_to(
                np.tile(shares, len(labels))[:, None], shape
            )
        labels = [f"{label}, {state}" if state else label for label in labels for state in self.states]
        made = Scenarios(arrays, np.outer(weights, self.chances).ravel(), periods=shape[1], labels=labels)
        if samples.times is not None:
            runs = map(as_runs, samples.times[:, wanted].reshape(-1, shape[1] * self.steps))
            self.times[made] = dict(zip(labels, (own for own in runs for _ in self.states), strict=True))
        return made

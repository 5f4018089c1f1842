"""Expanding or sampling what a stoch file says into paths through a tree."""

import math
from dataclasses import dataclass
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np

from matheur import limits
from matheur.errors import InputError, warn
from matheur.formats.smps.core import Core, Entry
from matheur.formats.smps.stoch import Block, Scenario, Stoch
from matheur.model.fields import Floats, Ints, distribution

AS_WRITTEN = 0.002  # published optima assume that probabilities this close to a sum of 1 are not rescaled
REMEDY = "draw fewer with sample=N (--sample N)"


@dataclass
class Outcomes:
    """Every scenario's values, and its path: two share a node where they have its number in common."""

    entries: list[Entry]
    values: Floats  # scenario x entry
    nodes: Ints  # scenario x stage
    chances: Floats  # scenario x stage: the node's probability, given its parent
    labels: list[str] | None = None


def expand(stoch: Stoch, core: Core, stages: int, sample: int | None, seed: int) -> Outcomes:
    if stages == 1:
        raise InputError("nothing can be random in a single period; give the time file two or more")
    random = np.random.default_rng(seed)
    if stoch.scenarios:
        return _from_scenarios(stoch.scenarios, core, stages, sample, random)
    return _from_blocks(list(stoch.blocks.values()), core, stages, sample, random)


def _check_size(scenarios: int, nodes: int, entries: int, stages: int) -> None:
    limits.SCENARIOS.check(scenarios, "the outcomes", REMEDY)
    limits.SCENARIO_VALUES.check(scenarios * (entries + stages), "the outcomes", REMEDY)
    if stages > 2:
        limits.NODES.check(nodes, "the outcomes", REMEDY)


def _draw(probabilities: Floats, count: int, random: np.random.Generator) -> Ints:
    return random.choice(len(probabilities), count, p=probabilities / probabilities.sum())


def _warn_of_sample(sample: int, stage: int) -> None:
    warn(f"drew {sample} outcomes of stage {stage}; objective and bound will hold for this sample only")


def _from_blocks(
    blocks: list[Block], core: Core, stages: int, sample: int | None, random: np.random.Generator
) -> Outcomes:
    owners: dict[Entry, Block] = {}
    for block in blocks:
        for entry in (entry for outcome in block.outcomes for entry in outcome):
            if owners.setdefault(entry, block) is not block:
                raise InputError(f"{block.place}: {entry} is random in {owners[entry].place} too; keep one")
    column = {entry: position for position, entry in enumerate(owners)}
    by_stage = {s: [block for block in blocks if max(block.stage, 2) == s] for s in range(2, stages + 1)}
    complete = {s: math.prod(len(block.outcomes) for block in own) for s, own in by_stage.items()}
    widths = [min(count, sample or count) for count in complete.values()]
    total = math.prod(widths)
    _check_size(total, 1 + sum(accumulate(widths, mul)), len(column), stages)

    values = np.tile([core.value(entry) for entry in column], (total, 1))
    nodes, chances = np.zeros((total, stages), dtype=np.int64), np.ones((total, stages))
    for (stage, own), width, reached in zip(by_stage.items(), widths, accumulate(widths, mul), strict=True):
        weights = [distribution(block.probabilities, block.place, AS_WRITTEN) for block in own]
        if width < complete[stage]:
            _warn_of_sample(width, stage)
            picks, chance = [_draw(weight, width, random) for weight in weights], np.full(width, 1 / width)
        else:
            picks, chance = _combinations(weights, stage)
        nodes[:, stage - 1] = np.arange(total) // (total // reached)
        branch = nodes[:, stage - 1] % width
        chances[:, stage - 1] = chance[branch]
        for block, pick in zip(own, picks, strict=True):
            first = block.outcomes[0]
            for entry in dict.fromkeys(entry for outcome in block.outcomes for entry in outcome):
                base = first.get(entry, core.value(entry))
                values[:, column[entry]] = np.array([o.get(entry, base) for o in block.outcomes])[
                    pick[branch]
                ]
    return Outcomes(list(column), values, nodes, chances)


def _combinations(weights: list[Floats], stage: int) -> tuple[list[Ints], Floats]:
    """Each block's outcome in every combination, and the combinations' probabilities."""
    stride = count = math.prod(map(len, weights))
    picks, chance = [], np.ones(count)
    for weight in weights:
        stride //= len(weight)
        picks.append(np.arange(count) // stride % len(weight))
        chance *= weight[picks[-1]]
    if abs(chance.sum() - 1) > AS_WRITTEN + 1e-12:  # the blocks' roundings add up
        warn(f"the probabilities of stage {stage} sum to {chance.sum():.6g}; rescaled to 1")
        chance /= chance.sum()
    return picks, chance


def _from_scenarios(
    scenarios: dict[str, Scenario], core: Core, stages: int, sample: int | None, random: np.random.Generator
) -> Outcomes:
    entries = list(dict.fromkeys(entry for scenario in scenarios.values() for entry in scenario.changes))
    column = {entry: position for position, entry in enumerate(entries)}
    size = 1 + sum(stages + 1 - max(scenario.stage, 2) for scenario in scenarios.values())
    limits.SCENARIO_VALUES.check(len(scenarios) * (len(entries) + stages), "the scenarios")
    if stages > 2:
        limits.NODES.check(size, "the scenarios")
    weights = distribution([s.probability for s in scenarios.values()], "the scenarios", AS_WRITTEN)

    # Row 0 is the core file's own path, from which the first scenarios branch.
    row = {name: position for position, name in enumerate(["", *scenarios])}
    values = np.tile([core.value(entry) for entry in entries], (len(row), 1))
    nodes = np.zeros((len(row), stages), dtype=np.int64)
    for name, scenario in scenarios.items():
        own, parent = row[name], row[scenario.parent]
        values[own], nodes[own] = values[parent], nodes[parent]
        values[own, [column[entry] for entry in scenario.changes]] = list(scenario.changes.values())
        nodes[own, max(scenario.stage, 2) - 1 :] = own
    values, nodes, labels = values[1:], nodes[1:], list(scenarios)

    if sample is not None and sample < len(scenarios):
        if stages > 2:
            raise InputError("sampling a tree of SCENARIOS is not supported; read it whole")
        _warn_of_sample(sample, 2)
        kept, counts = np.unique(_draw(weights, sample, random), return_counts=True)
        values, nodes, weights, labels = values[kept], nodes[kept], counts / sample, [labels[k] for k in kept]
    return Outcomes(entries, values, nodes, _conditional(nodes, weights), labels)


def _conditional(nodes: Ints, weights: Floats) -> Floats:
    """Nodes' probabilities given their parents. Under a parent of probability 0, scenarios count alike."""
    chances = np.ones(nodes.shape)
    parent_mass: Any = np.ones(len(nodes))
    parent_count: Any = 1
    for stage in range(1, nodes.shape[1]):
        node = nodes[:, stage]
        mass, count = np.bincount(node, weights)[node], np.bincount(node)[node]
        chances[:, stage] = np.divide(mass, parent_mass, out=count / parent_count, where=parent_mass > 0)
        parent_mass, parent_count = mass, count
    return np.minimum(chances, 1.0)

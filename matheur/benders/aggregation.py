"""Cluster each block's scenarios, and split or merge the clusters by their duals.

Cost is convex in the right-hand sides, so a cluster's mean costs at most the mean of its members' costs
(Jensen). The two are equal once the members share their duals, which is what de-aggregation aims at
(Song and Luedtke, 2015). Where costs differ too, the mean proves nothing, and `cost_interpolation` does.
"""

import inspect
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from matheur.errors import InputError
from matheur.model.fields import Floats, Ints
from matheur.program.block import Block, indicator

MAX_FEATURES = 48
MAX_HIERARCHICAL = 10_000  # scenarios; its memory is quadratic
COST_WEIGHT = 0.5  # against right-hand sides: interpolation already allows for most of a cost's spread
GROWTH = 2.5  # of the number of clusters in one de-aggregation


class Clusters(dict[int, Ints]):
    """By block, each scenario's cluster. They are formed on first use, which a small problem never makes."""

    def __init__(self, blocks: Sequence[Block], count: int, clusterer: Any, seed: int) -> None:
        self._blocks, self._settings = blocks, (count, clusterer, seed)

    def __missing__(self, number: int) -> Ints:
        block = self._blocks[number]
        twin = next((labels for other, labels in self.items() if are_twins(block, self._blocks[other])), None)
        if twin is None:
            twin = first_clusters(block, *self._settings, mixed_costs=True)
        return self.setdefault(number, twin)


def are_twins(block: Block, other: Block) -> bool:
    """Whether two blocks differ in costs alone, as under prices by node. The same clusters suit both."""
    return block is other or (
        block.digest_without_costs == other.digest_without_costs
        and np.array_equal(_kinds(block, True), _kinds(other, True))
    )


def first_clusters(block: Block, count: int, clusterer: Any, seed: int, *, mixed_costs: bool = False) -> Ints:
    """Each scenario's cluster. The most extreme scenarios stand alone, since they size the system.

    Without `mixed_costs`, the clusters' means are a relaxation of the block.
    """
    if block.scenarios <= count and isinstance(clusterer, str):
        return np.arange(block.scenarios)
    features = _data_features(block, seed)
    labels = np.zeros(block.scenarios, dtype=np.int64)
    extremes = count // 4 if isinstance(clusterer, str) else 0
    distance = np.linalg.norm(features - block.probabilities @ features, axis=1)
    order = np.argsort(-distance, kind="stable")
    labels[order[:extremes]] = -1 - np.arange(extremes)
    rest = np.sort(order[extremes:])
    labels[rest] = _fit(clusterer, features[rest], block.probabilities[rest], count - extremes, seed)
    return _renumbered(labels, _kinds(block, mixed_costs))


def deaggregated(
    block: Block, labels: Ints, errors: Floats, duals: Floats, seed: int, least: int = 0
) -> Ints:
    """Split clusters in proportion to their members' `errors`, and merge exact ones whose `duals` agree.

    Members that are past a risk threshold have other duals than those below it, so they come apart. It aims
    at no fewer than `least` clusters.
    """
    count, sizes = labels.max() + 1, np.bincount(labels)
    error = np.bincount(labels, errors) * (sizes > 1)
    if GROWTH * count > 0.7 * block.scenarios or not error.any():
        return np.arange(block.scenarios)
    features = np.hstack(
        [_unit_spread(_projected(duals, seed)), 0.5 * _unit_spread(_data_features(block, seed))]
    )
    extra = np.minimum(
        sizes - 1, np.round((max(GROWTH * count, least) - count) * error / error.sum())
    ).astype(int)
    split = np.zeros_like(labels)
    for cluster in np.flatnonzero(extra):
        members = np.flatnonzero(labels == cluster)
        split[members] = _fit(
            "kmeans", features[members], block.probabilities[members], 1 + extra[cluster], seed
        )
    _, signature = np.unique(np.round(duals / (np.abs(duals).max() or 1), 9), axis=0, return_inverse=True)
    uniform = np.bincount(_first_of_each(labels, signature.ravel())) == 1
    merged = np.where(uniform[labels], count + signature.ravel(), labels)
    return _renumbered(merged, np.where(uniform[labels], 0, split), _kinds(block, True))


def scenario_groups(block: Block, count: int, seed: int) -> Ints:
    """Groups of scenarios that are alike in their sides and costs, whatever their matrices are."""
    return _renumbered(_fit("kmeans", _data_features(block, seed), block.probabilities, count, seed))


def with_singletons(labels: Ints, scenarios: Ints) -> Ints:
    """The clusters with each of these scenarios on its own."""
    everyone = np.arange(len(labels))
    return _renumbered(labels, np.where(np.isin(everyone, scenarios), everyone, -1))


def _first_of_each(labels: Ints, others: Ints) -> Ints:
    """The label of each distinct pair."""
    return np.unique(np.column_stack([labels, others]), axis=0)[:, 0]


def _kinds(block: Block, mixed_costs: bool) -> Ints:
    """Scenarios of one kind differ in right-hand sides, and in the costs that can be interpolated."""
    costs = block.outputs.values
    if mixed_costs and block.outputs.varies and not block.targets:
        costs = costs[:, block.may_be_negative[block.outputs.columns]]
    if not (values := np.hstack([block.matrix.values, costs])).size:
        return np.zeros(block.scenarios, dtype=np.int64)
    return np.unique(values, axis=0, return_inverse=True)[1].ravel()


def _renumbered(*keys: Ints) -> Ints:
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def _data_features(block: Block, seed: int) -> Floats:
    """The entries that vary. Those of one link are in one unit, so they are scaled together."""
    values, links = block.rhs.values, block.rhs.columns
    centred = values - block.probabilities @ values
    totals = indicator(links, block.links) @ np.column_stack(
        [np.abs(values).mean(axis=0), np.ones(len(links))]
    )
    features = centred * (totals[links, 1] / totals[links, 0])
    if block.outputs.varies:
        costs = block.outputs.values - block.probabilities @ block.outputs.values
        features = np.hstack([_unit_spread(features), COST_WEIGHT * _unit_spread(costs)])
    return _projected(features, seed)


def _projected(features: Floats, seed: int) -> Floats:
    """Few columns with much the same distances."""
    if features.shape[1] == 0:
        return np.zeros((len(features), 1))
    if features.shape[1] <= 4 * MAX_FEATURES or len(features) < 1000:
        return features
    return features @ np.random.default_rng(seed).normal(size=(features.shape[1], MAX_FEATURES))


def _unit_spread(features: Floats) -> Floats:
    return features / (np.sqrt(features.var(axis=0).sum()) or 1.0)


@cache
def _thread_pools() -> ThreadpoolController:
    """Found once scikit-learn is imported. Its threads would spin while the workers have the cores."""
    return ThreadpoolController()


def _fit(clusterer: Any, features: Floats, weights: Floats, count: int, seed: int) -> Ints:
    if isinstance(clusterer, str) and (count == 1 or count >= len(features)):
        return np.arange(len(features)) % count
    # Imported late: it takes longer than the solve of a small problem.
    from sklearn.base import clone
    from sklearn.cluster import AgglomerativeClustering, KMeans
    from sklearn.exceptions import ConvergenceWarning

    if clusterer == "kmeans":
        clusterer = KMeans(count, n_init=1, max_iter=30, random_state=seed)
    elif clusterer == "hierarchical":
        if len(features) > MAX_HIERARCHICAL:
            raise InputError(
                f"hierarchical clustering takes up to {MAX_HIERARCHICAL} scenarios; use 'kmeans'"
            )
        clusterer = AgglomerativeClustering(count)
    else:
        clusterer = clone(clusterer, safe=False)
        if getattr(clusterer, "n_clusters", 0) and clusterer.n_clusters >= len(features):
            return np.arange(len(features))
        if getattr(clusterer, "random_state", 0) is None:
            clusterer.random_state = seed
    weighted = (
        "sample_weight" in inspect.signature(getattr(clusterer, "fit", clusterer.fit_predict)).parameters
    )
    with warnings.catch_warnings(), _thread_pools().limit(limits=1):
        warnings.simplefilter("ignore", ConvergenceWarning)  # duplicate scenarios leave clusters empty
        # Relative weights with a floor: a scenario without weight still has to be feasible.
        arguments = {"sample_weight": 1e-6 + weights / (weights.mean() or 1)} if weighted else {}
        labels = np.asarray(clusterer.fit_predict(features, **arguments), dtype=np.int64)
    # A density clusterer calls outliers -1. Each stands alone.
    return np.where(labels < 0, labels.max() + 1 + np.arange(len(labels)), labels)

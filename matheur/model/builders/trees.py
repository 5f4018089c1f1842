"""Strategic trees from branching factors, from a table, or from sampled paths."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from matheur import limits
from matheur.errors import InputError, within
from matheur.model.fields import Floats, Ints, number, require_distinct, whole
from matheur.model.scenarios import Scenarios
from matheur.model.tree import MAX_PERIODS, Node, Tree, flat_parameters

ROOT = "root"
PerBranch = Sequence[float] | Sequence[Sequence[float]]


def discount_factors(rate: float, periods: int | Sequence[int]) -> tuple[float, ...]:
    """A discount factor for each period, 1 for the first.

    Parameters
    ----------
    rate
        The discount rate for one period, such as 0.05.
    periods
        The total of periods, or their number in each stage.

    Returns
    -------
    tuple of float
        What `Tree` takes as `discount`.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.discount_factors(1.0, [1, 2])
    (1.0, 0.5, 0.25)
    """
    if not -1 < number(rate, "the discount rate") <= 1:
        raise InputError(f"the discount rate is {rate:g}; give a share for each period, such as 0.05 for 5%")
    total = whole(np.sum(periods).item(), "the total of periods", 1, MAX_PERIODS)
    return tuple(((1.0 + rate) ** -np.arange(total)).tolist())


def tree_from_branching(
    branching: Sequence[int | Sequence[str]],
    periods: int | Sequence[int] = 1,
    *,
    probabilities: PerBranch | None = None,
    parameters: Mapping[Any, Any] | None = None,
    growth: Mapping[str, PerBranch] | None = None,
    values: Mapping[str, PerBranch] | None = None,
    scenarios: Sequence[str] | None = None,
    **options: Any,
) -> Tree:
    """A tree in which all nodes of a stage branch alike. Nodes are named `root`, `root.1`, `root.1.2`.

    Parameters
    ----------
    branching
        For each stage after the first, a number of branches or their names.
    periods
        The length of every stage, or of each.
    probabilities
        A number for each branch: one list for all stages, or a list for each. Equal by default.
    parameters
        The root's parameters, which children inherit.
    growth
        By parameter, what each branch multiplies it by, listed like `probabilities`. It starts at 1 unless
        `parameters` has it.
    values
        By parameter, what each branch replaces it with, listed like `probabilities`.
    scenarios
        The name of each stage's scenario set.
    **options
        Further arguments of `Tree`.

    Returns
    -------
    Tree

    Examples
    --------
    >>> import matheur as mh
    >>> tree = mh.tree_from_branching([["low", "high"]], 5, growth={"demand": [1.0, 1.5]})
    >>> [(node.name, node.parameters["demand"]) for node in tree.nodes]
    [('root', 1.0), ('root.low', 1.0), ('root.high', 1.5)]
    """
    for key, given in {"parameters": parameters, "growth": growth, "values": values}.items():
        if given is not None and not hasattr(given, "items"):
            raise InputError(f'{key} is {given!r}; name the parameter, as in {key}={{"demand": {given!r}}}')
    counts = _branch_counts([len(b) if isinstance(b, Sequence) else b for b in branching])
    shares = [[1 / count] * count for count in counts] if probabilities is None else probabilities
    chances = _per_branch(shares, counts, "probabilities")
    factors = {name: _per_branch(g, counts, f"growth of {name!r}") for name, g in (growth or {}).items()}
    levels = {name: _per_branch(v, counts, f"values of {name!r}") for name, v in (values or {}).items()}
    root = dict(flat_parameters(parameters or {}))
    factors, levels = _by_entry(factors, root), _by_entry(levels, root)
    if both := sorted(factors.keys() & levels.keys()):
        raise InputError(f"parameter {both[0]!r} has both growth and values; give one of them")

    parents = [Node(ROOT, parameters={**dict.fromkeys(factors, 1.0), **root})]
    stages = [parents]
    for step, (branches, count) in enumerate(zip(branching, counts, strict=True)):
        parents = [
            Node(
                f"{parent.name}.{label}",
                parent.name,
                chances[step][branch],
                {
                    **parent.parameters,
                    **{name: parent.parameters[name] * g[step][branch] for name, g in factors.items()},
                    **{name: v[step][branch] for name, v in levels.items()},
                },
            )
            for parent in parents
            for branch, label in enumerate(
                branches if isinstance(branches, Sequence) else range(1, count + 1)
            )
        ]
        stages.append(parents)
    return _staged_tree(stages, periods, scenarios, options)


def tree_from_table(table: pd.DataFrame, periods: int | Sequence[int] = 1, **options: Any) -> Tree:
    """A tree from a table with a row for each node.

    Parameters
    ----------
    table
        Its columns are `name` (or else the index), `parent` (blank at the root), `probability` (given the
        parent; equal if the column is absent) and `scenarios` (optional). Every other column is a
        parameter, which a node lacks where it is blank.
    periods
        The length of every stage, or of each.
    **options
        Further arguments of `Tree`.

    Returns
    -------
    Tree

    Examples
    --------
    >>> import matheur as mh
    >>> import pandas as pd
    >>> table = pd.DataFrame({"name": ["now", "dry", "wet"], "parent": [None, "now", "now"]})
    >>> mh.tree_from_table(table).weight.tolist()
    [1.0, 0.5, 0.5]
    """
    own = ("name", "parent", "probability", "scenarios")
    table = table.rename(columns=lambda c: key if (key := str(c).strip().lower()) in own else str(c).strip())
    require_distinct(table.columns, "column")
    if "parent" not in table:
        raise InputError(f"the table of nodes needs a column 'parent'; it has {list(table.columns)}")
    rows = table.to_dict("records")
    names = [_label(name) for name in table.get("name", table.index)]
    parents = [_label(parent) for parent in table["parent"]]
    siblings = Counter(parents)
    nodes = []
    for position, (name, parent, row) in enumerate(zip(names, parents, rows, strict=True), 1):
        if name is None:
            raise InputError(f"row {position} of the table of nodes has no name; give it one")
        probability = row.get("probability", 1 / siblings[parent])
        if siblings[parent] == 1 and _label(probability) is None:
            probability = 1.0
        given = {key: value for key, value in row.items() if key not in own and _label(value) is not None}
        nodes.append(Node(name, parent, probability, given, _label(row.get("scenarios"))))
    depth, layer = 0, {name for name, parent in zip(names, parents, strict=True) if parent is None}
    while layer and depth < len(nodes):
        depth, layer = depth + 1, {node.name for node in nodes if node.parent in layer}
    return Tree(nodes, _lengths(periods, max(depth, 1)), **options)


def tree_from_paths(
    paths: pd.DataFrame | Mapping[str, Any],
    branching: Sequence[int],
    periods: int | Sequence[int] = 1,
    *,
    probabilities: Any = None,
    scenarios: Sequence[str] | None = None,
    seed: int = 0,
    **options: Any,
) -> Tree:
    """Reduce sampled paths to a tree, keeping every parameter's mean in every stage.

    The paths through a node are split by k-means on the next stage's values. A child takes its paths'
    weight and their weighted mean, so the spread among them is lost. A solve's bound holds for this tree,
    and not for the paths.

    Parameters
    ----------
    paths
        An array of path x stage for each parameter, or a DataFrame indexed by (path, stage).
    branching
        For each stage after the first, the most children that a node may have in it.
    periods
        The length of every stage, or of each.
    probabilities
        Each path's. Equal by default.
    scenarios
        The name of each stage's scenario set.
    seed
        For k-means.
    **options
        Further arguments of `Tree`.

    Returns
    -------
    Tree

    Examples
    --------
    >>> import matheur as mh
    >>> tree = mh.tree_from_paths({"demand": [[1, 2], [1, 2], [1, 5]]}, [2])
    >>> [node.parameters["demand"] for node in tree.nodes]
    [1.0, 2.0, 5.0]
    """
    counts = _branch_counts(branching)
    with within("paths (read as scenarios, with a period for each stage)"):
        sample = Scenarios(paths, probabilities, periods=len(counts) + 1)
    if sample.periods != len(counts) + 1 or not sample.parameters or np.isnan(sample.values).any():
        raise InputError(f"paths: give every parameter a number in each of the {len(counts) + 1} stages")
    likely = sample.probabilities > 0
    values, weights = sample.values[likely], sample.probabilities[likely]
    spread = values.std(axis=0)
    scaled = values / np.where(spread > 0, spread, 1.0)

    def node(name: str, parent: str | None, share: float, members: Ints, step: int) -> tuple[Node, Ints]:
        mean = np.average(values[members, step], axis=0, weights=weights[members])
        return Node(name, parent, min(share, 1.0), dict(zip(sample.parameters, mean, strict=True))), members

    layers = [[node(ROOT, None, 1.0, np.arange(len(values)), 0)]]
    for step, count in enumerate(counts, 1):
        layers.append([])
        for parent, members in layers[-2]:
            mass = weights[members]
            for label, group in enumerate(_clusters(scaled[members, step], mass, count, seed), 1):
                share = mass[group].sum() / mass.sum()
                layers[-1].append(node(f"{parent.name}.{label}", parent.name, share, members[group], step))
    return _staged_tree([[child for child, _ in layer] for layer in layers], periods, scenarios, options)


def _clusters(points: Floats, weights: Floats, count: int, seed: int) -> list[Ints]:
    """At most `count` groups of points, none empty, in the order of their first coordinate."""
    from sklearn.cluster import KMeans  # slow to import

    distinct, labels = np.unique(points.round(9), axis=0, return_inverse=True)
    if len(distinct) > count:
        labels = KMeans(count, n_init=4, random_state=seed).fit_predict(points, sample_weight=weights)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return sorted(groups, key=lambda group: points[group, 0].mean())


def _branch_counts(branching: Sequence[Any]) -> list[int]:
    counts = [whole(count, f"branching into stage {stage}", 1) for stage, count in enumerate(branching, 2)]
    limits.NODES.check(1 + sum(np.cumprod(counts, dtype=object)), "branching", "use fewer branches")
    return counts


def _per_branch(given: Any, counts: Sequence[int], place: str) -> list[list[float]]:
    """A list of numbers for each branching, from one list for all or a list for each."""
    rows = list(given) if np.iterable(given) else [given]
    rows = rows if all(map(np.iterable, rows)) else [rows] * len(counts)
    if (lengths := [len(row) for row in rows]) != list(counts):
        raise InputError(f"{place}: the lists have {lengths} numbers, but the branching is {list(counts)}")
    return [[number(value, f"an entry of {place}") for value in row] for row in rows]


def _by_entry(given: Mapping[Any, Any], root: Mapping[str, Any]) -> dict[str, Any]:
    """The same under flat names. The name of an indexed parameter stands for all its entries."""
    flat: dict[str, Any] = {}
    for key, value in given.items():
        name = next(flat_parameters({key: 0.0}))[0]
        entries = [] if name in root else [entry for entry in root if entry.startswith(f"{name}[")]
        flat |= dict.fromkeys(entries or [name], value)
    return flat


def _lengths(periods: Any, stages: int) -> list[int]:
    return list(periods) if np.iterable(periods) else [periods] * stages


def _staged_tree(
    stages: list[list[Node]], periods: Any, scenarios: Sequence[str] | None, options: dict[str, Any]
) -> Tree:
    lengths = _lengths(periods, len(stages))
    sets = [scenarios] * len(stages) if scenarios is None or isinstance(scenarios, str) else scenarios
    for name, entries in (("periods", lengths), ("scenarios", sets)):
        if len(entries) != len(stages):
            raise InputError(
                f"{name} has {len(entries)} entries; give one for each of the {len(stages)} stages "
                "(branching has none for the first)"
            )
    nodes = [
        replace(node, scenarios=name) for stage, name in zip(stages, sets, strict=True) for node in stage
    ]
    return Tree(nodes, lengths, **options)


def _label(cell: Any) -> str | None:
    """A cell as a name, or None if it is blank. One blank makes pandas read whole numbers as floats."""
    if pd.isna(cell) is True:
        return None
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip() or None

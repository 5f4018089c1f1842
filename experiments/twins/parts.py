"""What the families share."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

import matheur as mh


def row(activities, sense, rhs=0.0, **terms):
    return mh.OperationalConstraint(activities=activities, sense=sense, rhs=rhs, **terms)


def tree_of(nodes, periods, rate, root, child, graph=False):
    """A tree of three branches a node, or else of two, with so many nodes.

    `child` takes a parent's parameters and the branch's place from 0 to 1, and gives the child's.
    """
    shapes = {(b**stages - 1) // (b - 1): (b, stages) for b in (2, 3) for stages in range(1, 9)}
    if nodes not in shapes:
        raise mh.InputError(f"no tree has {nodes} nodes; take one of {sorted(shapes)}")
    branches, stages = shapes[nodes]
    made = [mh.Node("n1", parameters=root)]
    for number in range(1, nodes):
        parent, branch = made[(number - 1) // branches], (number - 1) % branches
        parameters = child(parent.parameters, branch / (branches - 1))
        made.append(mh.Node(f"n{number + 1}", parent.name, 1 / branches, parameters))
    tree = mh.Tree(made, [periods] * stages, discount=mh.discount_factors(rate, periods * stages))
    return replace(tree, graph_stages=stages) if graph else tree


def spanning_network(random, points, count):
    """So many edges between near points, which connect them all, with their lengths."""

    lengths = squareform(pdist(points))
    edges = {
        (min(pair), max(pair)) for pair in np.argwhere(minimum_spanning_tree(lengths).toarray()).tolist()
    }
    pairs = np.transpose(np.triu_indices(len(points), 1))
    for a, b in pairs[np.argsort(pdist(points) * random.uniform(1, 1.5, len(pairs)))].tolist():
        if len(edges) < count:
            edges.add((a, b))
    return {edge: float(lengths[edge]) for edge in sorted(edges)}

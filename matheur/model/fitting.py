"""Fit sizes to the vertices of a graph, and sum up numbers by the group that they belong to."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from matheur.model.fields import Floats, Ints

OUTLIER = np.log(8)  # an entry further than this from its fit, such as sunshine at dawn, loses weight
FIT_STEPS = 100  # of conjugate gradients; a size need only be right to a factor of two


def fitted(
    row: Ints, column: Ints, logs: Floats, vertices: int, start: Floats | None = None
) -> tuple[Floats, Ints]:
    """The vertices' log sizes, up to a constant in each connected part, and the part of each."""
    edges = np.arange(len(row))
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(row)), (np.tile(edges, 2), np.append(row, column))),
        shape=(len(row), vertices),
    )
    fit, weights = np.zeros(vertices) if start is None else start, np.ones(len(row))
    for _ in range(3 if len(row) else 0):
        laplacian = sparse.csr_array(incidence.T @ (incidence * weights[:, None]))
        jacobi = sparse.diags_array(1 / np.maximum(laplacian.diagonal(), 1e-6))
        fit = cg(laplacian, incidence.T @ (weights * logs), fit, atol=1e-3, maxiter=FIT_STEPS, M=jacobi)[0]
        weights = OUTLIER / np.maximum(OUTLIER, np.abs(incidence @ fit - logs))
        if weights.min() == 1:
            break
    return fit, parts(row, column, vertices)


def parts(row: Ints, column: Ints, vertices: int) -> Ints:
    """The number of each vertex's connected part."""
    edges = sparse.csr_array((np.ones(len(row)), (row, column)), shape=(vertices, vertices))
    return connected_components(edges, directed=False)[1].astype(np.int64)


def largest(groups: Ints, values: Floats, count: int) -> Floats:
    """Each group's largest value, and minus infinity for an empty group."""
    most = np.full(count, -np.inf)
    np.maximum.at(most, groups, values)
    return most


def quantiles(groups: Ints, values: Floats, count: int, share: float) -> Floats:
    """Each group's value at this share of their order, and NaN for an empty group."""
    sizes = np.bincount(groups, minlength=count)
    places = np.cumsum(sizes) - sizes + np.round(share * (sizes - 1) + 1e-9).astype(np.int64)
    ordered = np.append(values[np.lexsort([values, groups])], np.nan)
    return ordered[np.where(sizes > 0, places, -1)]

"""Tell which limits an interior point all but reaches.

It builds a little of everything, since it keeps away from every limit. A *sliver* is told from a small build
that pays by its reduced cost: that is a real share of its price, and not next to 0. No unit enters this.
"""

from dataclasses import replace

import numpy as np

from matheur.interior_point.system import BorderedSystem
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel

UNEARNED = 0.05  # of its price: the reduced cost from which a build is a sliver
MOST_TERMS = 2  # in a limit on a build: a level, and the one before


def without_slivers(system: BorderedSystem, number: int, model: LinearModel, prices: Floats) -> LinearModel:
    """The model, held to those limits on priced columns that a point all but reaches.

    The system's first columns and rows are the model's, and all of them are in its border. `prices` are
    what a unit more of each column costs, in the scaled objective.
    """
    state, units = system.states[-1], system.form.column_units
    section, entries, first = state.section, abs(state.g), len(units)
    prices = (np.pad(prices, (0, first - model.width)) * units)[section.columns]
    price = np.minimum.reduceat(prices[entries.indices] / entries.data, entries.indptr[:-1])
    is_simple = (np.diff(entries.indptr) <= MOST_TERMS) & (price > 0)
    is_reached = is_simple & (state.points[number][3] >= UNEARNED * price)
    slacks = np.zeros(first - model.width)
    lower = np.concatenate([model.lower, slacks, model.rows.lower])
    upper = np.concatenate([model.upper, slacks, model.rows.upper])
    below, above = (section.sources[is_reached & (section.signs == sign)] for sign in (1, -1))
    upper[below] = lower[below]
    lower[above] = upper[above]
    rows = replace(model.rows, lower=lower[first:], upper=upper[first:])
    return replace(model, lower=lower[: model.width], upper=upper[: model.width], rows=rows)

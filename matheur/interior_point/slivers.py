"""Tell which limits an interior point all but reaches.

It builds a little of everything, since it keeps away from every limit. A *sliver* is small, and the predictor
would take most of it away: that is Tapia's indicator. A small build that pays hardly moves.
"""

from dataclasses import replace

import numpy as np

from matheur.interior_point.system import BorderedSystem
from matheur.model.fields import Flags
from matheur.program.linear import LinearModel

VANISHING = 0.6  # the share of a slack that the predictor takes
MOST_TERMS = 2  # in a limit on a build: a level, and the one before


def without_slivers(
    system: BorderedSystem, number: int, model: LinearModel, is_build: Flags, size: float
) -> LinearModel:
    """The model, held to those limits on builds that a point is within `size` of, and heads for.

    A typical value has the size 1.
    The system's first columns and rows are the model's, and all of them are in its border.
    """
    state, first = system.states[-1], len(system.form.column_units)
    section, entries = state.section, abs(state.g)
    is_other = ~np.pad(is_build, (0, first - model.width))[section.columns]
    is_simple = (np.diff(entries.indptr) <= MOST_TERMS) & (entries @ is_other == 0)
    is_reached = is_simple & (state.points[number][2] <= size) & (state.trend <= -VANISHING)
    slacks = np.zeros(first - model.width)
    lower = np.concatenate([model.lower, slacks, model.rows.lower])
    upper = np.concatenate([model.upper, slacks, model.rows.upper])
    below, above = (section.sources[is_reached & (section.signs == sign)] for sign in (1, -1))
    upper[below] = lower[below]
    lower[above] = upper[above]
    rows = replace(model.rows, lower=lower[first:], upper=upper[first:])
    return replace(model, lower=lower[: model.width], upper=upper[: model.width], rows=rows)

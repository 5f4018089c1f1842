"""What the examples share."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from matheur.model.builders.trees import discount_factors, tree_from_branching
from matheur.model.tree import Tree

Inputs: TypeAlias = tuple[Tree, dict[str, pd.DataFrame], dict[str, Any]]  # tree, tables, settings


def growing_tree(
    branching: Sequence[int],
    periods: int,
    rate: float,
    growth: Mapping[str, tuple[float, float]],
    **options: Any,
) -> Tree:
    """A tree whose branches spread each parameter's growth evenly over a range."""
    spread = {
        name: [np.linspace(*ends, count).tolist() if count > 1 else [sum(ends) / 2] for count in branching]
        for name, ends in growth.items()
    }
    discount = discount_factors(rate, periods * (len(branching) + 1))
    return tree_from_branching(branching, periods, growth=spread, discount=discount, **options)

"""Seeded examples of the ready models. All their data is synthetic."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

import matheur as mh
from matheur.domains import DOMAINS
from matheur.domains.examples import energy, supply, transit
from matheur.formats.tables import TableOptions
from matheur.model.fields import choice, unknown, whole

EXAMPLES = {"energy": energy, "transit": transit, "supply": supply}


def example(
    name: str,
    seed: int = 0,
    *,
    size: Literal["small", "default"] = "default",
    branching: Sequence[int] | None = None,
    scenarios: int | None = None,
) -> mh.Problem:
    """A synthetic "energy", "transit" or "supply" problem. A "small" one solves in a second or two.

    `branching` gives the number of branches into each stage after the first. `scenarios` is the number
    of days (energy), of states of the network (transit) or of demand paths (supply).
    """
    if name not in EXAMPLES:
        raise mh.InputError(unknown("example", name, EXAMPLES))
    choice(size, "size", ("small", "default"))
    module = EXAMPLES[name]
    usual_branching, usual_count = module.SIZES[size]
    tree, tables, settings = module.generate(
        np.random.default_rng(whole(seed, "seed")),
        size == "small",
        [whole(count, "branching", 1) for count in (usual_branching if branching is None else branching)],
        whole(usual_count if scenarios is None else scenarios, "scenarios", 1, 100_000),
    )
    description = f"Synthetic data (seed {seed}). {module.__doc__}"
    return DOMAINS[name].problem(
        tree,
        tables,
        name=f"{name} example",
        description=description,
        options=TableOptions(decimal="."),
        **settings,
    )

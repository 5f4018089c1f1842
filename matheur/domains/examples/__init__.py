"""Seeded examples of the ready models. All their data is synthetic."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from matheur.domains import DOMAINS
from matheur.domains.examples import energy, supply, transit
from matheur.errors import InputError
from matheur.formats.tables import TableOptions
from matheur.model.fields import choice, unknown, whole
from matheur.model.problem import Problem

EXAMPLES = {"energy": energy, "transit": transit, "supply": supply}
UNITS = {"energy": energy.UNITS}


def example(
    name: str,
    seed: int = 0,
    *,
    size: Literal["small", "default"] = "default",
    branching: Sequence[int] | None = None,
    scenarios: int | None = None,
) -> Problem:
    """Draw a synthetic problem of one of the ready models.

    Parameters
    ----------
    name : {"energy", "transit", "supply"}
        Zones that replace retiring coal; a rapid transit network; or plants and depots for growing markets.
    seed : int, default 0
        The same seed gives the same data.
    size : {"default", "small"}
        A small example solves in a second or two.
    branching : sequence of int, optional
        The number of branches into each stage after the first.
    scenarios : int, optional
        The number of days (energy), of states of the network (transit) or of demand paths (supply).

    Returns
    -------
    Problem

    Examples
    --------
    >>> import matheur as mh
    >>> problem = mh.example("energy", size="small", branching=[3, 2])
    >>> len(problem.tree.nodes)
    10
    """
    if name not in EXAMPLES:
        raise InputError(unknown("example", name, EXAMPLES))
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
    problem = DOMAINS[name].problem(
        tree,
        tables,
        name=f"{name} example",
        description=description,
        options=TableOptions(decimal="."),
        **settings,
    )
    return problem.replace(metadata={**problem.metadata, "units": UNITS[name]}) if name in UNITS else problem

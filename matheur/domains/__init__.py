"""Ready models that turn a planner's data into a `Problem`: energy, transit, supply chains and PyPSA."""

from collections.abc import Mapping
from typing import Any

from matheur.domains.domain import Domain
from matheur.domains.energy import ENERGY
from matheur.domains.supply import SUPPLY
from matheur.domains.transit import TRANSIT
from matheur.formats.tables import Source
from matheur.model.problem import Problem
from matheur.model.tree import Tree

DOMAINS: dict[str, Domain] = {domain.name: domain for domain in (ENERGY, TRANSIT, SUPPLY)}

__all__ = ["DOMAINS", "Domain", "energy_problem", "supply_problem", "transit_problem"]


def energy_problem(tree: Tree, tables: Mapping[str, Source], **settings: Any) -> Problem:
    """Plan generators, converters, storage and lines, for any carriers over zones or buses.

    Parameters
    ----------
    tree : Tree
        Cells may name its nodes' parameters.
    tables : mapping
        Each table by name, as a DataFrame or the path of a text file or a workbook. docs/energy.md lists
        their columns.
    **settings
        The model's own settings, from the same page; `risk`, a sequence of profiles; `name` and
        `description`, for results; and `options`, a `TableOptions` for what the files leave open.

    Returns
    -------
    Problem
        Its `metadata["understood"]` says how the tables were read.

    Notes
    -----
    The model warns in these cases.

    - A risk profile limits discounted emissions or unserved energy. Give it `discounted=False`, or True if
      that is meant.
    - A retirement, or the lifetime of something in the plan, falls inside a tree stage, so it serves the
      whole stage. Start a stage there, or raise `graph_stages`.
    - A latency ends inside a tree stage, so the asset misses the whole stage. The same remedies hold.
    - An asset would outlast the horizon, and has no `salvage`. Give one, or 0 if that is meant.
    - `min_up` or `min_down` is longer than a scenario, and so does not hold from one to the next.
    - A store or a line burns energy by running both ways, which pays where a price is below 0. `one_way`
      forbids it by a 0-1 variable for each step, and needs finite capacities.

    The last is looked for only where something can make a price negative: a negative cost, commitment,
    ramps, reserves, converter flows, DC power flow, a `surplus_cost` or a share. Elsewhere it is a tie with
    curtailing, and changes neither cost nor plan.

    Examples
    --------
    >>> import matheur as mh
    >>> from pandas import DataFrame
    >>> solar = {"generator": "solar", "max_new": 500, "cost_per_capacity": 4e4, "availability": "sun"}
    >>> diesel = {"generator": "diesel", "existing": 100, "marginal_cost": 180}
    >>> tables = {
    ...     "series": DataFrame({"sun": [0.0, 0.5]}),
    ...     "zones": DataFrame([{"zone": "isle", "demand": 100}]),
    ...     "generators": DataFrame([solar, diesel]).assign(zone="isle"),
    ... }
    >>> problem = mh.energy_problem(mh.tree_from_branching([]), tables, step_hours=12)
    >>> round(mh.solve(problem, "full").plan.loc["root", "solar"])
    200
    """
    return ENERGY.problem(tree, tables, **settings)


def transit_problem(tree: Tree, tables: Mapping[str, Source], **settings: Any) -> Problem:
    """Plan the stations, edges and lines of a rapid transit network.

    Parameters
    ----------
    tree : Tree
        Cells may name its nodes' parameters.
    tables : mapping
        Each table by name, as a DataFrame or the path of a text file or a workbook. docs/transit.md lists
        their columns.
    **settings
        The model's own settings, from the same page; `risk`, a sequence of profiles; `name` and
        `description`, for results; and `options`, a `TableOptions` for what the files leave open.

    Returns
    -------
    Problem
        Its `metadata["understood"]` says how the tables were read.

    Examples
    --------
    >>> import matheur as mh
    >>> from pandas import DataFrame
    >>> tables = {
    ...     "stations": DataFrame({"station": ["A", "B"], "cost": 30}),
    ...     "edges": DataFrame([{"edge": "AB", "from": "A", "to": "B", "time": 4, "cost": 40}]),
    ...     "demand": DataFrame([{"origin": "A", "destination": "B", "demand": 500, "current_time": 6}]),
    ... }
    >>> problem = mh.transit_problem(mh.tree_from_branching([]), tables, new_lines=1)
    >>> round(mh.solve(problem, "full").objective)
    100
    """
    return TRANSIT.problem(tree, tables, **settings)


def supply_problem(tree: Tree, tables: Mapping[str, Source], **settings: Any) -> Problem:
    """Plan plants and depots that serve markets with several products.

    Parameters
    ----------
    tree : Tree
        Cells may name its nodes' parameters.
    tables : mapping
        Each table by name, as a DataFrame or the path of a text file or a workbook. docs/supply.md lists
        their columns.
    **settings
        The model's own settings, from the same page; `risk`, a sequence of profiles; `name` and
        `description`, for results; and `options`, a `TableOptions` for what the files leave open.

    Returns
    -------
    Problem
        Its `metadata["understood"]` says how the tables were read.

    Examples
    --------
    >>> import matheur as mh
    >>> from pandas import DataFrame
    >>> tables = {
    ...     "products": DataFrame({"product": ["tea"]}),
    ...     "plants": DataFrame([{"plant": "north", "unit_size": 60, "cost_per_unit": 700}]),
    ...     "production": DataFrame([{"plant": "north", "product": "tea", "cost": 2}]),
    ...     "demand": DataFrame([{"market": "city", "product": "tea", "demand": 50}]),
    ...     "lanes": DataFrame([{"from": "north", "to": "city", "cost": 1}]),
    ... }
    >>> round(mh.solve(mh.supply_problem(mh.tree_from_branching([]), tables), "full").objective)
    850
    """
    return SUPPLY.problem(tree, tables, **settings)

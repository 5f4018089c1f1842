"""From a PyPSA network to a `Problem`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from matheur.domains.pypsa.assets import NetworkData
from matheur.domains.pypsa.attributes import NOMINAL, refusals
from matheur.domains.pypsa.capacities import state_capacities
from matheur.domains.pypsa.dispatch import state_balances, state_dispatch
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression
from matheur.domains.pypsa.extra import Calls, Columns, ExtraFunctionality, call_everywhere, state_rows
from matheur.domains.pypsa.files import own_network
from matheur.domains.pypsa.global_constraints import (
    counted,
    output_of,
    primary_energy,
    state_global_constraints,
)
from matheur.domains.pypsa.library import Network, using_pypsa
from matheur.domains.pypsa.losses import approximation_of
from matheur.domains.pypsa.metadata import notes_of
from matheur.domains.pypsa.outages import with_outages
from matheur.domains.pypsa.power_flow import state_power_flow
from matheur.domains.pypsa.storage import state_storage
from matheur.domains.pypsa.understood import understood_extra
from matheur.domains.pypsa.weather import with_weather
from matheur.errors import InputError, within
from matheur.model.coefficients import parameter_name
from matheur.model.corrections import noting, remember
from matheur.model.fields import unknown
from matheur.model.problem import Problem
from matheur.model.risk import CVaR, RiskProfile
from matheur.model.tree import Tree

OPERATING_COST = "operating_cost"


@dataclass(frozen=True)
class _Request:
    """The arguments of `from_pypsa` that are no data of the network."""

    name: str
    tree: Tree | None
    first_year: int | None
    risk: list[Any]
    functions: list[str]
    linearized: bool
    losses: Any
    extra: ExtraFunctionality | None


def from_pypsa(
    network: Network,
    *,
    tree: Tree | None = None,
    weather: Mapping[Any, Any] | None = None,
    probabilities: Mapping[Any, float] | Sequence[float] | None = None,
    risk: RiskProfile | Sequence[RiskProfile] = (),
    functions: Sequence[str] = (),
    linearized_unit_commitment: bool = False,
    transmission_losses: bool | int | Mapping[str, Any] = False,
    extra_functionality: ExtraFunctionality | None = None,
    outages: Any = None,
    first_year: int | None = None,
) -> Problem:
    """The problem that `network.optimize()` solves, on a strategic tree and under risk limits if given.

    The optimum is PyPSA's under `include_objective_constant=False`, and under
    `multi_investment_periods=True` if the network has investment periods. An attribute that would change
    it and is not supported raises an `InputError` that names it. The network is not changed.

    Parameters
    ----------
    network : pypsa.Network, str or path
        A network, its netCDF file, or its CSV folder.
    tree : Tree, optional
        Each of its periods is one pass through the snapshots, usually a year. Its nodes' parameters are
        factors: `demand`, `capital_cost`, `marginal_cost` and `cap` (the constants of global
        constraints), each also for one carrier or name, as in `capital_cost[solar]`. A network with
        investment periods needs a stage for each.
    weather : mapping, optional
        Operational scenarios by name. Each is a network with the same assets, its file, or the series
        that differ, as in `{"generators_t.p_max_pu": frame}`.
    probabilities : mapping or sequence, optional
        Of the weather years. They are equal by default.
    risk : TSD, ECSD, CVaR or a sequence of them
        Limits on `cost`, `investment`, `operating_cost`, `emissions` or `energy[CARRIER]`.
    functions : sequence of str
        Further functions to report, such as `energy[load shedding]`.
    linearized_unit_commitment : bool
        Relax the status of committable units, as PyPSA's option of this name does.
    transmission_losses : bool, int or mapping
        As in `optimize()`: true, a number of tangents, or a mapping with `mode` and its options.
    extra_functionality : callable, optional
        The function `f(network, snapshots)` that you pass to `optimize()`. It is called here, on a copy of
        the network as it is at each node and in each weather year, and what it adds to `network.model` or
        changes there becomes part of the problem.
    outages : mapping, table or path, optional
        Outages as further scenarios: a mapping from assets to probabilities, as in `{"Line north": 0.01}`,
        or a table or its file with the columns `outage`, `asset`, `probability` and `available`. Every
        weather year meets each.
    first_year : int, optional
        The calendar year in which the tree begins. Assets then come and go by their `build_year` and
        `lifetime`.

    Returns
    -------
    Problem
        Each extendable asset is an element, named as in `Generator wind`, and each snapshot is a period.

    Examples
    --------
    >>> import pypsa
    >>> import matheur as mh
    >>> network = pypsa.Network()
    >>> _ = network.add("Bus", "town")
    >>> _ = network.add("Load", "homes", bus="town", p_set=80)
    >>> _ = network.add("Generator", "gas", bus="town", p_nom_extendable=True, capital_cost=5)
    >>> tree = mh.tree_from_branching([["low", "high"]], growth={"demand": [1.0, 1.5]})
    >>> result = mh.solve(mh.from_pypsa(network, tree=tree), mh.Full())
    >>> result.plan["Generator gas"].round().tolist()
    [80.0, 80.0, 120.0]
    """
    if not isinstance(linearized_unit_commitment, bool):
        raise InputError(f"linearized_unit_commitment is {linearized_unit_commitment!r}; give true or false")
    if probabilities is not None and weather is None:
        raise InputError("probabilities are those of the weather years; give `weather` too")
    if extra_functionality is not None and not callable(extra_functionality):
        kind = type(extra_functionality).__name__
        raise InputError(f"extra_functionality is a {kind}; give a function f(network, snapshots)")
    approximation_of(transmission_losses)  # or else PyPSA would meet a bad value first
    path = Path(network) if isinstance(network, str | os.PathLike) else None
    profiles = list(risk) if isinstance(risk, list | tuple) else [risk]
    with using_pypsa() as pypsa:
        own = given = own_network(pypsa, network)
        with within(path):
            _refuse_unsupported(own)
            if weather is not None:
                _refuse_unsupported(own := with_weather(pypsa, own, weather, probabilities))
            if outages is not None:
                own = with_outages(own, outages)
            name = own.name if own.name not in ("", "Unnamed Network") else "network"
            request = _Request(
                path.stem or name if path else name,
                tree,
                first_year,
                profiles,
                [functions] if isinstance(functions, str) else list(functions),
                linearized_unit_commitment,
                transmission_losses,
                extra_functionality,
            )
            with noting() as rules:
                problem = _problem(own, given, request)
    if rules:
        remember(problem, rules, lambda: _problem(own, given, request))
    return problem


def _refuse_unsupported(network: Network) -> None:
    if faults := list(refusals(network)):
        raise InputError(*faults)


def _data(network: Network) -> NetworkData:
    try:
        network.calculate_dependent_values()  # applies standard types, and fills in carriers
        for component in NOMINAL:
            if len(network.c[component].extendables):
                _ = network.c[component].periodized_cost
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"PyPSA rejects this network: {error}") from None
    return NetworkData(network)


def _problem(network: Network, given: Network, request: _Request) -> Problem:
    """`given` is the network before it got weather years and outages."""
    with using_pypsa():
        draft = NetworkDraft(_data(network), request.tree, request.first_year)
        calls = None
        if request.extra is not None:
            options = {
                "linearized_unit_commitment": request.linearized,
                "transmission_losses": request.losses,
            }
            calls = call_everywhere(request.extra, given, draft, options)
            draft.waived = calls.waived
        _state_network(draft, request, calls)
        if calls is None:
            return _finish(draft, request, None)
        with within("extra_functionality"):
            state_rows(columns := Columns(draft, calls))
            columns.finish()
        return _finish(draft, request, columns)


def _state_network(draft: NetworkDraft, request: _Request, calls: Calls | None) -> None:
    state_capacities(draft)
    state_dispatch(draft, request.linearized)
    state_storage(draft)
    state_power_flow(draft, request.losses)
    state_balances(draft)
    state_global_constraints(draft, None if calls is None else calls.constraints)
    if not draft.columns:
        raise InputError("the network has no generator, storage or branch, so there is nothing to optimise")


def _finish(draft: NetworkDraft, request: _Request, own: Columns | None) -> Problem:
    # PyPSA's risk preference does not see what a function adds to the objective.
    risk, added = request.risk, own.operating_costs if own else Expression()
    # PyPSA minimises capital cost + (1 - omega) x expected operating cost + omega x its CVaR.
    preference, costs = draft.data.network.risk_preference or {"omega": 0.0}, Expression.total(draft.costs)
    if (omega := preference["omega"]) and any(np.any(values) for values in costs.terms.values()):
        stages = range(1, draft.horizon.stages + 1)
        risk = [
            *risk,
            *(
                CVaR(OPERATING_COST, level=preference["alpha"], stage=s, over="scenarios", weight=omega)
                for s in stages
            ),
        ]
    limited = [p.function for part in risk for p in np.ravel(part) if isinstance(p, RiskProfile)]
    operating = costs if omega else costs + added
    functions = {"cost": (1 - omega) * costs + added}
    functions |= _functions(draft.data, operating, [*request.functions, *limited])
    draft.add_activities(functions)
    draft.notes |= notes_of(draft, functions)
    if own:
        draft.notes["auxiliary"]["variables"] = [v.name for v in draft.variables if v.name not in own.shown]
        draft.notes["understood"] |= understood_extra(own.calls)
    return draft.build(request.name, draft.scenario_sets(), risk)


def _functions(data: NetworkData, costs: Expression, wanted: list[str]) -> dict[str, Expression]:
    """Emissions always, and those of the other operational functions that are wanted."""
    functions = {"emissions": counted(data, primary_energy(data, "co2_emissions"))}
    assets = data.assets("Generator", "StorageUnit", "Store")
    carriers = {parameter_name("energy", asset.carrier): asset.carrier for asset in assets if asset.carrier}
    known = ["cost", "investment", OPERATING_COST, "emissions", *carriers]
    for name in wanted:
        if name not in known:
            raise InputError(unknown("function", name, known))
        if name in carriers:
            functions[name] = counted(data, output_of(carriers[name]))
        elif name == OPERATING_COST:
            functions[name] = costs
    return functions

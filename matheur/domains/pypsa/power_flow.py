"""Lines and transformers under linearised power flow.

Round each cycle of PyPSA's cycle basis, impedance x flow plus the phase shifts sums to 0. The impedance is
the reactance in an AC network and the resistance in any other, and does not change with the capacity.
Where an outage or retirement opens a branch, a free angle across it releases the cycles that it closed.
"""

from collections.abc import Hashable, Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np

from matheur.domains.pypsa.assets import OUTAGED, Asset, Values
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression, times
from matheur.domains.pypsa.losses import approximation_of, doubt_tangents, state_lossy_flow
from matheur.domains.pypsa.retirement import in_service, while_in_service

RADIANS = np.pi / 180


def state_power_flow(draft: NetworkDraft, transmission_losses: Any = False) -> None:
    losses = approximation_of(transmission_losses)
    branches = {(b.component, b.name): b for b in draft.data.assets("Line", "Transformer")}
    flows, shifts = {}, {}
    for key, branch in branches.items():
        with in_service(draft, branch):
            if losses and np.any(branch["r_pu_eff"]):
                flows[key] = flow = state_lossy_flow(draft, branch, losses)
            else:
                flows[key] = flow = draft.per_unit(branch, "s", -branch["s_max_pu"], branch["s_max_pu"])
            draft.injections[branch.bus("bus0")].append(-1.0 * flow)
            draft.injections[branch.bus("bus1")].append(flow)
            shifts[key] = RADIANS * _phase_shift(draft, branch)
            if branch.component == "Transformer" or branch.carrier == "AC":
                _limit_angle(draft, branch, flow, shifts[key])
    doubt_tangents(branches.values(), losses)
    cycles = _cycles(draft, branches) if branches else {}
    for key, impedance in {key: impedance for cycle in cycles for key, _, impedance in cycle}.items():
        shifts[key] += (impedance or 1.0) * _gap(draft, branches[key])
    for number, (cycle, where) in enumerate(cycles.items(), 1):
        # In units of flow, so that the tolerance means the same as in the balances.
        size = max(abs(impedance) for _, _, impedance in cycle) or 1.0
        drops = (sign / size * (impedance * flows[key] + shifts[key]) for key, sign, impedance in cycle)
        name = f"voltage law, cycle {number} through {branches[cycle[0][0]].label}"
        draft.require(name, Expression.total(drops), "==", 0.0, where)


def _closed(branch: Asset) -> Values:
    return branch[OUTAGED] == 0 if branch.table.has(OUTAGED) else np.True_


def _gap(draft: NetworkDraft, branch: Asset) -> Expression:
    """The angle across a branch that may be open, as the flow that it would drive."""
    if not branch.service and np.all(_closed(branch)):
        return Expression()
    gap = draft.activity(name := branch.named("angle while open"), -np.inf)
    draft.require(name, while_in_service(branch, name), "==", 0.0, _closed(branch) | ~branch.active)
    return gap


def _phase_shift(draft: NetworkDraft, branch: Asset) -> Expression:
    """In degrees."""
    if branch.component != "Transformer":
        return Expression()
    least, most, fixed = branch["phase_shift_min"], branch["phase_shift_max"], branch["phase_shift"]
    if np.any(least > most):
        raise branch.fault("phase_shift_min is above phase_shift_max; swap them")
    if not np.any(free := least < most):
        return Expression.constant(fixed)
    return draft.activity(
        branch.named("phase_shift"), np.where(free, least, fixed), np.where(free, most, fixed)
    )


def _limit_angle(draft: NetworkDraft, branch: Asset, flow: Expression, shift: Expression) -> None:
    if not np.any(limited := np.isfinite(branch["v_ang_max"])):
        return
    reactance = branch["x_pu_eff"]
    where = branch.active & _closed(branch) & limited & (reactance != 0)
    susceptance = 1 / np.where(reactance, reactance, 1.0)
    most = times(where, RADIANS * branch["v_ang_max"] * susceptance)
    draft.require(branch.named("v_ang_max"), flow + susceptance * shift, "<=", most, where)
    draft.require(branch.named("v_ang_max, backwards"), flow + susceptance * shift, ">=", -most, where)


Key = tuple[str, str]
Cycle = tuple[tuple[Key, float, float], ...]  # each branch, its direction and its impedance


def _cycles(draft: NetworkDraft, branches: dict[Key, Asset]) -> dict[Cycle, np.ndarray]:
    """The cycles, and the snapshots in which all their branches stand."""
    data, network = draft.data, draft.data.network
    cycles: dict[Cycle, np.ndarray] = {}
    for position, period in enumerate(data.periods or [None]):
        order = network.cycle_matrix(investment_period=period).index  # this also finds the sub-networks
        if order.empty:
            continue
        rank = {key: k for k, key in enumerate(order)}
        carriers = network.c.sub_networks.static["carrier"].groupby(level="name").first()
        part_of = network.c.buses.static["sub_network"].groupby(level="name").first()
        for signs in chain.from_iterable(
            _basis(part, branches) for part in network.c.sub_networks.static["obj"]
        ):
            members = [(key, signs[key]) for key in sorted(signs, key=rank.__getitem__)]
            alternating = carriers[part_of[branches[members[0][0]].bus("bus0")]] == "AC"
            cycle = tuple((key, sign, _impedance(branches[key], alternating)) for key, sign in members)
            cycles[cycle] = cycles.get(cycle, False) | (data.period_of == position)
    return cycles


def _basis(sub_network: Any, branches: dict[Key, Asset]) -> Iterator[dict[Key, float]]:
    """The columns of PyPSA's `cycle_matrix`, as each branch's direction, but alike in every process.

    PyPSA's search runs through sets of buses. The hash of a name differs from process to process, and that of
    a number does not, so here the search gets the buses' numbers.
    """
    import networkx as nx  # comes with PyPSA
    from pypsa.network.graph import bfs_refined_cycle_basis

    def direction(key: Key, start: str) -> float:
        return 1.0 if branches[key].bus("bus0") == start else -1.0

    parallel = sub_network.graph(weight="x_pu", inf_weight=False, include_inactive=False)
    simple = nx.Graph(parallel)
    buses: dict[Hashable, str] = dict(enumerate(parallel))
    for numbers in bfs_refined_cycle_basis(nx.convert_node_labels_to_integers(simple)):
        steps = pairwise(buses[number] for number in (*numbers, numbers[0]))
        starts = {next(iter(parallel[start][end])): start for start, end in steps}
        yield {key: direction(key, start) for key, start in starts.items()}
    for start, end in simple.edges:
        first, *others = parallel[start][end]
        yield from ({first: 1.0, key: -direction(key, branches[first].bus("bus0"))} for key in others)


def _impedance(branch: Asset, alternating: bool) -> float:
    attribute = "x" if alternating else "r"
    branch.common(attribute)
    if not np.isfinite(impedance := branch.common(f"{attribute}_pu_eff")):
        raise branch.fault(f"{attribute} per unit is not finite; check {attribute}, s_nom and num_parallel")
    return float(impedance)

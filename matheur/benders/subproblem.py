"""The subproblems: a block's operation at given links, as tasks for the workers.

    minimise  q y   such that   W y >= T links,   the expected outputs of y meet their targets

Any dual solution u gives the optimality cut `cost >= u T links`, and any ray of the dual gives a
feasibility cut. The duals are those that `engine.certificates` has checked.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from matheur.benders.cost_interpolation import Anchors
from matheur.benders.feasibility import ElasticLP, feasibility_cuts
from matheur.benders.integer_operation import IntegerRepair
from matheur.benders.pricing import price_targets
from matheur.benders.scenario_lp import ScenarioLP
from matheur.engine.bases import Basis
from matheur.model.fields import Floats, Ints
from matheur.program.block import Block, ScenarioMatrix, indicator
from matheur.program.parts import Parts
from matheur.runtime.deadline import Deadline


@dataclass(frozen=True)
class SubproblemOptions:
    """How thoroughly to solve."""

    deadline: Deadline
    tolerance: float  # relative, on a node's cost
    feasibility: bool = False  # ignore costs, and only try to meet the targets
    operate: bool = False  # also return the operation itself, integer where it must be
    dives: bool = False  # make it integer by rounding, and by a MIP only where that fails
    patience: int = 1  # inoperable clusters of a node, after which a task looks no further
    explains: bool = True  # give feasibility cuts for what cannot be operated
    branches: int = 2000  # after which such a MIP ends with what it has; its bound still holds


@dataclass(eq=False)
class SubproblemSolution:
    """A node's operation at given links, over some or all of its scenarios, weighted by their probabilities.

    For all links, `slopes[scenario, part] @ links` sums to at most the cost plus `prices` times the targets.
    """

    slopes: Floats  # scenario x part x link
    prices: Floats
    outputs: Floats  # the expected cost and the other expected outputs that were reached
    bound: float = -np.inf  # on the cost at these very links, with integers kept whole
    columns: Floats | None = None  # scenario x column, if they were asked for and all are feasible
    feasibility_cuts: list[Floats] = field(default_factory=list)  # each `slope @ links <= 0`
    inoperable: list[int] = field(default_factory=list)  # the scenarios of the clusters found to be so
    unbounded: bool = False
    bases: list[Basis | None] = field(default_factory=list)  # by cluster, if starts were given

    @property
    def has_cut(self) -> bool:
        return not (self.feasibility_cuts or self.inoperable or self.unbounded)

    def cut(self) -> Floats:
        """The slope of a lower bound on the cost, valid for all links."""
        slope = self.slopes.sum(axis=(0, 1))
        slope[len(slope) - len(self.prices) :] -= self.prices
        return slope


def solve_separately(
    block: Block,
    parts: Parts,
    scenarios: Ints,
    labels: Ints,
    links: Floats,
    options: SubproblemOptions,
    bases: Sequence[Sequence[Basis | None]] = (),
) -> list[SubproblemSolution]:
    """For each row of `links`, solve the mean of each cluster of `scenarios` on its own.

    The members of a cluster have one matrix. So the mean's duals are feasible for each of them, and give
    each its own cut; `cost_interpolation` allows for their costs. `bases` are starts, by node and cluster.
    """
    members = block.subset(scenarios)
    means = members.means(labels)
    lp, elastic = ScenarioLP(means, options.deadline), ElasticLP(means, options.deadline)
    repair = IntegerRepair(lp.layout, parts, options.deadline, options.tolerance, options.branches)
    anchors, cluster_of, costs = None, np.arange(means.scenarios), means.costs()
    if members.outputs.varies and means.scenarios < members.scenarios:
        anchors = Anchors.of(members.costs(), labels, *lp.layout.has_bounds)
        cluster_of, costs = anchors.cluster, anchors.costs
    count, each = len(links), len(cluster_of)  # of nodes, and of LPs at each
    sides = np.stack([means.rhs.times(vector) for vector in links])
    sides = sides if anchors is None else sides[:, cluster_of]
    limits = lp.layout.limits(sides.reshape(count * each, -1))
    row_duals, reduced_costs = np.zeros_like(limits.sides), np.zeros_like(limits.lower)
    columns = np.zeros((count, each, block.width if options.operate else 0))
    values, bounds = np.zeros((2, count, each))
    solutions = [SubproblemSolution(np.empty(0), np.empty(0), np.empty(0)) for _ in links]
    for solution, starts in zip(solutions, bases, strict=False):
        solution.bases = list(starts)
    patience = np.full(count, options.patience)
    for node, number in _tour(sides):
        solution, which, cluster = solutions[node], node * each + number, int(cluster_of[number])
        if solution.unbounded or not patience[node]:
            continue
        verdict = lp.solve(cluster, limits, which, costs[number], solution.bases[cluster] if bases else None)
        if verdict == "infeasible":
            if options.explains:
                certificate = elastic.certificate(cluster, sides[node, number])
                among = (labels == cluster) | (not block.matrix.varies)
                solution.feasibility_cuts += feasibility_cuts(members, among, certificate, links[node])
            solution.inoperable += scenarios[labels == cluster].tolist()
            patience[node] -= 1
        elif verdict == "unbounded":
            if anchors is not None:  # their prices are no member's, and may allow an arbitrage
                return solve_separately(block, parts, scenarios, np.arange(len(labels)), links, options)
            solution.unbounded = not solution.inoperable
        elif lp.solver is not None and solution.has_cut:
            row_duals[which], reduced_costs[which] = lp.solver.dual()
            values[node, number] = bounds[node, number] = lp.solver.bound
            if bases:
                solution.bases[cluster] = lp.packed_basis()
            if options.operate:
                relaxed = lp.solver.primal()
                found = repair.rounded(lp.solver) if options.dives else None
                found = found or repair.whole(cluster, limits, which, costs[number], relaxed)
                columns[node, number], values[node, number], bounds[node, number] = found

    by_part, owners = parts.spread(members.rhs), labels if anchors is None else np.arange(len(labels))
    for node, solution in enumerate(solutions):
        own = np.arange(node * each, (node + 1) * each)
        if anchors is None:
            duals = lp.layout.duals(limits, row_duals[own], reduced_costs[own], own)
        else:
            reduced = anchors.shares @ reduced_costs[own] + anchors.remainders
            own_lp = own[np.searchsorted(cluster_of, labels)]
            duals = lp.layout.duals(limits, anchors.shares @ row_duals[own], reduced, own_lp)
        slopes = by_part.transposed_times(duals, owners) * members.probabilities[:, None]
        solution.slopes = slopes.reshape(len(labels), -1, block.links)
        if anchors is not None:
            solution.bound = solution.cut() @ links[node]
            solution.outputs = np.array([solution.bound])
            continue
        operable = np.isfinite(values[node]).all()
        solution.outputs = np.array([means.probabilities @ values[node] if operable else np.inf])
        solution.bound = means.probabilities @ bounds[node] if np.isfinite(bounds[node]).all() else np.inf
        if options.operate and operable and solution.has_cut:
            solution.columns = columns[node, labels]
    return solutions


def _tour(sides: Floats) -> list[list[int]]:
    """An order of the pairs (node, cluster) in which each LP is near the one before: back and forth."""
    pairs = np.moveaxis(np.indices(sides.shape[:2]), 0, -1)
    if min(sides.shape[:2]) > 1:
        node_step, cluster_step = np.diff(sides[:, 0], axis=0), np.diff(sides[0], axis=0)
        if np.abs(node_step).mean() < np.abs(cluster_step).mean():
            pairs = pairs.swapaxes(0, 1)
    pairs[1::2] = pairs[1::2, ::-1].copy()
    return pairs.reshape(-1, 2).tolist()


def solve_jointly(
    block: Block,
    labels: Ints,
    links: Floats,
    penalties: Floats,
    options: SubproblemOptions,
    bases: Sequence[Sequence[Basis | None]] = (),
) -> list[SubproblemSolution]:
    """For each row of `links`, solve the means of all clusters in one LP that holds them to the targets.

    A target may be missed at its penalty. That is a relaxation, so the cut holds whatever the penalty is.
    """
    means = _means(block, labels, options)
    joint = _with_penalties(means.joint(), penalties)
    lp, height = ScenarioLP(joint, options.deadline), len(block.equality)
    repair = IntegerRepair(
        lp.layout, Parts.whole(joint), options.deadline, options.tolerance, options.branches
    )
    cost = joint.outputs.constant[[0]].toarray()[0]
    shares = np.divide(
        block.probabilities,
        means.probabilities[labels],
        out=1 / np.bincount(labels)[labels],
        where=means.probabilities[labels] > 0,
    )
    solutions = []
    for node, vector in enumerate(links):
        limits = lp.layout.limits(joint.rhs.times(vector))
        verdict = lp.solve(0, limits, 0, cost, bases[node][0] if bases else None)
        solution = SubproblemSolution(np.empty(0), np.empty(0), np.empty(0), unbounded=verdict == "unbounded")
        if verdict == "infeasible":
            solution = _inoperable(block, labels, vector, options)
        elif verdict == "optimal" and lp.solver is not None:
            row_duals, reduced_costs = lp.solver.dual()
            duals = lp.layout.duals(limits, row_duals[None], reduced_costs[None])[0]
            own = duals[: means.scenarios * height].reshape(means.scenarios, height)
            solution.slopes = (block.rhs.transposed_times(own, labels) * shares[:, None])[:, None]
            solution.prices = duals[own.size : own.size + block.targets]
            solution.bases = [lp.packed_basis()] if bases else []
            values, value = lp.solver.primal(), 0.0
            if options.operate:
                found = repair.rounded(lp.solver) if options.dives else None
                values, value, solution.bound = found or repair.whole(0, limits, 0, cost, values)
            columns = values[: means.scenarios * block.width].reshape(means.scenarios, -1)
            solution.outputs = means.probabilities @ means.outputs.times(columns)
            solution.columns = columns[labels] if options.operate and value < np.inf else None
        solutions.append(solution)
    return solutions


def solve_by_pricing(
    block: Block, labels: Ints, links: Floats, penalties: Floats, guess: Floats, options: SubproblemOptions
) -> list[SubproblemSolution]:
    """As `solve_jointly`, for a continuous block too large for one LP. Prices start from `guess`."""
    means = _means(block, labels, options)
    lp = ScenarioLP(means, options.deadline)
    solutions = []
    for vector, prices in zip(links, guess, strict=True):
        priced = price_targets(lp, vector, penalties, prices, options.tolerance, options.operate)
        if priced == "unbounded":  # at some prices, perhaps: the targets may yet hold it
            solutions += solve_jointly(block, labels, vector[None], penalties, options)
        elif isinstance(priced, str):
            solutions.append(_inoperable(block, labels, vector, options))
        else:
            slopes = block.rhs.transposed_times(priced.duals, labels) * block.probabilities[:, None]
            columns = priced.columns[labels] if options.operate else None
            solutions.append(
                SubproblemSolution(slopes[:, None], priced.prices, priced.outputs, columns=columns)
            )
    return solutions


def _means(block: Block, labels: Ints, options: SubproblemOptions) -> Block:
    means = block.means(labels)
    if not options.feasibility:
        return means
    outputs, keep = means.outputs, np.arange(1 + block.targets) > 0
    constant = sparse.csr_array(outputs.constant * keep[:, None])
    return replace(
        means, outputs=replace(outputs, constant=constant, values=outputs.values * keep[outputs.rows])
    )


def _inoperable(block: Block, labels: Ints, links: Floats, options: SubproblemOptions) -> SubproblemSolution:
    """With the feasibility cuts from the clusters that cannot be operated, whatever the targets are."""
    free = replace(block, outputs=ScenarioMatrix.certain(sparse.csr_array((1, block.width)), block.scenarios))
    everyone, relaxed = np.arange(block.scenarios), replace(options, operate=False)
    found = solve_separately(free, Parts.whole(block), everyone, labels, links[None], relaxed)[0]
    empty = np.empty(0)
    is_doubt = not found.inoperable  # which the explicit model settles
    return replace(found, slopes=empty, prices=empty, outputs=empty, bound=-np.inf, unbounded=is_doubt)


def _with_penalties(joint: Block, penalties: Floats) -> Block:
    """A joint block with columns by which its targets may be missed."""
    height, count = len(joint.equality), joint.targets
    missed = np.concatenate([np.arange(count), np.flatnonzero(joint.exact_target)])
    extra = len(missed)
    slacks = indicator(height - count + missed, height, np.where(np.arange(extra) < count, 1.0, -1.0))
    matrix = sparse.block_array([[joint.matrix.constant, slacks], [None, sparse.eye_array(extra)]])
    costs = indicator(np.zeros(extra, dtype=np.int64), 1 + count, penalties[missed])
    return replace(
        joint,
        matrix=ScenarioMatrix.certain(matrix),
        rhs=ScenarioMatrix.certain(
            sparse.vstack([joint.rhs.constant, sparse.csr_array((extra, joint.links))])
        ),
        equality=np.append(joint.equality, np.zeros(extra, dtype=bool)),
        outputs=ScenarioMatrix.certain(sparse.hstack([joint.outputs.constant, costs])),
        integer=np.append(joint.integer, np.zeros(extra, dtype=bool)),
    )

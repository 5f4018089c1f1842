"""The tasks that workers run: how a block's operation responds to given links."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from matheur.engine.deadline import Deadline
from matheur.engine.integer import IntegerRepair
from matheur.engine.pricing import price_targets
from matheur.engine.scenario_lp import ElasticLP, ScenarioLP
from matheur.model.fields import Floats, Ints
from matheur.program.block import Block, ScenarioMatrix, indicator
from matheur.program.parts import Parts


@dataclass(frozen=True)
class Effort:
    """How thoroughly to respond."""

    deadline: Deadline
    tolerance: float  # relative, on a node's cost
    feasibility: bool = False  # ignore costs, and only try to meet the targets
    operate: bool = False  # also return the operation itself, integer where it must be


@dataclass(eq=False)
class Response:
    """A node's operation at given links, over some or all of its scenarios, weighted by their probabilities.

    For all links, `slopes[scenario, part] @ links` sums to at most the cost plus `prices` times the targets.
    """

    slopes: Floats  # scenario x part x link
    prices: Floats
    outputs: Floats  # the expected cost and the other expected outputs that were reached
    bound: float = -np.inf  # on the cost at these very links, with integers kept whole
    columns: Floats | None = None  # scenario x column, if they were asked for and all are feasible
    obstacles: list[Floats] = field(default_factory=list)  # feasibility cuts: `obstacle @ links <= 0`
    unbounded: bool = False

    @property
    def has_cut(self) -> bool:
        return not self.obstacles and not self.unbounded

    def cut(self) -> Floats:
        """The slope of a lower bound on the cost, valid for all links."""
        slope = self.slopes.sum(axis=(0, 1))
        slope[len(slope) - len(self.prices) :] -= self.prices
        return slope


def respond_apart(
    block: Block, parts: Parts, scenarios: Ints, labels: Ints, links: Floats, effort: Effort
) -> list[Response]:
    """For each row of `links`, solve the mean of each cluster of `scenarios` on its own.

    The members of a cluster differ in right-hand sides alone. So the mean's duals are feasible for each
    of them, and give each its own cut.
    """
    members = block.subset(scenarios)
    means = members.means(labels)
    clusters, count = means.scenarios, len(links)
    lp, elastic = ScenarioLP(means, effort.deadline), ElasticLP(means, effort.deadline)
    repair = IntegerRepair(lp.layout, parts, effort.deadline, effort.tolerance)
    costs = means.outputs.transposed_times(np.ones((1, 1)), np.zeros(clusters, dtype=np.int64))
    sides = np.stack([means.rhs.times(vector) for vector in links])
    limits = lp.layout.limits(sides.reshape(count * clusters, -1))
    row_duals, reduced_costs = np.zeros_like(limits.sides), np.zeros_like(limits.lower)
    columns = np.zeros((count, clusters, block.width if effort.operate else 0))
    values, bounds = np.zeros((2, count, clusters))
    responses = [Response(np.empty(0), np.empty(0), np.empty(0)) for _ in links]
    for node, cluster in _tour(sides):
        response, which = responses[node], node * clusters + cluster
        if response.obstacles or response.unbounded:
            continue
        verdict = lp.solve(cluster, limits, which, costs[cluster])
        if verdict == "infeasible":
            certificate = elastic.certificate(cluster, sides[node, cluster])
            response.obstacles.append(worst_obstacle(members, labels == cluster, certificate, links[node]))
        elif verdict == "unbounded":
            response.unbounded = True
        elif lp.solver is not None:
            row_duals[which], reduced_costs[which] = lp.solver.dual()
            values[node, cluster] = bounds[node, cluster] = lp.solver.objective
            if effort.operate:
                found = repair.whole(cluster, limits, which, costs[cluster], lp.solver.primal())
                columns[node, cluster], values[node, cluster], bounds[node, cluster] = found

    duals = lp.layout.duals(limits, row_duals, reduced_costs).reshape(count, clusters, -1)
    by_part = parts.spread(members.rhs)
    for node, response in enumerate(responses):
        slopes = by_part.transposed_times(duals[node], labels) * members.probabilities[:, None]
        response.slopes = slopes.reshape(len(labels), -1, block.links)
        operable = np.isfinite(values[node]).all()
        response.outputs = np.array([means.probabilities @ values[node] if operable else np.inf])
        response.bound = means.probabilities @ bounds[node] if np.isfinite(bounds[node]).all() else np.inf
        if effort.operate and operable and response.has_cut:
            response.columns = columns[node, labels]
    return responses


def _tour(sides: Floats) -> list[list[int]]:
    """An order of the pairs (node, cluster) in which each LP is near the one before: back and forth."""
    pairs = np.moveaxis(np.indices(sides.shape[:2]), 0, -1)
    if min(sides.shape[:2]) > 1:
        node_step, cluster_step = np.diff(sides[:, 0], axis=0), np.diff(sides[0], axis=0)
        if np.abs(node_step).mean() < np.abs(cluster_step).mean():
            pairs = pairs.swapaxes(0, 1)
    pairs[1::2] = pairs[1::2, ::-1].copy()
    return pairs.reshape(-1, 2).tolist()


def worst_obstacle(members: Block, among: np.ndarray, certificate: Floats, links: Floats) -> Floats:
    """The most violated of the feasibility cuts that a mean's certificate gives for its members."""
    cuts = members.rhs.transposed_times(certificate[None], np.zeros(members.scenarios, dtype=np.int64))[among]
    return cuts[np.argmax(cuts @ links)]


def respond_jointly(
    block: Block, labels: Ints, links: Floats, penalties: Floats, effort: Effort
) -> list[Response]:
    """For each row of `links`, solve the means of all clusters in one LP that holds them to the targets.

    A target may be missed at its penalty. That is a relaxation, so the cut holds whatever the penalty is.
    """
    means = _means(block, labels, effort)
    joint = _with_penalties(means.joint(), penalties)
    lp, height = ScenarioLP(joint, effort.deadline), len(block.equality)
    repair = IntegerRepair(lp.layout, Parts.whole(joint), effort.deadline, effort.tolerance)
    cost = joint.outputs.constant[[0]].toarray()[0]
    shares = np.divide(
        block.probabilities,
        means.probabilities[labels],
        out=1 / np.bincount(labels)[labels],
        where=means.probabilities[labels] > 0,
    )
    responses = []
    for vector in links:
        limits = lp.layout.limits(joint.rhs.times(vector))
        verdict = lp.solve(0, limits, 0, cost)
        response = Response(np.empty(0), np.empty(0), np.empty(0), unbounded=verdict == "unbounded")
        if verdict == "infeasible":
            response.obstacles = _obstacles(block, labels, vector, effort)
            response.unbounded = not response.obstacles  # a doubt, which the explicit model settles
        elif verdict == "optimal" and lp.solver is not None:
            row_duals, reduced_costs = lp.solver.dual()
            duals = lp.layout.duals(limits, row_duals[None], reduced_costs[None])[0]
            own = duals[: means.scenarios * height].reshape(means.scenarios, height)
            response.slopes = (block.rhs.transposed_times(own, labels) * shares[:, None])[:, None]
            response.prices = duals[own.size : own.size + block.targets]
            values, value = lp.solver.primal(), 0.0
            if effort.operate:
                values, value, response.bound = repair.whole(0, limits, 0, cost, values)
            columns = values[: means.scenarios * block.width].reshape(means.scenarios, -1)
            response.outputs = means.probabilities @ means.outputs.times(columns)
            response.columns = columns[labels] if effort.operate and value < np.inf else None
        responses.append(response)
    return responses


def respond_by_prices(
    block: Block, labels: Ints, links: Floats, penalties: Floats, guess: Floats, effort: Effort
) -> list[Response]:
    """As `respond_jointly`, for a continuous block too large for one LP. Prices start from `guess`."""
    means = _means(block, labels, effort)
    lp = ScenarioLP(means, effort.deadline)
    responses = []
    for vector, prices in zip(links, guess, strict=True):
        priced = price_targets(lp, vector, penalties, prices, effort.tolerance, effort.operate)
        if priced == "unbounded":  # at some prices, perhaps: the targets may yet hold it
            responses += respond_jointly(block, labels, vector[None], penalties, effort)
        elif isinstance(priced, str):
            obstacles = _obstacles(block, labels, vector, effort)
            responses.append(
                Response(np.empty(0), np.empty(0), np.empty(0), obstacles=obstacles, unbounded=not obstacles)
            )
        else:
            slopes = block.rhs.transposed_times(priced.duals, labels) * block.probabilities[:, None]
            columns = priced.columns[labels] if effort.operate else None
            responses.append(Response(slopes[:, None], priced.prices, priced.outputs, columns=columns))
    return responses


def _means(block: Block, labels: Ints, effort: Effort) -> Block:
    means = block.means(labels)
    if not effort.feasibility:
        return means
    outputs, keep = means.outputs, np.arange(1 + block.targets) > 0
    constant = sparse.csr_array(outputs.constant * keep[:, None])
    return replace(
        means, outputs=replace(outputs, constant=constant, values=outputs.values * keep[outputs.rows])
    )


def _obstacles(block: Block, labels: Ints, links: Floats, effort: Effort) -> list[Floats]:
    """Feasibility cuts from the clusters that cannot be operated, whatever the targets are."""
    free = replace(block, outputs=ScenarioMatrix.certain(sparse.csr_array((1, block.width)), block.scenarios))
    everyone, relaxed = np.arange(block.scenarios), replace(effort, operate=False)
    return respond_apart(free, Parts.whole(block), everyone, labels, links[None], relaxed)[0].obstacles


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

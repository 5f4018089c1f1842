"""Take points, plans and cuts from an interior-point solve of the whole, uncut LP.

An iterate says where to look: its capacities, and its stocks and shares at the cuts. Its duals, restricted
to a piece, are checked like any others, so a poor iterate gives a weak cut and never a false one.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from matheur.benders.pieces.estimates import CUT_WORK, ITERATIONS, SETUP_WORK
from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.node_lp import NodeLP, Operated, proved
from matheur.benders.pieces.settings import PieceSettings
from matheur.benders.pieces.subproblem import PieceLP, restricted_duals
from matheur.benders.pieces.tree_system import Place, TreeSystem
from matheur.engine.farkas import farkas_ray
from matheur.interior_point.slivers import without_slivers
from matheur.interior_point.solver import InteriorPoint, Iterate
from matheur.model.fields import Floats
from matheur.program.assemble import Assembly, assemble
from matheur.program.chains import Chain
from matheur.program.farkas import FarkasRay
from matheur.program.linear import LinearModel
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline
from matheur.runtime.work import charge
from matheur.runtime.workers import Workers

SHORT, LONG_SLACK = 48, 10.0  # past so many time steps stocks grow large, and need so much more initial slack
CENTRAL_GAP = 0.3  # the last iterate above it is still far from all limits
CENTRAL_SHARES = (0.05, 0.6)  # of that one in the start with integers held; the rest is the last iterate


class WholeLP:
    """The LP of a program with all operation explicit. Close it to free the workers."""

    def __init__(
        self,
        program: Program,
        chains: Mapping[int, Chain],
        workers: Workers,
        deadline: Deadline,
        settings: PieceSettings | None = None,
    ) -> None:
        self.program, self._deadline, settings = program, deadline, settings or PieceSettings()
        method = settings.interior_point
        if max(chain.length for chain in chains.values()) > SHORT:
            method = replace(method, initial_slack=LONG_SLACK * method.initial_slack)
        self._tree = tree = TreeSystem(program, chains, workers, deadline, method, settings.memory)
        self._system, self._lps, self._places, self.close = tree.system, tree.lps, tree.places, tree.lps.close
        self.method = InteriorPoint(tree.system, method, tree.unit)
        self.iteration_work = tree.needs.work / ITERATIONS
        self._central: Iterate | None = None
        self._last: Iterate | None = None  # of the LP without fixings, which goes on from it
        self.farkas: FarkasRay | None = None
        charge(SETUP_WORK * sum(program.blocks[n].scenarios * program.blocks[n].nonzeros for n in chains))

    def _links(self, values: Floats) -> dict[int, Floats]:
        return {node: operation.links(values) for node, operation in self.program.operations.items()}

    def _each(self, method: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self._lps.call(method, [arguments] * len(self._places))

    def _at(self, method: Callable[..., Any], iterate: Iterate, values: Floats, *more: Any) -> list[Any]:
        """A method of each LP, for an iterate and the links at these strategic values."""
        links = self._links(values)
        return self._lps.call(method, [(iterate.number, links[place.node], *more) for place in self._places])

    def _by_node(self, parts: Sequence[Floats]) -> dict[int, Floats]:
        """The LPs' arrays, each with a row for each of its scenarios, joined."""
        found: dict[int, list[Floats]] = {node: [] for node in self.program.operations}
        for place, part in zip(self._places, parts, strict=True):
            found[place.node].append(part)
        return {node: np.concatenate(own) for node, own in found.items()}

    def iterates(self, bounds: LinearModel) -> Iterator[Iterate]:
        """Of the LP with the strategic columns that this version of the program's model fixes.

        They end with a `farkas` if their duals prove that LP infeasible without any fixing.
        """
        base, last = self.program.model, self._last
        held = np.flatnonzero((bounds.lower == bounds.upper) & (base.lower < base.upper))
        start = [] if last is None else [(last.number, 1.0)]
        if len(held) and last is not None:
            # The farther integers must move, the more central the start must be, or the steps jam.
            move = np.abs(self.values(last)[held] - bounds.lower[held])[bounds.integer[held]].max(initial=0)
            share = float(np.clip(move, *CENTRAL_SHARES))
            start = [(last.number, 1 - share), ((self._central or last).number, share)]
        model: Assembly | None = None
        for iterate in self.method.iterates(self._deadline, (held, bounds.lower[held]), start):
            # The large matrix is written out, and kept only while the duals diverge.
            model = (model or assemble(self.program)) if iterate.diverges and not len(held) else None
            charge(0.0 if model is None else CUT_WORK * model.rows.matrix.nnz)
            if model is not None and (ray := farkas_ray(model, self.duals(iterate, model))) is not None:
                self.farkas = FarkasRay(model, ray)
                return
            if not len(held) and bounds.integer.any():
                self._last = iterate
                self._central = iterate if iterate.gap > CENTRAL_GAP else self._central
            yield iterate

    def duals(self, iterate: Iterate, model: Assembly) -> Floats:
        """Of the rows of the full model."""
        own, found = self._system.duals(iterate.number), self._each(NodeLP.row_duals, iterate.number)
        by_node = self._by_node(
            [weight * duals for weight, (duals, _) in zip(self._tree.weights, found, strict=True)]
        )
        parts = [own[: len(self.program.model.rows)]]
        for node, kept in model.kept_rows.items():
            parts.append(
                np.append(by_node[node], np.append(own, 0.0)[np.roll(self._tree.output_rows[node], -1)])[kept]
            )
        return self._tree.unit * np.concatenate(parts)

    def values(self, iterate: Iterate) -> Floats:
        """The strategic columns. The nodes' costs are 0, unless rows hold them."""
        return self._system.values(iterate.number)

    def without_slivers(self, iterate: Iterate, model: LinearModel, size: float) -> LinearModel:
        """A version of the program's model; see `slivers`."""
        return without_slivers(
            self._system, iterate.number, model, self.program.column_role == Role.DECISION, size
        )

    def point(self, iterate: Iterate, master: PieceMaster) -> Floats:
        """An iterate as a point of any master of the program."""
        program, point = self.program, np.zeros(master.base.width)
        point[: program.model.width] = values = self.values(iterate)
        for node, columns in self._by_node(self._at(NodeLP.clipped, iterate, values)).items():
            block, operation = program.block_of(node), program.operations[node]
            point[operation.outputs[0]] = block.probabilities @ block.outputs.times(columns)[:, 0]
            point[master.linking[node]] = master.partitions[operation.block].linking_at(columns)
        return point

    def operation(self, iterate: Iterate, values: Floats) -> dict[int, Floats] | None:
        """An iterate's own, if it holds at these strategic values."""
        return self._joined(self._at(NodeLP.operation, iterate, values))

    def best_operation(
        self, iterate: Iterate, values: Floats, error: float, uncut: PieceMaster
    ) -> tuple[dict[int, Floats] | None, bool]:
        """The operation at these strategic values, and whether each scenario's is proved within `error`.

        Each LP goes on from an iterate on its own, so it must have no targets. Its cuts go to `uncut`.
        """
        found: list[Operated | None] = self._at(
            NodeLP.best_operation, iterate, values, error / 2, self._deadline
        )
        links, is_best = self._links(values), True
        for place, own in zip(self._places, found, strict=True):
            if own is not None:
                self._pool(uncut, place, own.cuts)
                is_best &= bool((own.outputs[:, 0] - proved(own.cuts, links[place.node]) <= error).all())
        return self._joined(found), is_best

    def _joined(self, found: Sequence[Operated | None]) -> dict[int, Floats] | None:
        parts = [own.columns for own in found if own is not None]
        return self._by_node(parts) if len(parts) == len(found) else None

    def add_cuts(self, iterate: Iterate, uncut: PieceMaster) -> None:
        """Give a master of uncut blocks a cut for each node and scenario. The workers check them."""
        point = np.zeros(uncut.base.width)
        point[: self.program.model.width] = values = self.values(iterate)
        for place, cuts in zip(self._places, self._at(NodeLP.cuts, iterate, values), strict=True):
            self._pool(uncut, place, cuts)
        uncut.prune()
        uncut.support(point)
        charge(CUT_WORK * self.program.operation_nonzeros)

    def _pool(self, uncut: PieceMaster, place: Place, cuts: Sequence[Floats | None]) -> None:
        uncut.pools[self.program.operations[place.node].block][0].add_bounding(cuts, place.scenarios)

    def add_piece_cuts(self, iterate: Iterate, master: PieceMaster) -> None:
        """Give a master a cut for each of its pieces and scenarios."""
        point = self.point(iterate, master)
        links = master.links(point)
        for place, prices in zip(self._places, self._each(NodeLP.prices, iterate.number), strict=True):
            node, number = place.node, self.program.operations[place.node].block
            for pool in master.pools[number] if prices is not None else ():
                linking = point[pool.linking[pool.nodes.index(node), place.scenarios]]
                lp = PieceLP(pool.piece, place.scenarios)
                lp = lp.at(np.hstack([np.tile(links[node], (len(linking), 1)), linking]))
                pool.add_bounding(
                    lp.cuts(restricted_duals(prices, master.partitions[number], lp)), place.scenarios
                )
        master.prune()
        master.support(point)
        charge(CUT_WORK * self.program.operation_nonzeros)

"""Take points and cuts for the master from an interior-point solve of the whole, uncut LP.

An iterate says where to look: its capacities, and its stocks and shares at the cuts. Its duals, restricted
to a piece, are checked like any others, so a poor iterate gives a weak cut and never a false one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.subproblem import PieceLP
from matheur.engine.farkas import farkas_ray
from matheur.interior_point.banded import time_order
from matheur.interior_point.bordered_form import BorderedForm
from matheur.interior_point.dissection import dissect
from matheur.interior_point.settings import Settings
from matheur.interior_point.solver import InteriorPoint, Iterate
from matheur.interior_point.work import FactorSize
from matheur.limits import FULL_MIP_MEMORY
from matheur.model.fields import Flags, Floats
from matheur.program.assemble import Assembly, assemble
from matheur.program.block import Block, indicator
from matheur.program.chains import Chain
from matheur.program.farkas import FarkasRay
from matheur.program.linear import LinearModel
from matheur.program.pieces import Partition
from matheur.program.program import Program
from matheur.runtime.work import charge

# Of the process's memory. The real peak is a third or so above the estimate, and the workers need some too.
MEMORY_SHARE = 0.5
BYTES_PER_COLUMN = 700  # beside the factors
ITERATIONS, SOLVES = 50, 4  # in a typical solve, and the directions that each tries
SETUP_WORK, CUT_WORK = 5e-7, 1e-7  # for each nonzero: to write the LP out, and to check duals against it
MAX_BORDER = 4000  # its dense matrix is factored in every iteration
SECTIONS, SECTION_COLUMNS = 4, 60_000  # a lone chain is split into at most so many, of at least this size,
NARROW = 100  # unless it is broader than this: its stocks would swell the border
SHORT, LONG_SLACK = 48, 10.0  # past so many time steps stocks grow large, and need so much more initial slack
CENTRAL_GAP = 0.3  # the last iterate above it is still far from all limits
CENTRAL_SHARES = (0.05, 0.6)  # of that one in the start with integers held; the rest is the last iterate


def interior_point_work(program: Program, chains: Mapping[int, Chain], memory: float | None = None) -> float:
    """The estimated work of a whole interior-point solve, or infinity if it does not fit.

    `memory` is in bytes, and by default a share of what this process may have.
    """
    memory = MEMORY_SHARE * FULL_MIP_MEMORY.value if memory is None else memory
    lps = {
        n: len(nodes) * program.blocks[n].scenarios
        for n, nodes in program.by_block(program.operations).items()
    }
    border = program.model.width + sum(
        lps[n] * (chains[n].border.sum() + chains[n].spanning.sum()) for n in lps
    )
    memory -= BYTES_PER_COLUMN * sum(map(program.operation_size, program.operations))
    if border > MAX_BORDER or memory < 0:
        return np.inf
    sizes = [count * np.array(_factor_size(program.blocks[n], chains[n])) for n, count in lps.items()]
    size, nonzeros = FactorSize(*sum(sizes, np.array([0.0, border**3]))), program.operation_nonzeros
    if 8 * size.entries > memory:
        return np.inf
    iteration = size.factor_work(nonzeros) + SOLVES * size.solve_work(nonzeros)
    return float(SETUP_WORK * nonzeros + ITERATIONS * iteration)


def _factor_size(block: Block, chain: Chain) -> FactorSize:
    """About that of one scenario's normal equations."""
    if chain.breadth > NARROW:
        matrix = block.matrix.at(0)[chain.rows][:, ~chain.border]
        if dissection := dissect(matrix[time_order(matrix)], block.links):
            return dissection.size(block.links)
    return FactorSize.of_band(len(chain.rows), chain.breadth, block.links)


class WholeLP:
    """The LP of a master's program with all operation explicit, in the terms of that master."""

    def __init__(
        self, master: PieceMaster, chains: Mapping[int, Chain], threads: int, settings: Settings | None = None
    ) -> None:
        self.master, self.program = master, master.program
        program, model = self.program, assemble(self.program)
        few = sum(program.block_of(node).scenarios for node in program.operations) < SECTIONS
        apart = {n: c.border | _seams(c) if few else c.border for n, c in chains.items()}
        border = [np.ones(program.model.width, dtype=bool)]
        spanning = [np.zeros(len(program.model.rows), dtype=bool)]
        for node, kept in model.kept_rows.items():
            block, number = program.block_of(node), program.operations[node].block
            border.append(np.tile(apart[number], block.scenarios))
            outputs = np.ones(1 + block.targets, dtype=bool)
            spanning.append(np.append(np.tile(chains[number].spanning, block.scenarios), outputs)[kept])
        self._first_row = dict(
            zip(model.kept_rows, np.cumsum([len(part) for part in spanning]), strict=False)
        )
        form = BorderedForm(model, np.concatenate(border), np.concatenate(spanning))
        self._model = replace(model, rows=program.model.rows)  # the large matrix is not needed again
        settings = settings or Settings()
        if max(chain.length for chain in chains.values()) > SHORT:
            settings = replace(settings, initial_slack=LONG_SLACK * settings.initial_slack)
        self._method = InteriorPoint(form, settings, threads)
        self._central: Iterate | None = None
        self._last: Iterate | None = None  # of the LP without fixings, which goes on from it
        self.farkas: FarkasRay | None = None
        charge(SETUP_WORK * program.operation_nonzeros)

    def iterates(self, bounds: LinearModel) -> Iterator[Iterate]:
        """Of the LP with the strategic columns that this version of the master fixes.

        They end with a `farkas` if their duals prove that LP infeasible without any fixing.
        """
        held = np.flatnonzero(
            (bounds.lower == bounds.upper) & (self.master.base.lower < self.master.base.upper)
        )
        start = self._last
        if len(held) and start is not None:
            # The farther integers must move, the more central the start must be, or the steps jam.
            move = np.abs(start.values[held] - bounds.lower[held])[bounds.integer[held]].max(initial=0)
            start = start.mixed(self._central or start, float(np.clip(move, *CENTRAL_SHARES)))
        model: Assembly | None = None
        for iterate in self._method.iterates(self.master.deadline, (held, bounds.lower[held]), start):
            # The large matrix is written out again, and kept only while the duals diverge.
            model = (model or assemble(self.program)) if iterate.diverges and not len(held) else None
            charge(0.0 if model is None else CUT_WORK * model.rows.matrix.nnz)
            if model is not None and (ray := farkas_ray(model, iterate.duals)) is not None:
                self.farkas = FarkasRay(model, ray)
                return
            if not len(held) and bounds.integer.any():
                self._last = iterate
                self._central = iterate if iterate.gap > CENTRAL_GAP else self._central
            yield iterate

    def projected(self, iterate: Iterate) -> Iterate:
        """See `InteriorPoint.projected`. Dependent linking variables can be met only if they agree."""
        return self._method.projected(iterate)

    def point(self, iterate: Iterate, master: PieceMaster) -> Floats:
        """An iterate as a point of any master of the program."""
        point = np.zeros(master.base.width)
        point[: self.program.model.width] = self._model.strategic(iterate.values)
        for node, columns in self.operation(iterate).items():
            point[master.linking[node]] = master.partitions[self.program.operations[node].block].linking_at(
                columns
            )
        return point

    def operation(self, iterate: Iterate) -> dict[int, Floats]:
        return self._model.operation(iterate.values)

    def add_cuts(self, iterate: Iterate, master: PieceMaster) -> None:
        """Give a master a cut for each of its pieces and scenarios."""
        point = self.point(iterate, master)
        for node, links in master.links(point).items():
            if (duals := self._duals(iterate, node)) is None:
                continue
            number, scenarios = self.program.operations[node].block, np.arange(len(duals))
            for pool in master.pools[number]:
                linking = point[pool.linking[pool.nodes.index(node)]]
                lp = PieceLP(pool.piece, scenarios, np.hstack([np.tile(links, (len(linking), 1)), linking]))
                cuts = lp.cuts(_restricted(duals, master.partitions[number], lp))
                if valid := [k for k, cut in enumerate(cuts) if cut is not None]:
                    pool.add(np.array([cuts[k] for k in valid]), scenarios[valid], np.ones(len(valid), bool))
        master.prune()
        master.support(point)
        charge(CUT_WORK * self.program.operation_nonzeros)

    def _duals(self, iterate: Iterate, node: int) -> Floats | None:
        """For each scenario, the duals of the block's rows and then of its targets, per unit of its cost."""
        block, kept, first = self.program.block_of(node), self._model.kept_rows[node], self._first_row[node]
        height = block.scenarios * len(block.equality)
        duals = np.zeros(height + block.targets + 1)
        duals[-1] = self.program.model.cost[self.program.operations[node].outputs[0]]
        duals[kept] = iterate.duals[first : first + len(kept)]
        if not duals[-1] > 0:
            return None
        weights = np.where(block.probabilities > 0, block.probabilities, np.inf)[:, None]
        own = duals[:height].reshape(block.scenarios, -1) / weights / duals[-1]
        prices = np.tile(duals[height:-1] / duals[-1], (block.scenarios, 1))
        return np.hstack([own, prices])


def _restricted(duals: Floats, partition: Partition, lp: PieceLP) -> Floats:
    """The duals of a piece's LPs, from those of the block's rows and targets."""
    piece, block = lp.piece, partition.block
    height, stocks = len(piece.rows), int((piece.linking < len(partition.stocks)).sum())
    shared = np.append(partition.spanning, len(block.equality) + np.arange(block.targets))[partition.share_of]
    own = np.zeros((len(duals), len(piece.block.equality)))
    own[:, :height] = duals[:, piece.rows]
    own[:, height + stocks :] = duals[:, shared[piece.linking[stocks:] - len(partition.stocks)]]
    is_row = np.zeros(own.shape[1], dtype=bool)
    is_row[lp.layout.rows] = True
    # A stock's price is what it is worth to this piece. The master weighs it against its bounds.
    worth = lp.costs - lp.block.matrix.transposed_times(own * is_row, np.arange(len(own)))
    copies = np.searchsorted(piece.columns, partition.stocks[piece.linking[:stocks]])
    own[:, height : height + stocks] = worth[:, copies]
    return own[:, is_row]


def _seams(chain: Chain) -> Flags:
    """Columns without which a narrow chain falls into a few sections, for the threads and their caches."""
    count = min(SECTIONS, len(chain.border) // SECTION_COLUMNS) if chain.breadth <= NARROW else 1
    if count < 2:
        return chain.border
    return (indicator(chain.cut(count), count) @ chain.pattern > 0).sum(axis=0) > 1

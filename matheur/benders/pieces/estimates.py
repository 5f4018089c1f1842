"""The memory and the work of an interior-point solve, told from the sizes before anything is built."""

from collections.abc import Mapping
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from matheur.interior_point.banded import time_order
from matheur.interior_point.dissection import Dissection, dissect
from matheur.interior_point.work import OPERATION, Effort, FactorSize
from matheur.limits import FULL_MIP_MEMORY
from matheur.model.fields import Ints
from matheur.program.block import Block
from matheur.program.chains import Chain
from matheur.program.program import Program
from matheur.runtime.workers import Workers

MEMORY_SHARE = 0.7  # of what the process may have; the plan, its verifier and other strategies need the rest
GROUP_COLUMNS = 120_000  # smaller scenarios are taken together, since each LP costs some calls
NARROW = 100  # rows in a level of a chain; a broader one may be dissected
# For each column of a scenario: the vectors at each node, and the matrices that its nodes share.
STATE_BYTES, SHARED_BYTES = 330, 750
BORDER_BYTES = 24  # for each entry of a dense Schur complement
ITERATIONS, SOLVES = 50, 4  # in a typical solve, and the directions that each tries
SETUP_WORK, CUT_WORK = 5e-7, 1e-7  # for each nonzero: to write the LP out, and to check duals against it

_dissections: WeakKeyDictionary[Chain, Dissection | None] = WeakKeyDictionary()  # each takes a while


@dataclass(frozen=True)
class Needs:
    """Estimates. Memory is in bytes, summed over all workers."""

    work: float
    memory: float
    least_memory: float  # if each LP is factored again whenever its factor is needed
    lps: int  # so many workers can share the work

    def sentences(self) -> list[str]:
        """For a user who is about to solve."""
        memory, least, here = (
            f"{size / 1e9:,.1f} GB" for size in (self.memory, self.least_memory, memory_for(None, 1))
        )
        said = [f"The interior-point method needs an estimated {memory} and {self.work:,.0f} s of one core."]
        said += [f"Up to {self.lps:,} workers can share both."] * (self.lps > 1)
        if self.least_memory > memory_for(None, 1):
            said.append(
                f"It needs {least} at least, and may take {here} here; use a cluster or a larger machine."
            )
        elif self.memory > memory_for(None, 1):
            said.append(f"It may take {here} here, so it will factor again and again, and be slower.")
        return said


def scenario_groups(block: Block) -> list[Ints]:
    count = min(block.scenarios, max(1, round(block.scenarios * block.width / GROUP_COLUMNS)))
    return np.array_split(np.arange(block.scenarios), count)


def needs_of(program: Program, chains: Mapping[int, Chain]) -> Needs:
    border = program.model.width
    efforts, setup, lps = [Effort(OPERATION * border**3, 0.0, 0)], 0.0, 0
    memory, factors, largest = float(BORDER_BYTES * border**2), 0.0, 0.0
    for number, nodes in program.by_block(program.operations).items():
        block, chain, groups = program.blocks[number], chains[number], scenario_groups(program.blocks[number])
        count, size, own = (
            len(groups[0]),
            _factor_size(block, chain),
            chain.border.sum() + chain.spanning.sum(),
        )
        dense, repeats = block.links + count * float(own), len(nodes) * len(groups)
        size = FactorSize(count * size.entries, count * size.operations + dense**3)
        efforts += [Effort.of(size, count * block.nonzeros), Effort.of(FactorSize(0, 0), 0)] * repeats
        setup, lps = setup + SETUP_WORK * block.scenarios * block.nonzeros, lps + repeats
        memory += block.scenarios * block.width * (SHARED_BYTES + STATE_BYTES * len(nodes))
        memory += repeats * BORDER_BYTES * dense**2
        factors, largest = factors + 8 * repeats * size.entries, max(largest, 8 * size.entries)
    effort = Effort.total(efforts)
    return Needs(
        setup + ITERATIONS * (effort.factor + SOLVES * effort.solve), memory + factors, memory + largest, lps
    )


def memory_for(workers: Workers | None, lps: int) -> float:
    """The bytes that the method may take: here, or in as many workers of a cluster as it can use."""
    here = FULL_MIP_MEMORY.value
    if workers is None or workers.client is None:
        return MEMORY_SHARE * here
    limits = workers.client.run(
        lambda dask_worker: dask_worker.memory_manager.memory_limit, on_error="ignore"
    )
    return MEMORY_SHARE * float(sum([limit or here for limit in limits.values()][:lps]))


def interior_point_work(
    program: Program, chains: Mapping[int, Chain], memory: float | None = None, workers: Workers | None = None
) -> float:
    """The estimated work of a whole solve, or infinity if it does not fit in `memory`, or in the default."""
    needs = needs_of(program, chains)
    return (
        needs.work
        if needs.least_memory <= (memory_for(workers, needs.lps) if memory is None else memory)
        else np.inf
    )


def _factor_size(block: Block, chain: Chain) -> FactorSize:
    """About that of one scenario's normal equations."""
    if chain.breadth > NARROW and chain not in _dissections:
        matrix = block.matrix.at(0)[chain.rows][:, ~chain.border]
        _dissections[chain] = dissect(matrix[time_order(matrix)], block.links)
    if dissection := _dissections.get(chain):
        return dissection.size(block.links)
    return FactorSize.of_band(len(chain.rows), chain.breadth, block.links)

"""A program's sizes and coefficient ranges, and warnings where they endanger the answer."""

from dataclasses import dataclass

import numpy as np

from matheur.model.coefficient_graph import VOID
from matheur.model.fields import Floats
from matheur.program.block import Block
from matheur.program.program import Program

# Beyond these, HiGHS drops entries or its tolerances swallow them.
SAFE_RANGE = (1e-7, 1e10)
SAFE_RATIO = 1e10


@dataclass(frozen=True)
class Summary:
    """The size of the full MIP, and the least and largest magnitudes in each part of the scaled program."""

    nodes: int
    scenarios: int  # summed over the nodes
    variables: int
    integers: int
    constraints: int
    nonzeros: int
    ranges: dict[str, tuple[float, float]]
    warnings: tuple[str, ...]

    @property
    def full_mip_bytes(self) -> int:
        """A rough estimate of the memory that HiGHS needs for the full MIP."""
        return 1500 * (self.variables + self.constraints) + 300 * self.nonzeros


def summarize(program: Program) -> Summary:
    model = program.model
    totals = np.array([0, model.width, model.integer.sum(), len(model.rows), model.rows.matrix.nnz])
    sizes = [_sizes(block) for block in program.blocks]
    totals += sum(sizes[operation.block] for operation in program.operations.values())
    parts = {
        "strategic matrix": [model.rows.matrix.data],
        "strategic bounds and sides": [model.lower, model.upper, model.rows.lower, model.rows.upper],
        "operational matrix": [a for b in program.blocks for a in (b.matrix.constant.data, b.matrix.values)],
        "operational bounds and sides": [
            a for b in program.blocks for a in (b.rhs.constant.data, b.rhs.values)
        ],
        "operational values": [
            a for b in program.blocks for a in (b.outputs.constant.data, b.outputs.values)
        ],
    }
    ranges = {name: span for name, arrays in parts.items() if (span := _span(arrays))}
    warnings = tuple(
        f"{name} range from {low:.1e} to {high:.1e}, too wide for the solver's tolerances; "
        "change units, or replace huge limits and penalties with realistic ones"
        for name, (low, high) in ranges.items()
        # A side that is huge stands for no limit, and one that is tiny for 0. Neither does harm.
        if "sides" not in name
        and (high > SAFE_RANGE[1] or high / low > SAFE_RATIO or ("matrix" in name and low < SAFE_RANGE[0]))
    )
    scenarios, variables, integers, constraints, nonzeros = map(int, totals)
    return Summary(
        len(program.parent), scenarios, variables, integers, constraints, nonzeros, ranges, warnings
    )


def _sizes(block: Block) -> Floats:
    own, linked = block.matrix.pattern(), block.rhs.pattern()[:, 1:]
    rows = (np.diff(own.indptr) != 1) | (np.diff(linked.indptr) > 0)
    entries = own[rows].nnz + linked.nnz
    return block.scenarios * np.array([1, block.width, block.integer.sum(), rows.sum(), entries])


def _span(arrays: list[Floats]) -> tuple[float, float] | None:
    """Without round-off, which does no harm."""
    sizes = np.abs(np.concatenate([np.empty(0), *(array.ravel() for array in arrays)]))
    sizes = sizes[(sizes > VOID) & np.isfinite(sizes)]
    return (float(sizes.min()), float(sizes.max())) if len(sizes) else None

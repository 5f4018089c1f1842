"""Facts about a program, from which each strategy tells whether it can run. Each is found once, if asked."""

from functools import cached_property

import numpy as np

from matheur.model.fields import Ints
from matheur.program.block import Block
from matheur.program.chains import Chain, find_chain
from matheur.program.parts import Parts
from matheur.program.program import Program
from matheur.program.summary import Summary, summarize


def spans_stages(program: Program) -> bool:
    """Whether some row or column belongs to no node, as (15) and (16) do."""
    return bool((program.row_node < 0).any() or (program.column_node < 0).any())


class Structure:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.nodes = program.by_block(program.operations)  # by block
        self.blocks: dict[int, Block] = {number: program.blocks[number] for number in self.nodes}
        self.has_integer_operation = any(block.integer.any() for block in self.blocks.values())
        self.carries_stock = any(block.exact_target.any() for block in self.blocks.values())

    @cached_property
    def size(self) -> Summary:
        return summarize(self.program)

    @cached_property
    def nonzeros(self) -> dict[int, int]:
        """By block, those of one scenario."""
        return {n: b.matrix.constant.nnz + len(b.matrix.rows) for n, b in self.blocks.items()}

    @cached_property
    def linked(self) -> dict[int, Ints]:
        """By node, the strategic columns that its operation depends on."""
        return {node: np.unique(own.link_matrix.indices) for node, own in self.program.operations.items()}

    @cached_property
    def most_linked(self) -> tuple[int, int]:
        """The most columns that one node's operation depends on, and the most integers."""
        counts = [(len(own), self.program.model.integer[own].sum()) for own in self.linked.values()]
        columns, integers = np.max([(0, 0), *counts], axis=0).tolist()
        return columns, integers

    def has_binary_links(self, node: int) -> bool:
        columns, model = self.linked[node], self.program.model
        return bool((model.integer & (model.lower >= 0) & (model.upper <= 1))[columns].all())

    @cached_property
    def parts(self) -> dict[int, int]:
        """By block, the independent parts of a scenario that get cuts of their own."""
        return {number: Parts.of(block).cuts for number, block in self.blocks.items()}

    @cached_property
    def chains(self) -> dict[int, Chain]:
        return {number: find_chain(block) for number, block in self.blocks.items()}

    @cached_property
    def time_steps(self) -> int:
        """About how many the longest chain has that stocks or ramps join."""
        return int(max((min(c.length, c.level.max(initial=0) + 1) for c in self.chains.values()), default=0))

    def sentences(self) -> list[str]:
        """The facts in plain words."""
        model, blocks = self.program.model, self.blocks.values()
        facts = [f"The plan has {model.width:,} variables, {model.integer.sum():,} of them integer."]
        if not blocks:
            return [*facts, "No node has operation."]
        width, (columns, integers) = max(block.width for block in blocks), self.most_linked
        count = max(self.parts.values())
        parts = {"rhs": "right-hand sides", "outputs": "costs", "matrix": "coefficients"}
        varying = [words for part, words in parts.items() if any(getattr(b, part).varies for b in blocks)]
        facts += [
            f"A scenario has up to {width:,} activities, "
            f"{'some of them integer' if self.has_integer_operation else 'all continuous'}.",
            f"A node's operation depends on up to {columns:,} of the plan's variables, {integers:,} integer.",
            f"Scenarios differ in their {' and '.join(varying)}." if varying else "",
            "Stock is handed on from node to node." if self.carries_stock else "",
            f"A scenario falls into {count:,} or more parts." if count > 1 else "",
            f"A scenario is a chain of about {self.time_steps:,} steps." if self.time_steps > 5 else "",
        ]
        return [fact for fact in facts if fact]

"""Nested stochastic decomposition, after section 4 of Escudero and Monge (2018)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from threadpoolctl import threadpool_limits

from matheur.errors import InputError
from matheur.methods.base import Method
from matheur.methods.fix_and_lazy import FixAndLazy, loop
from matheur.methods.nested.cuts import KINDS
from matheur.methods.nested.passes import Passes
from matheur.methods.nested.submodels import default_first_stages
from matheur.model.fields import assign, choice, whole
from matheur.program.program import Program
from matheur.runtime.run import Run


@dataclass(frozen=True, kw_only=True)
class Nested(Method):
    """Solve the tree a block of stages at a time, with cuts on the expected value of what follows.

    `stage_blocks` lists the stages of each block, such as `[[1, 2], [3], [4, 5]]`. By default a block
    grows while its submodels are small. `cuts` are the kinds of cut that may be used, from "benders",
    "strengthened", "lagrangean" and "integer". On a tree with more than `paths` submodels in its last
    block, most passes follow a sample of so many.
    """

    name: ClassVar[str] = "nested"

    stage_blocks: Sequence[Sequence[int]] | None = None
    cuts: Sequence[str] = KINDS
    paths: int = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        kinds = _items(self.cuts, "cuts", "kinds of cut, such as ['benders', 'lagrangean']")
        for kind in kinds:
            choice(kind, "a kind in cuts", KINDS)
        assign(self, cuts=tuple(kind for kind in KINDS if kind in kinds), paths=whole(self.paths, "paths", 1))
        if self.stage_blocks is not None:
            assign(self, stage_blocks=_checked_blocks(self.stage_blocks))

    def search(self, program: Program, run: Run) -> None:
        stages, blocks = int(program.depth.max()) + 1, self.stage_blocks
        if blocks is not None and blocks[-1][-1] != stages:
            raise InputError(
                f"stage_blocks end with stage {blocks[-1][-1]}; they must end with the last stage, {stages}"
            )
        first_stages = default_first_stages(program) if blocks is None else [block[0] for block in blocks]
        if len(first_stages) == 1:  # a single submodel, with no future
            loop.solve(FixAndLazy().new_search(program, run))
            return
        with threadpool_limits(1):  # the workers have the cores
            Passes(program, run, first_stages, self.cuts, self.paths).solve()


def _items(value: object, place: str, what: str) -> Sequence[object]:
    if isinstance(value, str | bytes) or not isinstance(value, Sequence) or not value:
        raise InputError(f"{place} is {value!r}; it must list {what}")
    return value


def _checked_blocks(given: object) -> tuple[tuple[int, ...], ...]:
    what = "the stages of each block, such as [[1, 2], [3]]"
    blocks = tuple(
        tuple(
            whole(stage, "a stage in stage_blocks", 1) for stage in _items(block, "a stage block", "stages")
        )
        for block in _items(given, "stage_blocks", what)
    )
    stages = [stage for block in blocks for stage in block]
    if stages != list(range(1, len(stages) + 1)):
        raise InputError(f"stage_blocks is {given!r}; it must hold the stages 1, 2, ... in order, each once")
    return blocks

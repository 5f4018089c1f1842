"""Nested stochastic decomposition, after section 4 of Escudero and Monge (2018)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from threadpoolctl import threadpool_limits

from matheur.errors import InputError
from matheur.methods.base import Method
from matheur.methods.fix_and_lazy import FixAndLazy
from matheur.methods.nested.cuts import KINDS
from matheur.methods.nested.passes import Passes
from matheur.methods.nested.submodels import default_first_stages
from matheur.model.fields import assign, choice, whole
from matheur.program.program import Program
from matheur.runtime.run import Run


@dataclass(frozen=True, kw_only=True)
class Nested(Method):
    """Solve the tree a block of stages at a time, with cuts on the expected value of what follows.

    Parameters
    ----------
    gap, time_limit, n_jobs, seed
        As in `Method`.
    stage_blocks : sequence of sequences of int, optional
        The stages of each block, such as `[[1, 2], [3], [4, 5]]`. One block is fix-and-lazy. By default a
        block grows while a submodel stays within 100 integers and 15 nodes.
    cuts : sequence of str, optional
        Of "benders", "strengthened", "integer" (L-shaped, for 0-1 states) and "lagrangean"; by default all.
        A dearer kind is used only once the cheaper ones stall. Feasibility cuts are always used.
    paths : int, default 32
        On a tree with more submodels in its last block, most passes follow a sample of so many.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([1]), [plant])
    >>> mh.solve(problem, mh.Nested(stage_blocks=[[1], [2]])).objective
    -3.0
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
            FixAndLazy().new_search(program, run).solve()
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

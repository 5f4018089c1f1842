"""Cluster Lagrangean decomposition, after section 4 of Escudero and Monge (2018)."""

from dataclasses import dataclass
from typing import ClassVar

from threadpoolctl import threadpool_limits

from matheur.errors import InputError
from matheur.methods.base import Method
from matheur.methods.fix_and_lazy import FixAndLazy
from matheur.methods.lagrangean.ascent import Ascent
from matheur.methods.lagrangean.clusters import default_break_stage
from matheur.model.fields import assign, whole
from matheur.program.program import Program
from matheur.runtime.run import Run


@dataclass(frozen=True, kw_only=True)
class Lagrangean(Method):
    """Split the strategic scenarios into clusters, and price what ties them together.

    Parameters
    ----------
    gap, time_limit, n_jobs, seed
        As in `Method`.
    break_stage : int, optional
        The stages up to this one are copied into one cluster for each node of the next. An earlier break
        gives a better bound from larger clusters. The default is the earliest that keeps a cluster within
        100 integers.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([1]), [plant])
    >>> mh.solve(problem, mh.Lagrangean(break_stage=1)).objective
    -3.0
    """

    name: ClassVar[str] = "lagrangean"

    break_stage: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.break_stage is not None:
            assign(self, break_stage=whole(self.break_stage, "break_stage", 1))

    def search(self, program: Program, run: Run) -> None:
        stages = int(program.depth.max()) + 1
        if self.break_stage is not None and self.break_stage >= stages:
            advice = f"it must be between 1 and {stages - 1}" if stages > 1 else "leave it out"
            raise InputError(f"break_stage is {self.break_stage}, but the last stage is {stages}; {advice}")
        if stages == 1:  # a single cluster, with nothing to price
            FixAndLazy().new_search(program, run).solve()
            return
        with threadpool_limits(1):  # the workers have the cores
            Ascent(program, run, self.break_stage or default_break_stage(program)).solve()

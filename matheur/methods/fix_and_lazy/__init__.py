"""Fix-and-lazy, after Cadarso, Escudero and Marín (2018), with a bound that makes it exact."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from matheur.benders.oracle import Oracle
from matheur.errors import InputError
from matheur.methods.base import Method
from matheur.methods.fix_and_lazy.plugins import PLUGINS
from matheur.methods.fix_and_lazy.search import Search, Settings
from matheur.methods.fix_and_lazy.strategies.benders import Benders
from matheur.methods.fix_and_lazy.strategies.full_mip import FullMIP
from matheur.methods.fix_and_lazy.tactic import Tactic, name_of
from matheur.methods.fix_and_lazy.tuning import Tuning
from matheur.model.fields import assign, choice, whole
from matheur.program.program import Program
from matheur.program.tightening import tightened
from matheur.runtime.run import Run


@dataclass(frozen=True, kw_only=True)
class FixAndLazy(Method):
    """Cluster scenarios, fix step variables from reduced models, and refine until the gap is proved.

    This is the default method. The three switches turn single steps of its Benders decomposition off, for
    studies of the method itself. Give `strategy="benders"` with them, or another strategy may step in.

    Parameters
    ----------
    gap, time_limit, n_jobs, seed
        As in `Method`.
    clusters : int, default 4
        How many clusters a node starts with.
    clusterer : {"kmeans", "hierarchical"} or a scikit-learn clusterer, default "kmeans"
        What forms them.
    fix : bool, default True
        False leaves out the fixing of step variables, and the listing of states.
    deaggregate : bool, default True
        False keeps the clusters as they start.
    share_cuts : bool, default True
        False lets a cut serve only the node that gave it, and whole.
    full_mip : bool, optional
        Whether the full MIP takes turns. By default it does, unless one of the five settings above was
        changed, or `tactics`.
    strategy : str, default "auto"
        One of "benders", "full-mip", "interior-point", "enumeration", "nested-benders",
        "dual-decomposition" and "multicut", or "auto".
        With "auto", the strategy that is expected to need least work starts. Each other one that can run
        joins once as much work has been spent as it is expected to need, and those that close more of the gap
        get more turns. A name allows that strategy alone. `matheur check` lists those that can run, and
        `Result.statistics` tells what each did.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([1]), [plant])
    >>> mh.solve(problem, mh.FixAndLazy(clusters=8)).objective
    -3.0
    """

    name: ClassVar[str] = "fix-and-lazy"
    tactics: ClassVar[tuple[type[Tactic], ...]] = PLUGINS
    tuning: ClassVar[Tuning] = Tuning()

    clusters: int = 4
    clusterer: Any = "kmeans"
    fix: bool = True
    deaggregate: bool = True
    share_cuts: bool = True
    full_mip: bool | None = None
    strategy: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, clusters=whole(self.clusters, "clusters", 1))
        if not hasattr(self.clusterer, "fit_predict"):
            choice(
                self.clusterer,
                "clusterer, unless it is a scikit-learn clusterer,",
                ("kmeans", "hierarchical"),
            )
        for switch in ("fix", "deaggregate", "share_cuts"):
            if not isinstance(getattr(self, switch), bool):
                raise InputError(f"{switch} is {getattr(self, switch)!r}; it must be true or false")
        if not isinstance(self.full_mip, bool | None):
            raise InputError(f"full_mip is {self.full_mip!r}; it must be true or false")
        tactics: list[type[Tactic]] = [Benders, *self.tactics]
        own = [name_of(tactic) for tactic in tactics if (tactic.kind, tactic.step) == ("strategy", "own")]
        choice(self.strategy, "strategy", ("auto", *own))

    def search(self, program: Program, run: Run) -> None:
        program, oracle = tightened(program), None
        if not self.share_cuts:
            blocks = [program.block_of(node) for node in program.operations]
            operations = {
                node: replace(own, block=k) for k, (node, own) in enumerate(program.operations.items())
            }
            program = replace(program, blocks=blocks, operations=operations)
            oracle = Oracle(blocks, run.workers, multicut_bytes=0, settings=self.tuning.benders)
        self.new_search(program, run, oracle).solve()

    def new_search(self, program: Program, run: Run, oracle: Oracle | None = None) -> Search:
        """A search with these settings and tactics, for methods that use its steps."""
        settings = Settings(self.clusters, self.clusterer, self.fix, self.deaggregate)
        # Whoever changes a step wants to see it run.
        is_plain = settings == Settings() and self.share_cuts and self.tactics == PLUGINS
        full_mip = (is_plain or self.strategy == FullMIP.name) if self.full_mip is None else self.full_mip
        settings = replace(settings, full_mip=full_mip, strategy=self.strategy, tuning=self.tuning)
        return Search(program, run, self.tactics, settings, oracle)

"""The methods that the scoreboard knows by name."""

from dataclasses import dataclass, replace
from functools import partial
from math import inf
from unittest import mock

import matheur as mh
from matheur.benders.aggregation import _kinds, first_clusters
from matheur.benders.evaluation import evaluate
from matheur.benders.oracle import Oracle
from matheur.benders.settings import BendersSettings
from matheur.benders.subproblem import SubproblemOptions
from matheur.program.tightening import _Packing
from matheur.runtime.run import Run


@dataclass(frozen=True, kw_only=True)
class ClusteringAlone(mh.Full):
    """Solve the MIP of a few representative scenarios, then operate its plan in all of them."""

    name = "clustering-alone"
    clusters: int = 4

    def search(self, program, run):
        blocks = [b.means(first_clusters(b, self.clusters, "kmeans", run.seed)) for b in program.blocks]
        reduced = Run(run.gap, run.deadline.share(0.9), run.workers, run.seed)
        super().search(replace(program, blocks=blocks), reduced)
        run.prove(reduced.bound)  # these clusters are of one kind each, so their means give a bound
        if reduced.plan is not None:
            oracle, effort = (
                Oracle(program.blocks, run.workers),
                SubproblemOptions(run.deadline, run.gap / 20),
            )
            if plan := evaluate(program, oracle, reduced.plan.values, effort).plan:
                run.offer(plan)
        run.log("evaluate")


@dataclass(frozen=True, kw_only=True)
class Without(mh.FixAndLazy):
    """The default, less the plug-ins of this name."""

    plugin: str
    full_mip: bool = True  # other plug-ins than the usual would turn it off

    @property
    def tactics(self):
        return tuple(each for each in mh.FixAndLazy.tactics if each.name != self.plugin)


@dataclass(frozen=True, kw_only=True)
class Patched(mh.FixAndLazy):
    """The default, less a special case that has no switch."""

    case: str

    def search(self, program, run):
        with mock.patch(*SPECIAL_CASES[self.case]):
            super().search(program, run)


def _tuned(**figures):
    return "matheur.methods.fix_and_lazy.FixAndLazy.tuning", replace(mh.FixAndLazy.tuning, **figures)


SPECIAL_CASES = {
    "coarser-clusters": _tuned(fixing_clusters=10**9),
    "cost-interpolation": ("matheur.benders.aggregation._kinds", lambda block, _: _kinds(block, False)),
    "fixed-charge-links": ("matheur.program.fixed_charges.MAX_ENTRIES", 0),
    "flow-caps": ("matheur.program.tightening._Packing.flow_caps", _Packing.caps),
    "kept-bases": _tuned(benders=BendersSettings(basis_columns=inf)),
    "many-feasibility-cuts": _tuned(benders=BendersSettings(inoperable=(1, 1))),
    "paused-root": ("matheur.engine.isolation.LONG_SILENCE", inf),
    "pieces": _tuned(long_chain=inf),
    "priced-targets": _tuned(benders=BendersSettings(joint_columns=inf)),
    "rounded-operation": _tuned(many_integers=inf),
    "short-steps": _tuned(benders=BendersSettings(steps=(0.8, 0.8))),
    "tightening": ("matheur.methods.fix_and_lazy.tightened", lambda program: program),
}


def variants():
    plugins = mh.FixAndLazy.tactics
    strategies = ["benders", *(p.name for p in plugins if (p.kind, p.step) == ("strategy", "own"))]
    benders = partial(mh.FixAndLazy, strategy="benders")
    return {
        "default": mh.FixAndLazy(),
        "full": mh.Full(),
        "nested": mh.Nested(),
        "lagrangean": mh.Lagrangean(),
        "scip": mh.Full(solver="scip"),
        "plain-benders": benders(clusters=10**9, fix=False, share_cuts=False),
        "clustering-alone": ClusteringAlone(),
        "no-clustering": benders(clusters=10**9),
        "no-fixing": benders(fix=False),
        "no-shared-cuts": benders(share_cuts=False),
        "no-deaggregation": benders(deaggregate=False),
        **{f"only-{name}": mh.FixAndLazy(strategy=name) for name in strategies},
        **{f"without-{p.name}": Without(plugin=p.name) for p in plugins},
        **{f"without-{case}": Patched(case=case) for case in SPECIAL_CASES},
    }

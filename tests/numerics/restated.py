"""Drawn problems, restated with the numbers that users have. The truth comes from the tidy twin.

    python -m tests.numerics.restated FIRST LAST [PATH ...]

checks the seeds from FIRST up to LAST, with round-off, and prints a line for each solve. Each seed takes the
paths that are named, or else one of `PATHS` in turn. A path is a family of problems and a way to solve them.
"""

import json
import random
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import matheur as mh
from matheur.benders.l_shaped import Unbounded
from matheur.methods.fix_and_lazy.heuristics.first_plan import FirstPlan
from matheur.methods.fix_and_lazy.separators.integer_cuts import IntegerCuts
from matheur.methods.fix_and_lazy.strategies.branch_and_cut import BranchAndCut
from matheur.methods.fix_and_lazy.strategies.dual_decomposition import DualDecomposition
from matheur.methods.fix_and_lazy.strategies.enumeration import StateEnumeration
from matheur.methods.fix_and_lazy.strategies.full_mip import FullMIP
from matheur.methods.fix_and_lazy.strategies.interior_point import InteriorPoint
from matheur.methods.fix_and_lazy.strategies.multicut import Multicut
from matheur.methods.fix_and_lazy.strategies.nested_benders import NestedLP
from matheur.methods.fix_and_lazy.strategies.reduced_mip import ReducedMIP
from matheur.methods.fix_and_lazy.tuning import Tuning
from matheur.program.tightening import tightened
from tests.benders.by_pieces import SHORT
from tests.benders.years import year
from tests.drawn import FEATURES, build
from tests.numerics.families import PROCESS_TWISTS, TWISTS, firm, inventory, network, processes
from tests.numerics.restatements import (
    as_rule,
    in_other_units,
    with_huge_limits,
    with_shortage_price,
    with_unused_penalties,
)
from tests.numerics.round_off import RoundOff, shift_factor_grid, with_cancelled_row
from tests.small import drawn_transit, facility_location

GAP = 1e-3
CHANGES = {
    "units": 0.6,
    "money": 0.5,
    "shortage": 0.4,
    "penalties": 0.3,
    "limits": 0.4,
    "file": 0.2,
    "rule": 0.2,
}


class Decomposed(mh.FixAndLazy):
    tactics = tuple(t for t in mh.FixAndLazy.tactics if t is not FullMIP)


class AnyChain(InteriorPoint):
    def expected_work(self):
        return 0


class AnyDesign(StateEnumeration):
    def expected_work(self):
        return 0


class InPieces(mh.FixAndLazy):
    tactics = tuple(AnyChain if t is InteriorPoint else t for t in Decomposed.tactics)
    tuning = Tuning(long_chain=0, tiny=0, pieces=SHORT)


class OnStates(mh.FixAndLazy):
    tactics = tuple(AnyDesign if t is StateEnumeration else t for t in Decomposed.tactics)
    tuning = Tuning(tiny=0)


class AnyTree(NestedLP):
    def expected_work(self):
        return 0


class ByStages(mh.FixAndLazy):
    tactics = tuple(AnyTree if t is NestedLP else t for t in Decomposed.tactics)
    tuning = Tuning(tiny=0)


class ByPrices(mh.FixAndLazy):
    """One strategy alone, wherever it can run."""

    alone = DualDecomposition

    def search(self, program, run):
        search = self.new_search(tightened(program), run)
        if (strategy := self.alone(search)).applies():
            with suppress(Unbounded):
                strategy.apply()


class ByGroups(ByPrices):
    alone = Multicut


class AnyMeans(ReducedMIP):
    def applies(self):
        return bool(self.search.master.nodes)


class ByMeans(ByPrices):
    alone = AnyMeans
    tuning = Tuning(reduced_growth=2)


class BranchesFirst(BranchAndCut):
    def take_turn(self):
        self.search.scheduler.offer_turn(self)


class ByBranches(mh.FixAndLazy):
    """From the first plan on, until the tree is stuck."""

    tactics = (FirstPlan, BranchesFirst, IntegerCuts)
    tuning = Tuning(far=0)


class Eager(Decomposed):
    """Tries the corners at once, and neighbourhoods at any gap."""

    tuning = Tuning(corner_after=(0, 0), poor=(0, 0), coarse_units=-1, far=0.001)


def any_features(stream, seed):
    features = [f for f, chance in FEATURES.items() if stream.random() < chance / 10]
    return build(set(features) - {"dollars", "billions"}, seed)


def a_year(stream, seed):
    options = {key: stream.random() < 0.3 for key in ("ring", "cap", "lumps")}
    return year(seed, 12, nodes=stream.choice([1, 1, 3]), scenarios=stream.choice([1, 2]), **options)


def a_design(stream, seed):
    branching = stream.choice([[], [2], [2, 2]])
    if stream.random() < 0.1:
        return drawn_transit(seed, [])
    return facility_location(branching, integer=stream.random() < 0.5, seed=seed)


def a_grid(stream, seed):
    return shift_factor_grid(seed)


def a_network(stream, seed):
    return network(seed, [twist for twist in TWISTS if stream.random() < 0.2], stream.choice([(), (2,)]))


def a_firm_network(stream, seed):
    return firm(a_network(stream, seed))


def a_single_node(stream, seed):
    if stream.random() < 0.5:
        return facility_location([], integer=stream.random() < 0.5, seed=seed)
    return network(seed, [twist for twist in TWISTS if stream.random() < 0.2], ())


def a_process_network(stream, seed):
    return processes(seed, [twist for twist in PROCESS_TWISTS if stream.random() < 0.25])


def an_inventory(stream, seed):
    return inventory(seed, stream.randint(2, 4), stream.random() < 0.5, stream.random() < 0.5)


PATHS = {
    "fix-and-lazy": (any_features, mh.FixAndLazy),
    "decomposed": (any_features, Decomposed),
    "chains": (a_year, InPieces),
    "states": (a_design, OnStates),
    "full": (any_features, mh.Full),
    "grids": (a_grid, Decomposed),
    "nested": (any_features, mh.Nested),
    "lagrangean": (any_features, mh.Lagrangean),
}
# These are taken only by name, so that each seed keeps its path above.
MORE_PATHS = {
    "flows": (a_network, Decomposed),
    "prices": (any_features, ByPrices),
    "scenario-prices": (a_single_node, ByPrices),
    "multistage": (an_inventory, ByStages),
    "neighbourhoods": (any_features, Eager),
    "groups": (any_features, ByGroups),
    "cut-sets": (a_firm_network, ByGroups),
    "means": (any_features, ByMeans),
    "branches": (any_features, ByBranches),
    "network-branches": (a_network, ByBranches),
    "charges": (a_process_network, Decomposed),
}
PARTIAL = {
    "nested",
    "lagrangean",
    "prices",
    "scenario-prices",
    "groups",
    "cut-sets",
    "means",
}  # which may leave a gap


@dataclass
class Case:
    """`known` is the value of a verified plan. It is the optimum, and `status` the truth, if `is_exact`."""

    name: str
    problem: mh.Problem
    known: float | None
    status: str
    is_exact: bool
    size: float


def draw(seed, family=any_features, round_off=False):
    stream = random.Random(seed)
    tidy = family(stream, seed)
    changes = [change for change, chance in CHANGES.items() if stream.random() < chance] or ["units"]
    truth = mh.solve(tidy, mh.Full(gap=1e-7, n_jobs=1))
    problem, is_exact, money = tidy, True, 1.0
    activities = [activity.name for activity in tidy.operation.activities]
    if "short" in activities and "shortage" in changes:
        problem = with_shortage_price(problem, 10.0 ** stream.randint(4, 7))
        # A higher price leaves the optimum alone only if nothing was short.
        short = activities.index("short")
        is_exact = truth.status == "infeasible" or (
            truth.solution is not None and max(x[..., short].max() for x in truth.solution.operation) < 1e-9
        )
    if "limits" in changes and truth.solution is not None and family is not a_design:
        problem, same = with_huge_limits(problem, stream)
        is_exact &= same
    known, size = None, 1.0
    if truth.solution is not None and (verdict := mh.verify(problem, truth.solution)).ok:
        known, size = verdict.objective, max(abs(verdict.objective), truth.outcomes.node_terms[:, 0].max())
        size = size or 1.0  # a trace of a price shows beside an optimum of 0
    if "short" in activities and "penalties" in changes:
        problem = with_unused_penalties(problem, stream.randint(12, 40))
    if round_off:
        # A trace does matter if it goes unmet at a steep price, or if only 1e10 of it would give any plan.
        largest = (
            1e-15
            if "shortage" in changes or known is None
            else stream.choice([1e-15, 1e-12, 1e-10, 1e-8, 1e-8])
        )
        # So does one that a unit of 1e6 lifts above the tolerance of a row whose other terms are 0.
        largest = min(largest, 1e-13) if "units" in changes and tidy.name.startswith("transit") else largest
        share = stream.choice([0.05, 0.3, 1])
        problem = RoundOff(stream, share, largest).problem(problem)
        changes.append(f"{share:.0%} round-off to {largest:g}")
    if "units" in changes or "money" in changes:
        money = 10.0 ** stream.uniform(-9, 9) if "money" in changes else 1.0
        spread = (-3, 6) if "units" in changes else (0, 0)
        problem = in_other_units(problem, money, lambda: 10.0 ** stream.uniform(*spread))
    if round_off and "units" not in changes and stream.random() < 0.3 and activities:
        problem = with_cancelled_row(problem, stream)
    if "rule" in changes and family is any_features:
        problem = problem.replace(operation=as_rule(problem.operation))
    if "file" in changes:
        with tempfile.TemporaryDirectory() as folder:
            mh.write_problem(problem, Path(folder) / "problem.json")
            problem = mh.read_problem(Path(folder) / "problem.json")
    name = f"{seed}: {changes} of {tidy.name}"
    return Case(name, problem, known and known * money, truth.status, is_exact, size * money)


def fault(case, result, must_prove):
    """What is wrong with a result, or nothing."""
    sign, slack = case.problem.sign(case.problem.objective), 3e-6 * case.size
    if case.known is None:
        wrong = result.status != case.status and (must_prove or result.status not in ("no-plan", "stopped"))
        return f"it is {case.status}, not {result.status}" if case.is_exact and wrong else ""
    if result.status in ("infeasible", "unbounded"):
        return f"false verdict {result.status}"
    for row in [*result.iterations, result]:
        if row.bound is not None and sign * (row.bound - case.known) > slack:
            return f"invalid bound {row.bound} for a plan of {case.known}"
        if case.is_exact and row.objective is not None and sign * (case.known - row.objective) > slack:
            return f"objective {row.objective} is better than the optimum {case.known}"
    if result.solution is not None and not mh.verify(case.problem, result).ok:
        return "fails verification"
    return f"not proved: {result!r} {result.reason}" if must_prove and result.status != "solved" else ""


def follow(path, seed):
    """The result of a seed with round-off on a path, and what is wrong with it."""
    family, method = (PATHS | MORE_PATHS)[path]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        case = draw(seed, family, round_off=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mh.solve(case.problem, method(gap=GAP, time_limit=30, n_jobs=1))
    found = fault(case, result, must_prove=path not in PARTIAL)
    recoveries = [text for w in caught if "takes over" in (text := str(w.message)) or "withdrawn" in text]
    return result, found or "".join(f"right only after a recovery: {text}" for text in recoveries[:1])


def main(first, last, *paths):
    for seed in range(int(first), int(last)):
        for path in paths or [list(PATHS)[seed % len(PATHS)]]:
            begun, status, step = time.process_time(), None, None
            try:
                result, found = follow(path, seed)
                status, step = result.status, result.iterations[-1].step if result.iterations else None
            except Exception as error:
                found = repr(error)
            line = {"seed": seed, "path": path, "seconds": np.round(time.process_time() - begun, 2)}
            print(json.dumps(line | {"status": status, "step": step, "fault": found}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

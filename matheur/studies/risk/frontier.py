"""The frontier of the expected objective against risk."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from matheur.benders.oracle import Oracle
from matheur.errors import InputError
from matheur.methods.base import Method
from matheur.methods.fix_and_lazy import FixAndLazy
from matheur.methods.registry import method_named
from matheur.model.problem import Problem
from matheur.model.risk import CVaR, RiskProfile, over_paths
from matheur.presentation.labels import limit_unit, unit_of
from matheur.program.program import Program
from matheur.program.tightening import tightened
from matheur.result import Result
from matheur.runtime.run import Run
from matheur.solving import solve
from matheur.studies.risk.profiles import outcomes_at
from matheur.verification.risk import conditional_value_at_risk
from matheur.verification.rows import allowance

_SOLVE = ["status", "objective", "bound", "gap", "seconds"]
_RISK = ["threshold", "mean", "probability", "expected_surplus", "worst", "CVaR"]
_UNITS = ["unit", "limit_unit"]


def frontier(
    problem: Problem,
    points: Mapping[Hashable, RiskProfile | Sequence[RiskProfile]],
    method: Method | str | None = None,
    *,
    level: float = 0.95,
    callback: Callable[[Result], None] | None = None,
) -> pd.DataFrame:
    """Trace the expected objective against risk.

    Each solve starts from the plan before, and fix-and-lazy keeps its cuts and clusters from point to point.
    Ctrl-C returns the points so far.

    Parameters
    ----------
    problem : Problem
        Its own profiles hold at every point.
    points : mapping
        From each point's label to the profile, or the profiles, that it adds.
    method : Method or str, optional
        By default fix-and-lazy.
    level : float, default 0.95
        Of the column `CVaR`, unless the profile has its own.
    callback : callable, optional
        Gets each `Result`.

    Returns
    -------
    DataFrame
        A row for each point, profile and node addressed. `expected` is the objective without CVaR terms.
        The solve gives `point`, `status`, `objective`, `bound`, `gap` and `seconds`, and the profile's
        function `mean`, `probability`, `expected_surplus`, `worst` and `CVaR`. A point that cannot be met
        has the status "infeasible".

        `mean`, `worst` and `CVaR` are in `unit`, and physical amounts among them are never discounted.
        `threshold` and `expected_surplus` are as the profile counts, which `limit_unit` says.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 10, values={"cost": 2})
    >>> operation = mh.Operation(
    ...     [mh.Activity("make", requires={"plant": 1}), mh.Activity("buy", values={"cost": 3, "bought": 1})],
    ...     [mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs="demand")],
    ... )
    >>> demand = mh.Scenarios({"demand": [4, 8]})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant], demand, operation)
    >>> caps = {cap: mh.ECSD("bought", stage=1, threshold=cap, max_surplus=0) for cap in (4, 2, 0)}
    >>> mh.frontier(problem, caps, "full")["expected"].round(6).tolist()
    [14.0, 15.0, 16.0]
    """
    if not isinstance(points, Mapping) or not points:
        raise InputError("points must map a label for each point to its risk profiles")
    added = {label: [own] if isinstance(own, RiskProfile) else list(own) for label, own in points.items()}
    problems = {label: problem.replace(risk=[*problem.risk, *own]) for label, own in added.items()}
    method = method if isinstance(method, Method) else method_named(method or "fix-and-lazy")
    if type(method) is FixAndLazy and method.share_cuts:
        method = _Remembering(**{setting.name: getattr(method, setting.name) for setting in fields(method)})
    rows, start = [], None
    for label, point in problems.items():
        result = solve(point, method, start=start)
        start = start if result.solution is None else result
        common = {"point": label, **{name: getattr(result, name) for name in _SOLVE}}
        if result.outcomes is not None:
            common["expected"] = point.tree.weight @ result.outcomes.by_node[:, 0].sum(axis=1)
        figures = [row for profile in added[label] for row in _figures(result, profile, level)]
        rows += [common | own for own in figures or [{}]]
        if callback:
            callback(result)
        if result.reason.startswith("interrupted"):
            break
    table = pd.DataFrame(rows, columns=["point", *_SOLVE, "expected", "profile", "node", *_RISK, *_UNITS])
    return table.astype(dict.fromkeys([*_SOLVE[1:], "expected", *_RISK], float))


def _figures(result: Result, profile: RiskProfile, level: float) -> Iterator[dict[str, Any]]:
    problem = result.problem
    function, totals = profile.function, result._totals() if result.solution is not None else None
    sign, counted_in = problem.sign(function), limit_unit(problem, function)
    for node in [None] if over_paths(profile) else [problem.tree.names[n] for n in problem.nodes_of(profile)]:
        row: dict[str, Any] = {"profile": profile.label, "node": node, "limit_unit": counted_in}
        if totals is not None:
            shown = outcomes_at(replace(result, outcomes=totals.outcomes), function, profile.stage, node)
            losses, weights = sign * shown.values, shown.probabilities
            row |= {
                "unit": counted_in if totals.shows_discounted(function) else unit_of(problem, function),
                "mean": weights @ shown.values,
                "worst": sign * losses[weights > 0].max(),
                "CVaR": sign * conditional_value_at_risk(losses, weights, getattr(profile, "level", level)),
            }
            if not isinstance(profile, CVaR):
                seen = outcomes_at(result, function, profile.stage, node)
                losses = sign * seen.values
                surplus = np.maximum(losses - sign * profile.threshold, 0)
                exceeds = surplus > allowance(losses, seen.largest_terms, profile.threshold)
                row |= {"probability": weights @ exceeds, "expected_surplus": weights @ surplus}
        yield row | {"threshold": getattr(profile, "threshold", None)}


@dataclass(frozen=True, kw_only=True)
class _Remembering(FixAndLazy):
    """Fix-and-lazy that keeps what it has learnt about each block, for later programs that have it too.

    A cut holds for all values of a block's links, and thresholds and limits are links.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["_last"] = [[], None]

    def search(self, program: Program, run: Run) -> None:
        program = tightened(program)
        digests = [block.digest for block in program.blocks]
        # Each solve has its own workers, so what the last oracle knows is moved to a new one.
        oracle, (known, last) = Oracle(program.blocks, run.workers), vars(self)["_last"]
        for number, digest in enumerate(digests):
            if digest in known:
                old = known.index(digest)
                oracle.pools[number], oracle.penalties[number] = last.pools[old], last.penalties[old]
                if old in last.labels:
                    oracle.labels[number] = last.labels[old]
        search = self.new_search(program, run, oracle)
        vars(self)["_last"] = digests, oracle
        search.solve()

"""What Pyomo's plugins say, and how much of it holds.

A plugin's `lower_bound` is not always one. For an LP, several give the value of any feasible point.
CBC's takes it from a line of the log that is rounded to six digits, up or down. Nor does a verdict always
hold: GLPK's plugin calls an infeasible LP unbounded, and a basis that is not yet feasible infeasible, and
CBC says "infeasible" when time runs out in preprocessing. The plugin for SCIP's program gives no bound short
of the optimum. So these three are read from their own logs, and a verdict is only ever a suspicion.

Read against Pyomo 6.11, GLPK 5.0, CBC 2.10, SCIP 10.1, CPLEX 22.2, Gurobi 14.0 and Xpress 9.9.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

OPTIMAL = ("optimal", "globallyOptimal", "convergenceCriteriaSatisfied")
NO_OPTIMUM = ("infeasible", "provenInfeasible", "locallyInfeasible", "unbounded", "infeasibleOrUnbounded")
FAILED = ("error", "internalSolverError", "solverFailure", "licensingProblems")
TOO_LARGE = re.compile("size limits exceeded|too large for|too many rows", re.I)  # for a free licence
SOLVERS_INFINITY = 1e19
CBC_INCREMENT = 1e-9  # by which a plan must be better to be looked for; some builds start from 1e-5


@dataclass(frozen=True)
class Report:
    """A plugin's account of a solve. `ending` is the name of its termination condition."""

    ending: str
    lower: float
    upper: float
    integer: bool  # whether the model is a MIP
    log: str = ""


@dataclass(frozen=True)
class Claim:
    """What a report justifies: a bound, or the suspicion that the model is infeasible or unbounded."""

    bound: float = -math.inf
    no_optimum: bool = False


def figure(value: Any, missing: float) -> float:
    """Plugins give None, NaN, an empty container or 1e20 for a figure that they lack."""
    return float(value) if isinstance(value, int | float) and abs(value) < SOLVERS_INFINITY else missing


def read_any(report: Report) -> Claim:
    """Short of the optimum, only a MIP has a bound, and it lies below the best plan."""
    if report.ending in NO_OPTIMUM:
        return Claim(no_optimum=True)
    if report.ending in OPTIMAL or (report.integer and report.lower < report.upper):
        return Claim(report.lower)
    return Claim()


def read_glpk(report: Report) -> Claim:
    if re.search(r"HAS NO (\w+ )?FEASIBLE SOLUTION|HAS UNBOUNDED", report.log):
        return Claim(no_optimum=True)
    if report.ending in OPTIMAL and re.search("OPTIMAL (LP )?SOLUTION FOUND", report.log):
        return Claim(report.lower)
    progress = re.findall(r"^\+ *\d+: .* >= +(-?\d\S*)", report.log, re.M)
    return Claim(_rounded_down(progress[-1])) if progress else Claim()


def read_cbc(report: Report) -> Claim:
    log = report.log
    if report.ending in NO_OPTIMUM:
        return Claim(no_optimum=True)
    if not (result := re.search("^Result - (.*)", log, re.M)):  # an LP
        solved = report.ending in OPTIMAL and re.search("^Optimal objective", log, re.M)
        return Claim(report.upper if solved and math.isfinite(report.upper) else -math.inf)

    def setting(name: str) -> float:
        return max(map(float, re.findall(rf"^{name} was changed from \S+ to (\S+)", log, re.M)), default=0.0)

    best = report.upper - setting("increment")
    if "restarting search" in log and math.isfinite(best):
        # The search that it starts then may end within the gaps, and not say so.
        ratio = min(setting("ratioGap"), 0.999)
        best -= max(setting("allowableGap"), ratio / (1 - ratio) * abs(best))
    gaps = [float(gap) for gap in re.findall(r"Exiting as integer gap of (\S+)", log)]
    if result[1].startswith("Optimal") and math.isfinite(best) and (gaps or "within gap" not in result[1]):
        return Claim(min(best, report.upper - max(gaps, default=0.0)))
    printed = re.search(r"^Lower bound: +(-?\d\S*)", log, re.M)
    if printed and "Continuous objective value is" in log:  # else the root LP was not solved
        return Claim(figure(min(best, _rounded_down(printed[1])), -math.inf))
    return Claim()


def read_scip(report: Report) -> Claim:
    if report.ending in NO_OPTIMUM:
        return Claim(no_optimum=True)
    printed = re.findall(r"^Dual Bound +: +([-+]?\d\S*)", report.log, re.M)
    return Claim(figure(_rounded_down(printed[-1]), -math.inf)) if printed else Claim()


def read_library(report: Report) -> Claim:
    """Before the first plan, the figure in the bound's place may be that of an unfinished LP."""
    return read_any(report) if report.ending in NO_OPTIMUM or report.upper < math.inf else Claim()


def _rounded_down(printed: str) -> float:
    """The least number that is printed so."""
    number = Decimal(printed)
    return float(number - Decimal("0.5").scaleb(int(number.as_tuple().exponent)))


@dataclass(frozen=True)
class Plugin:
    """One of Pyomo's older plugins: its solver's names for our settings, and how to read it."""

    names: tuple[str, ...]
    seconds: str
    gap: str
    options: dict[str, Any]
    read: Callable[[Report], Claim]
    library: bool = False  # it raises where it fails, and the plugin's "error" is only a limit unknown to it


# By default Xpress skips plans that are only a little better, so its bound cannot prove a fine gap.
NO_CUTOFF = {"miprelcutoff": 0.0, "mipaddcutoff": 0.0}
PLUGINS = (
    Plugin(("glpk",), "tmlim", "mipgap", {}, read_glpk),
    Plugin(
        ("cbc", "appsi_cbc"),
        "seconds",
        "ratioGap",
        {"timeMode": "elapsed", "increment": CBC_INCREMENT},
        read_cbc,
    ),
    Plugin(("scip",), "limits/time", "limits/gap", {}, read_scip),
    Plugin(("cplex_direct",), "timelimit", "mipgap", {}, read_library, library=True),
    Plugin(("xpress_direct", "xpress"), "timelimit", "mipgap", NO_CUTOFF, read_library, library=True),
)

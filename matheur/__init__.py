"""Capacity expansion planning under uncertainty: verified plans with a proved gap."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from matheur.runtime import address_space as _address_space
from matheur.version import __version__ as __version__

_address_space.economise()  # before NumPy loads

# Names load on first use, so that the command line and workers import only what they need.
_HOMES = {
    "errors": ["InputError", "MatheurError", "MatheurWarning", "SolverError"],
    "formats.problem_file": ["read_problem", "write_problem"],
    "model.builders.series": ["cut_series"],
    "model.builders.trees": ["discount_factors", "tree_from_branching", "tree_from_paths", "tree_from_table"],
    "verification.verify": ["Verification", "verify"],
    "verification.violations": ["Violation"],
    "formats.smps": ["read_smps"],
    "formats.tntp": ["read_tntp"],
    "domains.pypsa": ["from_pypsa", "to_pypsa"],
    "saved": ["read_result"],
    "formats.export": ["export"],
    "domains.energy.results": ["EnergyResults"],
    "domains.examples": ["example"],
    "domains": ["energy_problem", "supply_problem", "transit_problem"],
    "cases": ["Case", "read_case"],
    "model.coefficients": ["Formula"],
    "model.elements": ["Element", "Precedence"],
    "model.problem": ["Problem"],
    "model.risk": ["CVaR", "ECSD", "TSD"],
    "model.scenarios": ["Scenarios"],
    "model.solution": ["Solution"],
    "model.statements": [
        "Activity",
        "Operation",
        "OperationalConstraint",
        "StrategicConstraint",
        "Strategy",
        "Terms",
        "Variable",
    ],
    "model.tree": ["Node", "Tree"],
    "runtime.progress": ["Iteration"],
    "methods.base": ["Method"],
    "methods.full": ["Full"],
    "methods.fix_and_lazy": ["FixAndLazy"],
    "methods.lagrangean": ["Lagrangean"],
    "methods.nested": ["Nested"],
    "result": ["Result"],
    "solving": ["solve"],
    "sources": ["load"],
    "report.page": ["write_report"],
    "report.plots": ["plot"],
    "studies.comparison": ["Comparison", "compare"],
    "studies.scores": ["Scoreboard", "scoreboard"],
    "studies.plans.evaluation": ["Evaluation", "evaluate"],
    "studies.plans.information": ["InformationValue", "information_value"],
    "analysis": ["Analysis"],
    "saved.analyses": ["read_analysis"],
    "studies.questions.diff": ["diff"],
    "studies.questions.earnings": ["earnings"],
    "studies.questions.ranges": ["ranges"],
    "studies.questions.regret": ["regret"],
    "studies.questions.simulation": ["simulate"],
    "studies.questions.value": ["stochastic_value"],
    "studies.questions.waiting": ["waiting_cost"],
    "studies.risk.frontier": ["frontier"],
    "studies.risk.profiles": ["profiles_dominating", "profiles_from"],
    "studies.risk.relaxation": ["Relaxation", "relax_profiles"],
    "studies.sweeping": ["sweep"],
}

if TYPE_CHECKING:
    from matheur.analysis import Analysis
    from matheur.cases import Case, read_case
    from matheur.domains import energy_problem, supply_problem, transit_problem
    from matheur.domains.energy.results import EnergyResults
    from matheur.domains.examples import example
    from matheur.domains.pypsa import from_pypsa, to_pypsa
    from matheur.errors import InputError, MatheurError, MatheurWarning, SolverError
    from matheur.formats.export import export
    from matheur.formats.problem_file import read_problem, write_problem
    from matheur.formats.smps import read_smps
    from matheur.formats.tntp import read_tntp
    from matheur.methods.base import Method
    from matheur.methods.fix_and_lazy import FixAndLazy
    from matheur.methods.full import Full
    from matheur.methods.lagrangean import Lagrangean
    from matheur.methods.nested import Nested
    from matheur.model.builders.series import cut_series
    from matheur.model.builders.trees import (
        discount_factors,
        tree_from_branching,
        tree_from_paths,
        tree_from_table,
    )
    from matheur.model.coefficients import Formula
    from matheur.model.elements import Element, Precedence
    from matheur.model.problem import Problem
    from matheur.model.risk import ECSD, TSD, CVaR
    from matheur.model.scenarios import Scenarios
    from matheur.model.solution import Solution
    from matheur.model.statements import (
        Activity,
        Operation,
        OperationalConstraint,
        StrategicConstraint,
        Strategy,
        Terms,
        Variable,
    )
    from matheur.model.tree import Node, Tree
    from matheur.report.page import write_report
    from matheur.report.plots import plot
    from matheur.result import Result
    from matheur.runtime.progress import Iteration
    from matheur.saved import read_result
    from matheur.saved.analyses import read_analysis
    from matheur.solving import solve
    from matheur.sources import load
    from matheur.studies.comparison import Comparison, compare
    from matheur.studies.plans.evaluation import Evaluation, evaluate
    from matheur.studies.plans.information import InformationValue, information_value
    from matheur.studies.questions.diff import diff
    from matheur.studies.questions.earnings import earnings
    from matheur.studies.questions.ranges import ranges
    from matheur.studies.questions.regret import regret
    from matheur.studies.questions.simulation import simulate
    from matheur.studies.questions.value import stochastic_value
    from matheur.studies.questions.waiting import waiting_cost
    from matheur.studies.risk.frontier import frontier
    from matheur.studies.risk.profiles import profiles_dominating, profiles_from
    from matheur.studies.risk.relaxation import Relaxation, relax_profiles
    from matheur.studies.scores import Scoreboard, scoreboard
    from matheur.studies.sweeping import sweep
    from matheur.verification.verify import Verification, verify
    from matheur.verification.violations import Violation

__all__ = [
    "ECSD",
    "TSD",
    "Activity",
    "Analysis",
    "CVaR",
    "Case",
    "Comparison",
    "Element",
    "EnergyResults",
    "Evaluation",
    "FixAndLazy",
    "Formula",
    "Full",
    "InformationValue",
    "InputError",
    "Iteration",
    "Lagrangean",
    "MatheurError",
    "MatheurWarning",
    "Method",
    "Nested",
    "Node",
    "Operation",
    "OperationalConstraint",
    "Precedence",
    "Problem",
    "Relaxation",
    "Result",
    "Scenarios",
    "Scoreboard",
    "Solution",
    "SolverError",
    "StrategicConstraint",
    "Strategy",
    "Terms",
    "Tree",
    "Variable",
    "Verification",
    "Violation",
    "compare",
    "cut_series",
    "diff",
    "discount_factors",
    "earnings",
    "energy_problem",
    "evaluate",
    "example",
    "export",
    "from_pypsa",
    "frontier",
    "information_value",
    "load",
    "plot",
    "profiles_dominating",
    "profiles_from",
    "ranges",
    "read_analysis",
    "read_case",
    "read_problem",
    "read_result",
    "read_smps",
    "read_tntp",
    "regret",
    "relax_profiles",
    "scoreboard",
    "simulate",
    "solve",
    "stochastic_value",
    "supply_problem",
    "sweep",
    "to_pypsa",
    "transit_problem",
    "tree_from_branching",
    "tree_from_paths",
    "tree_from_table",
    "verify",
    "waiting_cost",
    "write_problem",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            if module != "errors":
                _address_space.load_libraries()
            return getattr(import_module(f"matheur.{module}"), name)
    raise AttributeError(f"module 'matheur' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

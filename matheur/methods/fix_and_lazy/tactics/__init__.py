"""The tactics of fix-and-lazy. Those of one step take their turns in this order."""

from matheur.methods.fix_and_lazy.tactic import Tactic
from matheur.methods.fix_and_lazy.tactics.branch_and_cut import BranchAndCut, EarlyBranchAndCut
from matheur.methods.fix_and_lazy.tactics.enumeration import StateEnumeration
from matheur.methods.fix_and_lazy.tactics.explicit_scenarios import ExplicitScenarios
from matheur.methods.fix_and_lazy.tactics.first_plan import FirstPlan
from matheur.methods.fix_and_lazy.tactics.full_mip import FullMIPAlone, FullMIPTurns
from matheur.methods.fix_and_lazy.tactics.integer_cuts import IntegerCuts
from matheur.methods.fix_and_lazy.tactics.kernel_search import KernelSearch
from matheur.methods.fix_and_lazy.tactics.long_chains import LongChains
from matheur.methods.fix_and_lazy.tactics.many_capacities import ManyCapacities
from matheur.methods.fix_and_lazy.tactics.relax_and_fix import RelaxAndFix
from matheur.methods.fix_and_lazy.tactics.warm_start import WarmStart

TACTICS: tuple[type[Tactic], ...] = (
    LongChains,
    ManyCapacities,
    FullMIPTurns,
    StateEnumeration,
    KernelSearch,
    FullMIPAlone,
    FirstPlan,
    WarmStart,
    EarlyBranchAndCut,
    RelaxAndFix,
    BranchAndCut,  # after fixing: under a poor plan it would prove far more than is needed
    IntegerCuts,
    ExplicitScenarios,
)

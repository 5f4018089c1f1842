"""The plug-ins of fix-and-lazy. Those of one step take their turns in this order."""

from matheur.methods.fix_and_lazy.heuristics.corners import Corners
from matheur.methods.fix_and_lazy.heuristics.first_plan import FirstPlan
from matheur.methods.fix_and_lazy.heuristics.kernel_search import KernelSearch
from matheur.methods.fix_and_lazy.heuristics.neighbourhood_search import NeighbourhoodSearch
from matheur.methods.fix_and_lazy.heuristics.relax_and_fix import RelaxAndFix
from matheur.methods.fix_and_lazy.heuristics.samples import Samples
from matheur.methods.fix_and_lazy.heuristics.warm_start import WarmStart
from matheur.methods.fix_and_lazy.separators.integer_cuts import IntegerCuts
from matheur.methods.fix_and_lazy.strategies.branch_and_cut import BranchAndCut, EarlyBranchAndCut
from matheur.methods.fix_and_lazy.strategies.dual_decomposition import DualDecomposition
from matheur.methods.fix_and_lazy.strategies.enumeration import StateEnumeration
from matheur.methods.fix_and_lazy.strategies.full_mip import FullMIP
from matheur.methods.fix_and_lazy.strategies.interior_point import InteriorPoint
from matheur.methods.fix_and_lazy.strategies.multicut import Multicut
from matheur.methods.fix_and_lazy.strategies.nested_benders import NestedLP
from matheur.methods.fix_and_lazy.strategies.reduced_mip import ReducedMIP
from matheur.methods.fix_and_lazy.tactic import Tactic

# Benders decomposition is not listed: every search has it.
PLUGINS: tuple[type[Tactic], ...] = (
    FullMIP,
    InteriorPoint,
    StateEnumeration,
    NestedLP,
    DualDecomposition,
    Multicut,
    KernelSearch,
    Corners,
    Samples,
    FirstPlan,
    WarmStart,
    EarlyBranchAndCut,
    RelaxAndFix,
    ReducedMIP,
    NeighbourhoodSearch,
    BranchAndCut,  # after fixing: under a poor plan it would prove far more than is needed
    IntegerCuts,
)

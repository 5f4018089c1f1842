"""The HiGHS options that serve each kind of model best."""

from matheur.engine.highs import Options
from matheur.program.linear import LinearModel

# From this many columns on, the root LP is far faster by interior point.
INTERIOR_POINT_SIZE = 50_000
SMALL_MIP_OPTIONS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_find_analytic_centre": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
# HiGHS tells nothing while it solves a neighbourhood's MIP, so that can be neither counted nor paused.
NO_SUB_MIPS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# For a part of the tree with few integers, on which plain branching is quickest.
BRANCHING_OPTIONS = {
    **SMALL_MIP_OPTIONS,
    **NO_SUB_MIPS,
    "mip_rel_gap": 0.0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 1,
}


def options_for(model: LinearModel, gap: float) -> Options:
    """The HiGHS options that serve a model with explicit scenarios best."""
    options: dict[str, float | str] = {"mip_rel_gap": gap * (1 - 1e-4), "mip_abs_gap": 1e-9}
    if not model.integer.any():
        options["dual_feasibility_tolerance"] = 1e-10  # unlikely scenarios have tiny costs
    if model.width >= INTERIOR_POINT_SIZE:
        options["mip_lp_solver" if model.integer.any() else "solver"] = "ipm"
    return options

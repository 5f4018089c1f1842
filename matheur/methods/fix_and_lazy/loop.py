"""The loop of fix-and-lazy, after Cadarso, Escudero and Marín (2018), with a bound that makes it exact.

Bounds come from the master's LP and MIP, which are relaxations. Plans come from evaluation on every
original scenario. Each round asks more of both, and in the limit the master is the full MIP.
"""

from itertools import count

from threadpoolctl import threadpool_limits

from matheur.benders.l_shaped import Unbounded
from matheur.methods.fix_and_lazy.search import Search

MAX_IDLE_ROUNDS = 9  # after which cuts are given up, where explicit scenarios do not fit
PATIENCE = 2  # idle rounds, where nothing is left to make explicit


def solve(search: Search) -> None:
    """Search until the gap is proved, or say why it cannot be."""
    run, master_mip = search.run, search.master_mip
    with threadpool_limits(1):  # the workers have the cores
        try:
            _rounds(search)
        except Unbounded:
            master_mip.make_explicit(search.master.nodes)
        while master_mip.is_exact and not run.done and master_mip.solve_exactly(search.log):
            pass
    if not run.done and master_mip.is_exact:
        run.reason = "the gap asked for is finer than the solver's tolerances"
    elif not run.done:
        run.reason = "cuts no longer raise the bound, and explicit scenarios do not fit in memory"


def _rounds(search: Search) -> None:
    """A plan that a tactic or the master proposes is evaluated, cut off and used to de-aggregate."""
    run = search.run
    for search.round in count():
        search.apply_tactics("start")
        if run.done:
            return
        objective, bound = run.objective, run.bound
        search.relax()
        search.apply_tactics("fix")
        run.provisional = False
        if run.done or (search.master_mip.is_exact and search.master.nodes):
            return
        # The first plan is often good enough for the LP's bound, once a second round has refined that.
        finished = (search.round > 0 or run.plan is None) and search.bound()
        idle = finished and not search.is_noticeable(search.gain_since(objective, bound))
        search.idle_rounds = search.idle_rounds + 1 if idle else 0
        search.apply_tactics("bound")
        if search.idle_rounds > (PATIENCE if search.master_mip.is_exact else MAX_IDLE_ROUNDS):
            return

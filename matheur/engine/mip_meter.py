"""Charge a MIP's work as HiGHS does it.

HiGHS calls back at each round of cuts and, some times over, at each node. A node's work varies tenfold with
strong branching, and only the log tells the simplex iterations that it took. So a long search reads that.
"""

import re
from typing import Any

from matheur.engine import effort
from matheur.program.linear import LinearModel
from matheur.runtime.work import charge

LOG_OPTIONS = {"output_flag": True, "log_to_console": False, "mip_min_logging_interval": 0.0}
_ITERATIONS = re.compile(r"%.* (\d+)([km]?) +[\d.]+s\s*$")
_FACTORS = {"": 1, "k": 10**3, "m": 10**6}
BESIDE_ITERATIONS = 0.05  # of a node's work, where the log tells the rest


class MIPMeter:
    """`share` is that of a node's usual work, for as long as no log tells better."""

    def __init__(self, model: LinearModel, share: float) -> None:
        self._size, self._share = effort.mip_size(model), share
        self._iteration = effort.mip_iteration_work(model)
        self._told = self._charged = 0.0
        self._has_bound = False
        charge(effort.presolve_work(self._size))

    def read(self, event: Any) -> None:
        """Take in a line of the log."""
        if found := _ITERATIONS.search(event.message):
            self._told = self._iteration * int(found[1]) * _FACTORS[found[2]]
            self._share = BESIDE_ITERATIONS

    def poll(self, nodes: int, has_risen: bool) -> None:
        """Charge what was done since the last call, after which the bound may have risen."""
        share = self._share if nodes else max(self._share, effort.PLAIN_BRANCHING)
        work = share * effort.node_work(self._size)
        if has_risen and not nodes:
            work = (effort.cut_round_work if self._has_bound else effort.lp_work)(self._size)
        self._has_bound |= has_risen
        work = max(work, self._told - self._charged)
        self._charged += work
        charge(work)

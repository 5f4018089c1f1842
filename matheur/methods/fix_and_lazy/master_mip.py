"""The master MIP: the source of bounds that know the integers.

    minimise   the strategic cost + the sum over nodes of weight * operational cost
    such that  the strategic rows hold, as far as they were ever violated,
               each explicit node is operated in all its scenarios,
               each other node's operational cost and links satisfy its cuts.

It has no fixings, and leaves out only constraints. So it is a relaxation, and its dual bound is the
program's. With every node explicit it is the full MIP.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from matheur.benders.l_shaped import Unbounded
from matheur.benders.master import VIOLATION, Master
from matheur.engine.highs import Answer, Options, Watch
from matheur.engine.lifting import lift_for, solve_lifted
from matheur.engine.mip import polished
from matheur.engine.options import options_for
from matheur.methods.fix_and_lazy.paused_solve import Solve
from matheur.model.fields import Flags, Floats
from matheur.program.assemble import Assembly, assemble
from matheur.runtime.run import Plan, Run


class MasterMIP:
    """Knows which nodes enter with their scenarios `explicit`, and which through cuts.

    `room` is the share of all operation that fits in memory. Each MIP is solved through `in_turns`.
    """

    def __init__(
        self, master: Master, run: Run, room: float, in_turns: Callable[[Solve, Watch], Answer]
    ) -> None:
        self.master, self.program, self.run = master, master.program, run
        self._in_turns = in_turns
        self.explicit: set[int] = set()
        self.operation_size = sum(map(self.program.operation_size, master.nodes))
        self.capacity = room * self.operation_size  # the columns of operation that fit

    @property
    def is_exact(self) -> bool:
        return len(self.explicit) == len(self.master.nodes)

    def model(self) -> Assembly:
        """A relaxation of the program, if no node outside `explicit` is uncut."""
        master, explicit = self.master, sorted(self.explicit)
        rows = master.rows[~(master.is_cut & np.isin(master.row_node, explicit))]
        return assemble(self.program, explicit, replace(self.program.model, rows=rows, lower=master.lower))

    def make_explicit(self, nodes: list[int]) -> bool:
        """Returns whether any of the nodes is new, and they fit in memory. Half the operation takes all."""
        wanted = self.explicit | set(nodes)
        size = sum(map(self.program.operation_size, wanted))
        if size > self.capacity or wanted == self.explicit:
            return False
        everything = 2 * size >= self.operation_size <= self.capacity
        self.explicit = set(self.master.nodes) if everything else wanted
        return True

    def solve(
        self, model: Assembly, gap: float, branches: int, options: Options | None = None
    ) -> tuple[Answer, list[Floats]]:
        """Prove what `model` proves. Also returns its solutions, the best last."""
        found: list[Floats] = []

        def watch(news: Answer) -> None:
            if news.values is not None:
                found.append(news.values)
            self.run.claim(news.bound, model)

        options = {**options_for(model, gap), "mip_max_nodes": branches, **(options or {})}
        answer = self._solve(model, options, watch)
        if answer.verdict == "unbounded":
            raise Unbounded
        return answer, found

    def solve_exactly(self, log: Callable[[str], None]) -> bool:
        """With every node explicit, solutions are plans. Returns whether lazy rows call for another solve."""
        master, run, model = self.master, self.run, self.model()
        added, waiting = master.added, master.waiting.copy()  # others may take rows in while it is paused
        broken: Flags = np.zeros_like(master.waiting)

        def watch(news: Answer) -> None:
            run.claim(news.bound, model)
            if news.values is None or (values := polished(model, news.values, run.deadline)) is None:
                return
            strategic = model.strategic(values)
            violated = waiting & (self.program.model.rows.violation(strategic) > VIOLATION)
            broken[violated] = True
            plan = Plan(model.value(values), strategic, model.operation(values))
            if not violated.any() and run.offer(plan):
                log("explicit")

        answer = self._solve(model, options_for(model, run.gap), watch)
        if answer.verdict == "unbounded" and not waiting.any():
            run.verdict = "unbounded"
        master.activate(waiting if answer.verdict == "unbounded" else broken)
        log("explicit")
        run.deadline.check()
        return master.added > added

    def _solve(self, model: Assembly, options: Options, watch: Watch) -> Answer:
        """Solve from the best plan. `watch` also hears the final answer."""
        run, start = self.run, None
        if (plan := run.plan) is not None:
            operation = (plan.operation[node].ravel() for node in model.first_column)
            start = np.concatenate([plan.values, *operation])
            start = np.pad(start, (0, model.width - len(start)), constant_values=np.nan)
            start = start.clip(model.lower, model.upper)
        lift, options = lift_for(self.program, model.first_column), {**options, "random_seed": run.seed}
        goal = run.goal
        return self._in_turns(
            lambda deadline, tell: solve_lifted(
                model, lift, deadline, options, start=start, watch=tell, goal=goal
            ),
            watch,
        )

"""Stabilise the master by a trust region: Marsten, Hogan and Blankenship's box step.

    trial = the master's minimiser within |x - centre| <= radius x scale, column by column.

The centre is the best point so far. The radius grows while the actual reduction is near the one that the
cuts predicted, and shrinks where they mislead. The box only chooses trials: every bound comes from the
master without it.
"""

from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from matheur.benders.pieces.oracle import PieceOracle, Trial, Undecided
from matheur.engine.highs import Answer
from matheur.errors import SolverError
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel

T = TypeVar("T")
Steps = Generator[None, None, T]  # work that yields wherever it can pause, and returns its result

FLOOR = 0.2  # of a typical value: the scale of a column that is near 0
GOOD, POOR = 0.5, -0.5  # shares of the predicted gain, above which the box grows and below which it shrinks
GROW, SHRINK = 2.0, 0.6
RADII = (1e-6, 1e7)  # beyond the last there is no box
ROUNDS = (2, 12)  # of cuts from the pool, for a trial and for a bound
SMALL_GAIN = 0.3  # of the error allowed: not worth a trial, while the bound is still far
STOCK_STEPS = 5  # a typical stock holds the flow of so many steps
BOUND_EVERY = 5  # trials, so that a search that is cut short has a bound
STALL = 25  # trials without a better point or a higher bound
MAX_PENALTY_FACTOR = 1e6
MARGINS = (1.5, 4.0, 16.0)  # times the overrun of a limit on cost, tried in turn


class TrustRegion:
    """Minimises over a master's points, within any bounds on its columns.

    Attributes
    ----------
    radius : float
        Half the box's width, relative to each column's scale.
    """

    def __init__(self, oracle: PieceOracle, radius: float, log: Callable[[str], None]) -> None:
        self.oracle, self.master, self.run, self.log = oracle, oracle.master, oracle.run, log
        self.radius, self.penalty_factor = radius, 1.0
        self._units = _units(oracle)

    def evaluate(self, point: Floats, penalty_factor: float | None = None) -> Trial:
        trial = self.oracle.evaluate(point, penalty_factor or self.penalty_factor)
        self.master.prune()
        self.master.support(trial.point)
        return trial

    def box(self, model: LinearModel, centre: Floats, radius: float) -> tuple[Floats, Floats]:
        centre = np.clip(centre, model.lower, model.upper)
        reach = radius * np.maximum(np.abs(centre), FLOOR * self._units) if radius < RADII[1] else np.inf
        return np.maximum(model.lower, centre - reach), np.minimum(model.upper, centre + reach)

    def bound(self, model: LinearModel, allowance: float) -> Answer:
        """The master's LP without a box. It is proved for the program, if `model` fixes nothing."""
        try:
            answer = self.master.solve(model.lower, model.upper, allowance, ROUNDS[1])
        except SolverError:  # under few cuts it is all but unbounded; the trials in the box will add more
            return Answer("stopped")
        if model is self.master.base:
            # Costs without a cut are held at 0 for the solve, which could be what makes it infeasible.
            is_empty = answer.verdict == "infeasible" and not self.master.uncut.any()
            self.run.prove(np.inf if is_empty and self.run.plan is None else answer.bound, certified=True)
        return answer

    def converge(self, model: LinearModel, centre: Trial, tolerance: float) -> Steps[Trial | None]:
        """Improve on `centre` until it is within `tolerance` of the least in `model`'s bounds, or stalls.

        Returns None if the master has no point there. With integers fixed, it also ends once no better
        plan can be found.
        """
        run, relaxed, stalled, count, bound = self.run, model is self.master.base, 0, 0, -np.inf
        while not run.done and stalled < STALL:
            size = max(abs(centre.merit), 1e-6) if np.isfinite(centre.merit) else 0.0
            allowance, count = tolerance * size, count + 1
            answer = self.master.solve(*self.box(model, centre.point, self.radius), allowance / 10, ROUNDS[0])
            if answer.verdict == "unbounded":
                raise Undecided
            gain = centre.merit - answer.objective if answer.values is not None else -np.inf
            if gain <= allowance or (relaxed and count % BOUND_EVERY == 1):
                least = self.bound(model, allowance / 10)
                if least.verdict == "infeasible":
                    return None
                stalled *= least.bound <= bound + allowance / 100
                bound = max(bound, least.bound)
                if run.done or (not relaxed and bound >= run.objective - allowance / 10):
                    break
                lowest = bound if least.values is None else max(bound, least.objective)
                if centre.merit - lowest <= allowance:
                    if not centre.is_penalised or self.penalty_factor >= MAX_PENALTY_FACTOR:
                        break
                    if gain <= allowance / 10:  # the penalty on the linking variables is too low
                        self.penalty_factor *= 10
                        centre = self.evaluate(centre.point)
                        continue
                elif gain <= SMALL_GAIN * allowance and self.radius < RADII[1]:
                    self.radius *= GROW
                    continue
            if answer.values is None:
                return None
            trial = self.evaluate(answer.values)
            achieved = (centre.merit - trial.merit) / gain if size and gain > 0 else 0.0
            stalled = 0 if trial.merit < centre.merit - allowance / 100 else stalled + 1
            if trial.merit < centre.merit or not size:
                centre = trial
            if achieved > GOOD:
                self.radius = min(self.radius * GROW, RADII[1] / GROW)
            elif achieved < POOR:
                self.radius = max(self.radius * SHRINK, RADII[0])
            self.log("relax" if relaxed and model.integer.any() else "evaluate")
            yield
        if centre.overrun is not None and not run.done and not (relaxed and model.integer.any()):
            self._keep_cost_limits(model, centre)
        return centre

    def _keep_cost_limits(self, model: LinearModel, centre: Trial) -> None:
        """Cuts are low, so their optimum passes a limit on cost that binds. Aim short of the limit."""
        overrun = centre.overrun
        for margin in MARGINS:
            if overrun is None:
                return
            self.master.set_margins(margin * overrun)
            try:
                point = self.master.solve(*self.box(model, centre.point, self.radius), 0.0, ROUNDS[1]).values
            finally:
                self.master.set_margins(0 * overrun)
            if point is None:
                return
            trial = self.evaluate(point)
            self.log("evaluate")
            overrun = None if trial.overrun is None else np.maximum(overrun, trial.overrun)


def _units(oracle: PieceOracle) -> Floats:
    """For each column that pieces see, a move that shifts their rows by a typical value. Else infinity."""
    master, program = oracle.master, oracle.program
    units = np.full(master.base.width, np.inf)
    for number, nodes in program.by_block(program.operations).items():
        block, partition = program.blocks[number], master.partitions[number]
        largest = abs(block.matrix.at(0)).max(axis=1).toarray().ravel()
        rhs = block.means(np.zeros(block.scenarios, dtype=np.int64)).rhs.at(0)
        rhs = abs(rhs * np.divide(1, largest, out=np.zeros_like(largest), where=largest > 0)[:, None]).tocsr()
        rhs.eliminate_zeros()
        sides = rhs @ np.abs(program.operations[nodes[0]].link_offset)
        sides = (
            sides[sides > 0] if not (sides[block.equality] > 0).any() else sides[block.equality & (sides > 0)]
        )
        typical = float(np.quantile(sides, 0.75)) if len(sides) else 1.0
        effect = rhs.sum(axis=0) / np.maximum(1, (rhs != 0).sum(axis=0))
        for node in nodes:
            moves = (
                (abs(program.operations[node].link_matrix) * effect[:, None]).max(axis=0).toarray().ravel()
            )
            seen = np.flatnonzero(moves)
            units[seen] = np.minimum(units[seen], typical / moves[seen])
            units[master.linking[node][:, : len(partition.stocks)]] = typical * STOCK_STEPS
            for piece in partition.pieces if len(partition.share_of) else ():
                sums = abs(piece.block.matrix.at(0)[len(piece.rows) :]).sum(axis=1)
                shares = piece.linking >= len(partition.stocks)
                units[master.linking[node][:, piece.linking[shares]]] = (
                    typical * np.maximum(sums[shares], 1e-9) / 10
                )
    return units

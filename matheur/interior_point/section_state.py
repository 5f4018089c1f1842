"""One section's side of an interior-point iteration: all that is done to long vectors.

Steps of the slacks s and their duals w are held as shares of these, which saves passes through memory.
"""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from matheur.interior_point.bordered_form import Point, Section
from matheur.interior_point.kkt import KKTSolver
from matheur.model.fields import Flags, Floats

TO_BOUNDARY = 0.9  # the share of the longest step length that is taken; nearer, later steps get short
CENTRAL = (0.1, 10.0)  # products of slack and dual, over their target, that a corrector leaves alone
NEAR_LIMIT = 1e-4  # in a projection, a smaller slack counts as this one
ON_LIMIT = 1e8  # the weight there of a slack that is to be 0; a larger one drowns in the regularisation
UNLIMITED = 1e30
KEPT = 0.15  # of a dual, where a step would leave less; the next steps make up for the residual
SHORT_STEP, BLOCKING = 0.4, 0.5  # a primal step length, and the share of a slack that a full step was to take

Mix = Sequence[tuple[int, float]]  # the numbers of some points, and their shares


class Report(NamedTuple):
    """What a part of the LP tells the level above it."""

    schur: Floats | None = None  # its term of the Schur complement, on the border's open unknowns
    side: Floats | None = None  # and of the right-hand side
    sums: Any = 0.0  # terms of sums over the whole LP
    least: Any = np.inf  # numbers of which the least is wanted


class Direction(NamedTuple):
    values: Floats
    duals: Floats
    slacks: Floats  # as shares of the slacks
    prices: Floats  # as shares of their duals


class SectionState:
    """A section with its numbers, and its points by their numbers.

    `barrier` weighs its inequalities: their products s w aim at so many times the target.
    """

    def __init__(self, section: Section, kkt: KKTSolver, sides: Floats, floors: Floats, cost: Floats) -> None:
        self.section, self.e, self.g = section, section.equations, section.inequalities
        self.sides, self.floors, self.cost = sides, floors, cost
        self.barrier: Any = 1.0
        self._stiffness: Any = 1.0  # each inequality's factor on its weight w / s; see `move`
        self.helper: Executor | None = None  # an idle thread
        self.is_sparing = False  # of memory
        self.points: dict[int, Point] = {}
        self.point: Point
        self.trend: Any = 0.0  # of the border's slacks, in the last predictor
        self.whole_kkt = self.kkt = kkt
        self._e_transposed, self._g_transposed = self.e.T, self.g.T

    def act(self, action: Callable[..., Report | None], *arguments: Any) -> Report:
        with np.errstate(all="ignore"):  # an LP without an optimum overflows, and then stalls
            report = action(self, *arguments) or Report()
        if self.is_sparing and (report.side is None or report.schur is not None):
            self.kkt.release()
        return report

    def hold(self, shift: Floats | None, is_open: Flags) -> None:
        """Move the border's columns by `shift`, and from now on only those that are open."""
        self.kkt, self._stiffness = self.whole_kkt.restricted(is_open), 1.0
        if shift is not None:
            (u, y, s, w), inner = self.point, self.section.inner
            self.point = np.append(u[:inner], u[inner:] + shift[: len(u) - inner]), y, s, w

    def load(self, mix: Mix) -> None:
        u, y, s, w = (sum(share * self.points[number][k] for number, share in mix) for k in range(4))
        self.point = u, y, s, w  # type: ignore[assignment]

    def weight(self) -> Report:
        return Report(sums=np.broadcast_to(self.barrier, len(self.floors)).sum())

    def factor_start(self) -> Report:
        """For a point near all rows. An inequality that is far away, such as 1e9, does not pull."""
        weights = 1 / (1 + np.maximum(0, -self.floors)) ** 2
        schur = self.kkt.factor(weights, self.helper)
        pull = self._g_transposed @ (weights * np.maximum(self.floors, 0))
        return Report(schur, self.kkt.reduce(pull, self.sides))

    def start(self, border: Floats, slack: float) -> None:
        u, y = self.kkt.expand(border)
        s = np.abs(self.g @ u - self.floors) + slack
        self.point = u, 0 * y, s, self.barrier * slack**2 / s

    def factor_projection(self, number: int, new: int, reach: float) -> Report:
        """For the least move onto the equations. What is near a limit stays, and nothing is quite free.

        A slack that is less than `reach` times its dual goes to 0.
        """
        u, _, s, w = self.points[new] = self.points[number]
        weights = 1 + 1 / (s * s + NEAR_LIMIT**2)
        if reach:
            weights, s = (
                np.where(s < reach * w, ON_LIMIT, weights * NEAR_LIMIT),
                np.where(s < reach * w, 0.0, s),
            )
        schur, short = self.kkt.factor(weights, self.helper), self.floors + s - self.g @ u
        return Report(schur, self.kkt.reduce(self._g_transposed @ (weights * short), self.sides - self.e @ u))

    def project(self, border: Floats, number: int, new: int, reach: float) -> Report:
        """Make that move, and aim the next at what it has left."""
        u, (_, y, s, w) = self.points[new][0] + self.kkt.expand(border)[0], self.points[number]
        self.points[new] = u, y, s, w
        pull = (
            self._g_transposed @ (ON_LIMIT * (s < reach * w) * (self.floors - self.g @ u)) if reach else 0 * u
        )
        return Report(
            side=self.kkt.reduce(pull, self.sides - self.e @ u), sums=float(np.isfinite(u).all()) - 1
        )

    def factor_duals(self, number: int, new: int) -> Report:
        """For the least move that makes the duals feasible. Those of tight limits move most."""
        _, _, s, w = self.points[new] = self.points[number]
        schur = self.kkt.factor(w / s, self.helper)
        return self._aim_at_feasible_duals(new)._replace(schur=schur)

    def project_duals(self, border: Floats, number: int, new: int) -> Report:
        """Make that move. A dual that turns negative goes to the limits on its column's other side."""
        (u, y, s, w), (du, dy) = self.points[new], self.kkt.expand(border)
        weights, own = self.points[number][3] / s, self.g[:, : self.section.inner].tocoo()
        w = w - weights * (self.g @ du)
        lack, w = (np.minimum(w, 0) @ own)[own.col], np.maximum(w, 0)
        pull = weights[own.row] * own.data * (own.data * lack > 0)
        w[own.row] += np.where(pull, pull * lack / np.bincount(own.col, pull * own.data)[own.col], 0.0)
        self.points[new] = u, y + dy, s, w
        return self._aim_at_feasible_duals(new)

    def _aim_at_feasible_duals(self, number: int) -> Report:
        _, y, _, w = self.points[number]
        excess = self._e_transposed @ y + self._g_transposed @ w - self.cost
        return Report(side=self.kkt.reduce(excess, 0 * y), sums=float(np.isfinite(excess).all()) - 1)

    def residuals(self, number: int, in_use: Collection[int]) -> Report:
        """Keep the point under this number, and measure it.

        The sums are its objective, its products s w, and what the three residuals may hide of the objective.
        The side has the residuals of the whole border, and the least is its infeasibility, negated.
        """
        self.points = {key: point for key, point in self.points.items() if key in in_use}
        u, y, s, w = self.points[number] = self.point
        inner, height = self.section.inner, self.section.height
        dual = self._dual_residual = self.cost - self._e_transposed @ y - self._g_transposed @ w
        primal = self._primal_residual = self.sides - self.e @ u
        violation = self.floors - self.g @ u
        off = max(np.abs(primal[:height]).max(initial=0), violation.max(initial=0))
        slack = self._slack_residual = np.add(violation, s, out=violation)
        sums = np.array([self.cost @ u, s @ w, dual[:inner] @ u[:inner], primal @ y, slack @ w])
        return Report(side=np.append(dual[inner:], primal[height:]), sums=sums, least=-off)

    def predict(self) -> Report:
        _, _, s, w = self.point
        weights, self._products = w / s, s * w
        weights *= self._stiffness
        schur = self.kkt.factor(weights, self.helper)
        weights *= self._slack_residual
        self._side = self._g_transposed @ weights - self._dual_residual
        del self._dual_residual
        return self._aim(np.full(len(s), -1.0))._replace(schur=schur)

    def _aim(self, change: Floats) -> Report:
        """Seek the direction in which the products s w change by this share, to first order."""
        self._change, side = change, self._g_transposed @ (change * self.point[3])
        side += self._side
        return Report(side=self.kkt.reduce(side, self._primal_residual))

    def find(self, border: Floats) -> Report:
        """Complete that direction. The least are the longest primal and dual step lengths."""
        du, dy = self.kkt.expand(border)
        slacks = self.g @ du
        slacks -= self._slack_residual
        slacks /= self.point[2]
        prices = self._stiffness * slacks
        self._found = Direction(du, dy, slacks, np.subtract(self._change, prices, out=prices))
        return Report(least=np.array([_step_length(slacks), _step_length(prices)]))

    def accept(self) -> None:
        self.step = self._found

    def _reached(self, primal: float, dual: float) -> Floats:
        """The products s w after steps of these lengths, over those of now."""
        slacks, prices = primal * self.step.slacks, dual * self.step.prices
        slacks += 1
        prices += 1
        return np.multiply(slacks, prices, out=slacks)

    def complementarity(self, primal: float, dual: float) -> Report:
        self.accept()
        self.trend = self.step.slacks if self.section.is_last else 0.0
        return Report(sums=self._reached(primal, dual) @ self._products)

    def correct(self, target: float, damping: float) -> Report:
        """Mehrotra's corrector: aim at the target, less so much of the predictor's second-order term."""
        self._aims = np.divide(self.barrier * target, self._products, out=self._products)
        change = self.step.slacks * self.step.prices
        change *= -damping
        change += self._aims
        change -= 1
        return self._aim(change)

    def centre(self, primal: float, dual: float) -> Report:
        """Gondzio's corrector: mend the products that would be far off after steps of these lengths."""
        self.accept()
        reached = self._reached(primal, dual)
        reached /= self._aims
        change = np.clip(reached, *CENTRAL)
        change -= reached
        np.maximum(change, -CENTRAL[1], out=change)
        change *= self._aims
        change += self._change
        return self._aim(change)

    def overshoot(self, lengths: Floats, accepts: bool) -> Report:
        """Settle on a direction. The sums are what dual steps of these rising lengths would cost a bound.

        A dual that turns negative belongs to the column's other limit, and is paid for at that limit's slack.
        """
        self.step = self._found if accepts else self.step
        (_, _, s, w), past = self.point, np.flatnonzero(self.step.prices < -1 / lengths[-1])
        opposite = self.section.opposites[past]
        shortfall = np.maximum(0, -1 - np.outer(lengths, self.step.prices[past]))
        return Report(sums=shortfall @ (w[past] * np.where(opposite < 0, UNLIMITED, s[opposite])))

    def move(self, primal: float, dual: float, clips: bool) -> None:
        """Take the step. If it was short, the limits that were in its way will resist the next one more.

        Newton's tangent understates how fast a dual grows as its slack vanishes, and a secant does not.
        """
        (u, y, s, w), step = self.point, self.step
        is_stiff = primal < SHORT_STEP and not self.section.is_last
        self._stiffness = np.maximum(1, step.slacks / -BLOCKING) if is_stiff else 1.0
        for length, part, share in zip((primal, dual) * 2, step, (False, False, True, True), strict=True):
            part *= length
            part += share
        if clips:
            np.maximum(step.prices, KEPT, out=step.prices)
        self.point = u + step.values, y + step.duals, s * step.slacks, w * step.prices
        del self.step, self._found, self._change, self._products, self._aims, self._side, self._slack_residual


def _step_length(shares: Floats) -> float:
    """The longest step that keeps a positive point from going negative, as far as it matters."""
    return 1 / max(TO_BOUNDARY, -shares.min(initial=0))

"""Find how far one decision can go in one direction while the cost stays within a limit.

Each probe solves the problem with the decision held at some value or beyond. A plan within the limit moves
the verified end out. A bound above the limit shows that no such plan goes that far, and moves the proved
limit in. So both come from ordinary solves, with all their checks, and the choice of probes proves nothing.
"""

import math
from dataclasses import dataclass, field

from matheur.studies.questions.decisions import Decision

GROWTH = 3.0  # times its size, by which a decision is pushed until that costs too much
ENDLESS = 1e3  # times its typical size, beyond which it is not pushed
SMALL = 0.01  # of its typical size: nearer to 0, it is resolved no more finely
FINEST = 1e-5  # of its size; a solver's tolerances would blur less
SECANTS = 7  # probes, after which every other one is a bisection: the cost may jump
MAX_PROBES = 60


@dataclass(frozen=True)
class Probe:
    """With the decision at `value` or beyond, the least cost is this far above the limit."""

    value: float
    low: float
    high: float


@dataclass(eq=False)
class End:
    """Values are the decision's times `direction`, so that further is always more."""

    decision: Decision
    direction: int
    room: float  # from the result's cost to the limit
    gap: float
    reached: float = -math.inf  # by a verified plan within the limit
    plan: int = 0  # the number of that plan
    probes: list[Probe] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._first = 0.0  # its value in the first plan
        self._spare = self.room  # what the plan leaves of the limit

    def offer(self, value: float, over: float, plan: int) -> None:
        """A verified plan whose cost is `over` the limit, which is at most 0."""
        value *= self.direction
        if self.reached == -math.inf:
            self._first = value
        if value > self.reached + FINEST / 10 * self._size or (value >= self.reached and -over > self._spare):
            self.reached, self._spare, self.plan = value, -over, plan

    @property
    def bound(self) -> float:
        """No plan within the limit goes further. A probe that a verified plan has since passed is void."""
        stated = self.decision.upper if self.direction > 0 else -self.decision.lower
        proved = (self._last_before(probe.value) for probe in self.probes if probe.low > 0)
        return max(
            self.reached, min([stated, *(x for x in proved if x >= self.reached - self.decision.noise)])
        )

    def next_value(self, solve_gap: float) -> float | None:
        """Where to probe, or None if solves that end `solve_gap` short of their optimum can tell no more."""
        decision, reached, bound = self.decision, self.reached, self.bound
        if bound - reached <= FINEST / 10 * self._size or len(self.probes) >= MAX_PROBES:
            return None
        beyond = sorted((p for p in self.probes if p.value > reached), key=lambda probe: probe.value)
        refuted = next((p for p in beyond if p.low > 0), None)
        last = max([reached, *(p.value for p in beyond if refuted is None or p.value < refuted.value)])
        if refuted is None and last < bound and abs(last) <= ENDLESS * decision.typical:
            return self._on_steps(min(bound, last + GROWTH * max(abs(last), decision.typical)))
        tolerance = max(FINEST, self.gap, solve_gap / (8 * self.room or 1)) * self._size / 2
        aim, near = solve_gap / 4, 0.0 if decision.step else solve_gap / 2  # to the safe side of the limit

        # First the bound, since it needs no evaluation.
        if refuted is not None and refuted.low > near:
            bounds = [(p.value, p.low - aim) for p in self.probes]
            if (value := self._between(last, refuted.value, bounds, tolerance, 1)) is not None:
                return value
        if not beyond or any(-near < p.high <= 0 and p.value >= reached - tolerance for p in self.probes):
            return None
        costs = [(p.value, min(p.high, max(p.low, 0) + solve_gap) + aim) for p in self.probes]
        return self._between(reached, beyond[0].value, costs, tolerance, -1)

    def _between(
        self, near: float, far: float, costs: list[tuple[float, float]], tolerance: float, side: int
    ) -> float | None:
        """A value just to one side of where the costs seem to meet the limit. None if the two are close."""
        step = self.decision.step
        if (width := min(far, self.bound + step) - near) <= max(tolerance, 1.5 * step):
            return None
        # A secant, on square roots: near an optimum, cost grows about as the square of the distance.
        known = [(self._first, -self.room), *((value, cost) for value, cost in costs if math.isfinite(cost))]
        (one, low), (other, high) = (
            (value, math.sqrt(max(0.0, cost + self.room)))
            for value, cost in sorted(known * (1 + (len(known) < 2)), key=lambda point: abs(point[1]))[:2]
        )
        value = one + (math.sqrt(self.room) - low) * (other - one) / (high - low) if high != low else math.nan
        is_slow = len(self.probes) > SECANTS and len(self.probes) % 2
        if is_slow or not near - tolerance < value < near + width + tolerance:
            value = near + width / 2
        margin = max(step, min(0.9 * tolerance, width / 2))
        return self._on_steps(min(max(value + side * 0.4 * tolerance, near + margin), near + width - margin))

    @property
    def _size(self) -> float:
        there = self.direction * self.decision.standing
        sizes = (abs(value - there) for value in (self._first, self.reached) if math.isfinite(value))
        return max(SMALL * self.decision.typical, self.decision.noise / FINEST / 10, *sizes)

    def _on_steps(self, value: float) -> float:
        step = self.decision.step
        return step * round(value / step) if step else value

    def _last_before(self, value: float) -> float:
        """The furthest that the decision can be if it stays short of this value."""
        decision = self.decision
        if self.direction > 0 and 0 < value <= decision.min_step:
            return 0.0
        value = value - decision.step
        return (
            min(value, -decision.min_step)
            if self.direction < 0 and decision.min_step and value <= 0
            else value
        )

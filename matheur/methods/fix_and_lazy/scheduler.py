"""Deal out turns by the gap closed per unit of counted work.

A turn's *gain* is the logarithm of the factor by which it narrows the gap. A strategy's *rate* is its gain
per unit of work, over the latter half of all its work. Its *share* is its rate over the best one's, and
the next turn goes to the least

    max(work done, work expected) / share.

So the strategy that is expected to be quickest starts, and the next joins once as much has been spent as
that one is expected to need. What stalls keeps a small share, and yields the rest.

Plug-ins that need the LP's solution are admitted once there is one, and compete in the same way.

The full MIP gains in leaps, which no rate foretells. Once it has joined, it gets at least as much work as
all others together, so the search takes at most about twice as long as the full MIP alone. It gets less
only while the gap is wide, and another strategy has proved more of the integers than it has. It shares
nothing but plans and bounds, so its turn may come in the midst of any other's.

Work is counted, so that one seed gives one result. Only under a time limit is a silent solver timed.
"""

import math
import time
from bisect import bisect_right
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from matheur.benders.l_shaped import Unbounded
from matheur.engine.highs import Answer, Watch
from matheur.errors import SolverError
from matheur.methods.fix_and_lazy.paused_solve import PausedSolve, Solve
from matheur.methods.fix_and_lazy.tactic import Tactic, name_of
from matheur.runtime.deadline import Stop
from matheur.runtime.run import CLOSED, WITHDRAWN
from matheur.runtime.work import charge, metered

if TYPE_CHECKING:
    from matheur.methods.fix_and_lazy.search import Search


@dataclass(eq=False)
class Contender:
    """A plug-in that competes for turns, and what it has done with them, its own plug-ins included."""

    tactic: Tactic
    expected: float
    trials: int = 0  # turns that it has yet to end before it is judged
    steps: Iterator[None] | None = None
    work: float = 0.0
    is_in_turn: bool = False  # it may be giving way to another
    marks: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, 0.0)])  # work and gain so far

    @property
    def gain(self) -> float:
        return self.marks[-1][1]

    @property
    def recent_gain(self) -> float:
        return self.gain - self.marks[bisect_right(self.marks, (self.work / 2, math.inf)) - 1][1]

    @property
    def is_judged(self) -> bool:
        """Whether it has had the work and the turns that it asked for."""
        return self.work > self.expected and self.trials <= 0


class _Unwind(Exception):
    """Ends a turn that another came in the midst of. No solver takes it for its own error."""


class Scheduler:
    """Gives the plug-ins of one search their turns, and keeps their statistics."""

    def __init__(self, search: "Search") -> None:
        self.search, self.run, self.tuning = search, search.run, search.tuning
        self.work = 0.0
        self.contenders: list[Contender] = []
        self.full_mip: Contender | None = None
        self._current: Contender | None = None
        self._retired = self._review_at = 0.0  # the work of all that compete no more
        self._late: dict[Tactic, float] = {}  # the work at which each is due
        self._resting: dict[Tactic, tuple[int, float]] = {}  # until this round, and this much work
        self._settled = time.monotonic(), self._gap()
        self._full_bound = -math.inf  # the last that the full MIP gave
        self._cleanup = ExitStack()

    def solve(self, full_mip: Tactic | None, others: Sequence[Tactic]) -> None:
        """Give turns until the run is done, or none has more to give. The first of `others` is the usual."""
        if full_mip is not None:
            self.full_mip = Contender(full_mip, full_mip.expected_work())
        self._late = {t: t.expected_work() for t in self.search.tactics if t.step == "late"}
        self._enter(others[:1])
        unexamined = others[1:]
        with self._cleanup, metered(self._charge):
            while not self.run.done and (self.contenders or self.full_mip or unexamined):
                self.run.deadline.check()
                chosen, claim = self._choose()
                if unexamined and claim > self.tuning.tiny:
                    self._enter(unexamined)
                    unexamined = ()
                    continue
                assert chosen is not None
                try:
                    self._call_late(chosen.expected / self.tuning.misjudged)
                    self._give_turn(chosen)
                except _Unwind as unwind:
                    if unwind.__cause__:
                        raise unwind.__cause__ from None

    def offer_turn(self, tactic: Tactic) -> None:
        """At its step, to a plug-in. One that gained nothing rests, the longer the more work it took."""
        search, run = self.search, self.run
        round_, work = self._resting.get(tactic, (0, 0.0))
        if run.done or search.round < round_ or self.work < work or not tactic.applies():
            return
        objective, bound, work = run.objective, run.bound, self.work
        with self._crediting(tactic):
            tactic.apply()
        if tactic.rests and not search.is_noticeable(tactic.gain(objective, bound)):
            self._resting[tactic] = 2 * search.round + 1, self.work + self.tuning.rest * (self.work - work)

    def admit(self, tactic: Tactic, trials: int = 0) -> None:
        """At its step, let a plug-in compete with the strategies until its `steps` end.

        One whose turns are hit or miss can ask for some `trials` before its gains set its share.
        """
        if not self.run.done and tactic.applies() and all(c.tactic is not tactic for c in self.contenders):
            # It is under way at once: that its host seems about to finish is no reason to keep it out.
            trial = self.tuning.trial_share * self.own_work
            self.contenders.append(Contender(tactic, trial, trials, self._steps_of(tactic)))
            # What the LP and a first plan gave will not come again, so their strategy is judged anew.
            if (current := self._current) and self.search.is_poor:
                self._settle()
                current.marks = [(0.0, current.gain)]
                current.expected = (1 + self.tuning.trial_share) * current.work

    @property
    def own_work(self) -> float:
        """Of the strategy that has the turn, with its plug-ins."""
        return self._current.work if self._current else 0.0

    def give_way(self) -> None:
        """For a plug-in with a long turn, where the master is at rest: let the other strategies catch up."""
        self._settle()
        while self._current and not self.run.done and (chosen := self._choose()[0]) is not self._current:
            assert chosen is not None
            self.run.deadline.check()
            try:
                self._give_turn(chosen)
            except SolverError as fault:  # it ends the search, and is no fault of the one that gave way
                raise _Unwind from fault

    def in_turns(self, solve: Solve, watch: Watch) -> Answer:
        """Solve a MIP, and give way whenever another's turn is due. The solve must not touch the search."""
        until = self.own_work + self.tuning.mip_trial
        with closing(PausedSolve(solve, self.run.deadline)) as solver:
            try:
                for message in solver.messages():
                    if isinstance(message, Answer):
                        watch(message)
                    else:
                        charge(message)
                        if self.own_work > until:
                            self.give_way()
                    if self.run.done:
                        return Answer("stopped")
            except Stop:
                solver.close()
                for news in solver.last_news():
                    watch(news)
                raise
            watch(answer := solver.answer() or Answer("stopped"))
        return answer

    def _call_late(self, ahead: float = 0.0) -> None:
        """While there is no plan, call the plug-ins that wait for this much work, done or `ahead`."""
        row = self.run.ledger.current
        if self.run.plan or (row is not None and row.kind == "heuristic"):  # that may be about to give one
            return
        done = self.work + (self.full_mip.work if self.full_mip else 0.0)
        for tactic in [t for t, due in self._late.items() if due <= max(done, ahead)]:
            if self._late.pop(tactic, None) is not None:  # its own work comes back here
                self.offer_turn(tactic)

    def _enter(self, tactics: Sequence[Tactic]) -> None:
        self.contenders += [Contender(t, t.expected_work()) for t in tactics if t.applies()]

    def _choose(self) -> tuple[Contender | None, float]:
        """Whose turn it is, and the work that this is measured by."""
        everyone = [*self.contenders, *filter(None, [self.full_mip])]
        rates = {c: (c.recent_gain + self.tuning.least_gain) / c.work for c in everyone if c.is_judged}
        # Benders decomposition leaps too, until each of its steps has had a turn.
        is_untried = self.search.round == 0
        best = max((rates[c] for c in rates if not (is_untried and c is self.full_mip)), default=1.0)
        lefts = [self._work_left(c) for c in everyone if c.steps]
        left = min(*lefts, self.run.deadline.remaining) if lefts else math.inf

        has_benders = any(c.tactic is self.search.benders for c in self.contenders)

        def claim(contender: Contender) -> float:
            # Benders decomposition proves something from its first iterations on, so it is always in reach.
            # The full MIP proves nothing before its root, so its estimate gets no benefit of the doubt.
            doubt = 1.0 if contender is self.full_mip else self.tuning.misjudged
            is_in_reach = (
                not has_benders
                or contender.tactic is self.search.benders
                or contender.expected <= doubt * self.run.deadline.remaining
            )
            if contender.steps is None and (contender.expected > left or not is_in_reach):
                return math.inf  # the search will be over before it gives anything
            share = 1.0 if contender is self.full_mip else rates.get(contender, best) / best
            return max(contender.work, contender.expected) / max(share, self.tuning.least_share)

        free = (c for c in self.contenders if c is self._current or not c.is_in_turn)
        chosen = min(free, key=claim, default=None)
        least = math.inf if chosen is None else claim(chosen)
        others = self._retired + sum(c.work for c in self.contenders if c is not chosen)
        if self.full_mip and claim(self.full_mip) <= self._full_share() * (least + others):
            return self.full_mip, claim(self.full_mip)
        return chosen, least

    def _full_share(self) -> float:
        """Of the others' work. An LP's bound overtakes nothing: the full MIP will reach that at its root."""
        search, run = self.search, self.run
        lead = run.bound - max(self._full_bound, search.lp_bound)
        is_overtaken = run.plan is not None and search.is_poor and search.is_noticeable(lead)
        return self.tuning.overtaken_share if is_overtaken else 1.0

    def _work_left(self, contender: Contender) -> float:
        """Until it has proved the gap, at its rate."""
        to_gain, gain = math.log(self._gap() / max(self.run.gap, CLOSED)), contender.recent_gain
        return to_gain * contender.work / 2 / gain if gain > 0 else math.inf

    def _steps_of(self, tactic: Tactic) -> Iterator[None]:
        if isinstance(steps := tactic.steps(), Generator):  # a paused strategy may hold a thread or a process
            self._cleanup.callback(steps.close)
        return steps

    def _give_turn(self, contender: Contender) -> None:
        if contender.steps is None:
            contender.steps = self._steps_of(contender.tactic)
        with self._crediting(contender.tactic, contender):
            try:
                before, bound, contender.is_in_turn = contender.work, self.run.bound, True
                next(contender.steps)
                contender.trials -= 1
                if contender is self.full_mip and self.run.bound > bound:
                    self._full_bound = self.run.bound
                if contender.work == before:
                    self._charge(self.tuning.least_step)
            except (StopIteration, Unbounded):  # whether the program is, Benders decomposition finds out
                self._retire(contender)
            except SolverError as fault:
                # The others can do without a failed solve, but not with the master or a bound in doubt.
                if contender.tactic is self.search.benders or str(fault).endswith(WITHDRAWN):
                    raise
                self.run.faults.append(str(fault))
                self._retire(contender)
            finally:
                contender.is_in_turn = False

    def _retire(self, contender: Contender) -> None:
        if contender is self.full_mip:
            self.full_mip = None
        else:
            self.contenders.remove(contender)
            self._retired += contender.work

    def _charge(self, work: float) -> None:
        """Book work to whoever has the turn, and let the full MIP catch up."""
        current = self._current
        if (row := self.run.ledger.current) is not None:
            row.work += work
        if current is None:
            # Work for the full MIP's start earns it no more: that would starve the others twice over.
            if not (self.full_mip and self.full_mip.is_in_turn):
                self._retired += work
            return
        current.work += work
        if current is self.full_mip:
            return
        self.work += work
        if self.work < self._review_at:
            return
        self._review_at = self.work + self.tuning.review * (self.tuning.start_up + self.work)
        self._settle()
        try:
            self._call_late()
            while not self.run.done and self.full_mip and self._choose()[0] is self.full_mip:
                self._give_turn(self.full_mip)
                if self.run.done:
                    raise _Unwind
        except _Unwind:
            raise
        except Exception as error:
            raise _Unwind from error

    @contextmanager
    def _crediting(self, tactic: Tactic, contender: Contender | None = None) -> Iterator[None]:
        self._settle()
        before, self._current = self._current, contender or self._current
        if contender is None and before is self.full_mip:  # a plug-in's work is no part of its half
            self._current = None
        try:
            with self.run.ledger.turn(name_of(tactic), tactic.kind, can_pause=contender is not None):
                try:
                    yield
                finally:
                    self._settle()
        finally:
            self._current = before

    def _settle(self) -> None:
        """Book the time and the gain since the last call."""
        (then, before), self._settled = self._settled, (time.monotonic(), self._gap())
        now, gap = self._settled
        if (row := self.run.ledger.current) is not None:
            row.seconds += now - then
            row.gap_closed += max(0.0, before - gap)
        if (current := self._current) is not None and gap < before:
            current.marks.append((current.work, current.gain + math.log(before / gap)))

    def _gap(self) -> float:
        """From 1, without a plan or a bound, down to the gap asked for."""
        objective, bound, least = self.run.objective, self.run.bound, max(self.run.gap, CLOSED)
        size = max(abs(objective), abs(bound), CLOSED)
        return max(least, min(1.0, (objective - bound) / size) if size < math.inf else 1.0)

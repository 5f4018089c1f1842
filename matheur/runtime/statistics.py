"""What each part of a search did, as SCIP's statistics show it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace


@dataclass
class Statistic:
    """One row of `Result.statistics`, which describes the fields."""

    name: str
    kind: str
    turns: int = 0
    work: float = 0.0
    seconds: float = 0.0
    plans: int = 0
    gap_closed: float = 0.0
    gave_plan: bool = False
    gave_bound: bool = False


class Ledger:
    """Credits plans and bounds to whoever has the turn. A turn may be part of another's."""

    def __init__(self) -> None:
        self._rows: dict[str, Statistic] = {}
        self._turns: list[Statistic] = []
        self._last = self._planner = self._prover = ""

    @property
    def current(self) -> Statistic | None:
        return self._turns[-1] if self._turns else None

    @contextmanager
    def turn(self, name: str, kind: str, can_pause: bool) -> Iterator[None]:
        """One that `can_pause` stays in the same turn until another such has had one."""
        row = self._rows.setdefault(name, Statistic(name, kind))
        row.turns += not can_pause or name != self._last
        self._last = name if can_pause else self._last
        self._turns.append(row)
        try:
            yield
        finally:
            self._turns.pop()

    def credit_plan(self) -> None:
        self._planner = self._turns[-1].name if self._turns else ""
        if self._turns:
            self._turns[-1].plans += 1

    def credit_bound(self) -> None:
        """A heuristic proves nothing itself: a bound in its turn is that of the strategy that it serves."""
        self._prover = next((row.name for row in reversed(self._turns) if row.kind != "heuristic"), "")

    def rows(self, has_plan: bool, has_bound: bool) -> tuple[Statistic, ...]:
        planner, prover = self._planner if has_plan else "", self._prover if has_bound else ""
        return tuple(
            replace(row, gave_plan=row.name == planner, gave_bound=row.name == prover)
            for row in list(self._rows.values())
        )

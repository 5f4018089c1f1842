"""The names of a block's rows or columns, which are too many to spell out for a year of hours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class TimedNames(Sequence[str]):
    """Some names once for each period, and then some others."""

    each: Sequence[str]
    periods: int
    after: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.each) * self.periods + len(self.after)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return tuple(self[k] for k in range(len(self))[position])
        position = range(len(self))[position]
        if position >= (timed := len(self.each) * self.periods):
            return self.after[position - timed]
        period, own = divmod(position, len(self.each))
        return f"{self.each[own]} in period {period + 1}" if self.periods > 1 else self.each[own]

    def __add__(self, names: Sequence[str]) -> "TimedNames":
        return replace(self, after=(*self.after, *names))

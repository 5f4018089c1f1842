"""Scenarios before disruptions, with their steps' lengths."""

from collections.abc import Sequence
from dataclasses import dataclass

from matheur.model.fields import Floats, Ints


@dataclass(frozen=True)
class Samples:
    """Every scenario has the same steps in each of its periods."""

    labels: Sequence[str]
    probabilities: Floats
    names: Sequence[str]
    values: Floats  # scenario x period x step x name
    step_hours: Floats | None = None  # each step's length, where the table tells it
    chronological: bool = False  # the scenarios are pieces of one series, in the order of time
    step_shares: Floats | None = None  # each step's weight, where that is not by its length
    span: str = ""  # from when to when
    roles: Sequence[tuple[str, str]] = ()  # the further columns that shaped them, and as what
    times: Ints | None = (
        None  # scenario x period x step: when each begins, in seconds, if the series has dates
    )

    def step_weights(self, period_hours: float) -> list[float]:
        """The hours of a period that each step stands for."""
        steps, shares = (
            self.values.shape[2],
            self.step_hours if self.step_shares is None else self.step_shares,
        )
        if shares is None or (shares == shares[0]).all():
            return [period_hours / steps] * steps
        return [float(hours) for hours in period_hours * shares / shares.sum()]

    def step_lengths(self, given: float | None = None) -> list[float]:
        """The hours that each step lasts for a store: as `given`, or as the table tells, or else 1."""
        if given is not None or self.step_hours is None:
            return [given or 1.0] * self.values.shape[2]
        return [float(hours) for hours in self.step_hours]

"""The settings of the energy model."""

from dataclasses import dataclass

from matheur.errors import InputError
from matheur.model.fields import choice, number, whole

COMMITMENTS = ("whole", "relaxed")


@dataclass(frozen=True, kw_only=True)
class EnergySettings:
    """A series over time is cut into scenarios of `scenario_length`, each of `scenario_periods` periods.

    The steps of a period stand for `period_hours` in all. A store sees each last `step_hours`.
    """

    period_hours: float = 8760.0
    scenario_length: str | int | None = None
    scenario_periods: int = 1
    step_hours: float | None = None
    commitment: str = "whole"  # of the plants that do not say
    reserve_hours: float = 1.0  # for which a store must be able to deliver its reserve
    one_way: bool = False  # forbids a store or a line to run both ways in one step

    def __post_init__(self) -> None:
        number(self.period_hours, "period_hours", 1e-9)
        whole(self.scenario_periods, "scenario_periods", 1)
        if self.step_hours is not None:
            number(self.step_hours, "step_hours", 1e-9)
        if not isinstance(self.scenario_length, int | None):
            choice(self.scenario_length, "scenario_length", ("day", "week", "year"))
        choice(self.commitment, "commitment", COMMITMENTS)
        number(self.reserve_hours, "reserve_hours", 0)
        if not isinstance(self.one_way, bool):
            raise InputError(f"one_way is {self.one_way!r}; it must be true or false")

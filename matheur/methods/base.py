"""What all methods have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

from matheur.errors import InputError, warn
from matheur.model.fields import assign, number, whole

if TYPE_CHECKING:
    from matheur.program.program import Program
    from matheur.runtime.run import Run


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A solution method and its settings. A method of your own subclasses it, and defines `search`.

    Parameters
    ----------
    gap : float, default 0.01
        Stop once `abs(objective - bound) / max(abs(objective), 1e-10)` is at most this. 0.01 is 1%.
    time_limit : float, optional
        Seconds, after which the best plan and bound are returned.
    n_jobs : int, optional
        Workers, counted as joblib does: -1 is all cores. By default `joblib.parallel_config` decides, or
        else all cores are taken.
    seed : int, default 0
        One seed gives one result, unless there is a time limit. Under `FixAndLazy` it does so with any
        number of workers.

    Examples
    --------
    >>> import matheur as mh
    >>> method = mh.FixAndLazy(gap=0.005, time_limit=60)
    >>> isinstance(method, mh.Method), method.settings["gap"]
    (True, 0.005)
    """

    name: ClassVar[str]

    gap: float = 0.01
    time_limit: float | None = None
    n_jobs: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        assign(self, gap=number(self.gap, "gap", 0), seed=whole(self.seed, "seed", 0, 2**31 - 1))
        if self.gap >= 1:
            warn(f"gap is {self.gap:g}, which is {self.gap:.0%}; for {self.gap:g}%, give {self.gap / 100:g}")
        if self.time_limit is not None:
            assign(self, time_limit=number(self.time_limit, "time_limit", 0))
        if self.n_jobs is not None:
            assign(self, n_jobs=whole(self.n_jobs, "n_jobs", -4096, 4096))
        if self.n_jobs == 0:
            raise InputError("n_jobs is 0; give a number of workers, or -1 for all cores")

    @property
    def settings(self) -> dict[str, Any]:
        """The settings as plain values, for logs and result files."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        plain = (bool, int, float, str, tuple, type(None))
        return {name: value if isinstance(value, plain) else repr(value) for name, value in values.items()}

    @abstractmethod
    def search(self, program: "Program", run: "Run") -> None:
        """Report plans and bounds to `run` until it is done."""

"""What a study keeps of each run, in the run's folder. A run is done once its record is there."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter

from matheur.errors import InputError
from matheur.formats.text import write_text
from matheur.model.problem import Problem
from matheur.result import Result
from matheur.runtime.progress import Iteration
from matheur.saved.reading import read_result
from matheur.tracking import Logbook
from matheur.tracking.tracker import artifacts, build_metrics, log_iteration, risk_metrics, unit_tags

FILE = "record.json"
FORMAT = 1
FAILURES = ("failed", "out-of-memory", "out-of-time")  # the statuses of runs that left no result


@dataclass(frozen=True, kw_only=True)
class Record:
    format: int = FORMAT
    status: str
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    seconds: float | None = None
    reason: str = ""
    risk: dict[str, float] = field(default_factory=dict)
    builds: dict[str, float] | None = None  # earlier releases kept none, and discounted all of `risk`
    units: dict[str, str] = field(default_factory=dict)
    levels: list[list[float]] | None = None  # node x element
    history: list[Iteration] = field(default_factory=list)
    plan_by: str = ""
    bound_by: str = ""

    @classmethod
    def of(cls, result: Result) -> Self:
        return cls(
            **{
                key: getattr(result, key)
                for key in ("status", "objective", "bound", "gap", "seconds", "reason")
            },
            **_metrics(result),
            levels=None if result.solution is None else result.solution.levels.tolist(),
            history=list(result.iterations),
            plan_by=next((row.name for row in result.contributions if row.gave_plan), ""),
            bound_by=next((row.name for row in result.contributions if row.gave_bound), ""),
        )

    @classmethod
    def cut_short(cls, status: str, reason: str, progress: Path, seconds: float | None = None) -> Self:
        """A run that left no result. It has no objective, because no plan of it was verified."""
        history = []
        with suppress(OSError, ValueError):  # the last line may be half written
            for line in progress.read_text("utf-8").splitlines():
                history.append(Iteration(**json.loads(line)))
        bound = history[-1].bound if history else None
        return cls(status=status, reason=reason, bound=bound, seconds=seconds, history=history)

    @classmethod
    def read(cls, folder: Path) -> "Record | None":
        """None if the run is still to do, or its record is damaged or of another version."""
        try:
            record = _SCHEMA.validate_json((folder / FILE).read_bytes())
        except (OSError, ValueError):
            return None
        return record if record.format == FORMAT else None

    @property
    def is_outdated(self) -> bool:
        return self.builds is None and self.levels is not None

    def updated(self, folder: Path, problem: Problem) -> "Record | None":
        """With its figures worked out anew from the saved result. None if that cannot be done."""
        try:
            metrics = _metrics(read_result(folder, problem))
        except InputError:
            return None
        return replace(self, **metrics) if metrics["risk"] else None

    def write(self, folder: Path) -> None:
        write_text(folder / FILE, json.dumps(asdict(self)))

    @property
    def figures(self) -> dict[str, Any]:
        """The run's columns in a study's table."""
        first_plan = next((row.seconds for row in self.history if row.objective is not None), None)
        return {
            "objective": self.objective,
            "bound": self.bound,
            "gap": self.gap,
            "seconds": self.seconds,
            "seconds_to_plan": self.seconds
            if first_plan is None and self.objective is not None
            else first_plan,
            "seconds_to_gap": self.seconds if self.status == "solved" else None,
        }

    def log(self, logbook: Logbook, run: str, folder: Path, **more: float | None) -> None:
        """Fill and close an MLflow run."""
        for row in self.history:
            log_iteration(logbook, run, row)
        step = self.history[-1].iteration + 1 if self.history else 0
        logbook.log_metrics(run, {**self.figures, **self.risk, **(self.builds or {}), **more}, step)
        status = "FAILED" if self.status in FAILURES else "FINISHED"
        tags = {"status": self.status, "reason": self.reason, **self.units}
        logbook.end_run(run, status, tags, artifacts(folder))


def _metrics(result: Result) -> dict[str, Any]:
    return {"risk": risk_metrics(result), "builds": build_metrics(result), "units": unit_tags(result)}


_SCHEMA = TypeAdapter(Record)

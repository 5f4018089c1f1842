"""What is logged of one solve."""

import json
import platform
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from matheur.errors import warn
from matheur.tracking.logbook import Logbook
from matheur.version import __version__

if TYPE_CHECKING:
    from matheur.methods.base import Method
    from matheur.model.problem import Problem
    from matheur.result import Result
    from matheur.runtime.progress import Iteration

FINGERPRINT = "fingerprint"
MAX_PROFILES = 50  # that are logged as parameters; the tables hold all
_LIBRARIES = ("highspy", "numpy", "scipy", "scikit-learn", "pyomo", "joblib")


class Tracker:
    """One solve as an MLflow run. `track` is True, an experiment's name, or an open `Logbook`.

    Leaving the context waits for MLflow, unless the logbook is the caller's.
    """

    def __init__(self, problem: "Problem", method: "Method", track: bool | str | Logbook = True) -> None:
        self._stack = ExitStack()
        self._logbook = track if isinstance(track, Logbook) else Logbook(track)
        self._owned = self._logbook is not track
        self._run: str | None = None
        self._step = 0
        if method.time_limit is not None and self._owned:
            self._logbook.hurry(method.time_limit + 3)
        with _harmless():
            if self._logbook.active:
                parameters, tags = describe_problem(problem)
                parameters |= describe_method(method)
                self._run = self._logbook.start_run(f"{problem.name}, {method.name}", parameters, tags)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, trace: object) -> None:
        with self._stack:
            if self._run is not None:
                status = "FAILED" if isinstance(error, Exception) else "KILLED"
                self._logbook.end_run(self._run, status, {"reason": str(error or "")})
            if self._owned:
                self._logbook.__exit__(kind)

    def log_iteration(self, row: "Iteration") -> None:
        if self._run is not None:
            log_iteration(self._logbook, self._run, row)
            self._step = row.iteration + 1

    def log_result(self, result: "Result", folder: Path | None = None) -> None:
        """Log the final figures, and the files of `folder`, where the result is saved, or else fresh ones."""
        if result.reason.startswith("interrupted"):
            self._logbook.hurry()
        if self._run is None or not self._logbook.active:
            return
        files, units = [], {}
        with _harmless():
            figures = {key: getattr(result, key) for key in ("objective", "bound", "gap", "seconds")}
            self._logbook.log_metrics(
                self._run, figures | risk_metrics(result) | build_metrics(result), self._step
            )
            units = unit_tags(result)
            files = artifacts(folder or self._write(result))
        self._logbook.end_run(
            self._run, "FINISHED", {"status": result.status, "reason": result.reason, **units}, files
        )
        self._run = None

    def _write(self, result: "Result") -> Path:
        from matheur.report.page import REPORT, write_report

        folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        replace(result, solution=result.solution and replace(result.solution, operation=None)).save(folder)
        write_report(result, folder / REPORT)
        return folder


@contextmanager
def _harmless() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warn(f"part of this run is not logged to MLflow: {error}")


def versions() -> dict[str, str]:
    found = {
        "matheur": __version__,
        "python": platform.python_version(),
        **{n: version(n) for n in _LIBRARIES},
    }
    return {f"version.{name}": number for name, number in found.items()}


def describe_problem(problem: "Problem") -> tuple[dict[str, Any], dict[str, str]]:
    """A run's parameters and tags."""
    from matheur.formats.problem_file import fingerprint

    nodes = range(len(problem.tree.nodes))
    parameters = {
        "problem.name": problem.name,
        "problem.nodes": len(nodes),
        "problem.elements": len(problem.elements),
        "problem.scenarios": sum(len(problem.scenarios_at(node)) for node in nodes),
        **{f"problem.risk.{k}": repr(profile) for k, profile in enumerate(problem.risk[:MAX_PROFILES], 1)},
    }
    return parameters, {FINGERPRINT: fingerprint(problem), **versions()}


def describe_method(method: "Method") -> dict[str, Any]:
    return {f"method.{key}": value for key, value in {"name": method.name, **method.settings}.items()}


def log_iteration(logbook: Logbook, run: str, row: "Iteration") -> None:
    keys = ("objective", "bound", "gap", "seconds", "clusters", "fixings", "cuts")
    logbook.log_metrics(run, {key: getattr(row, key) for key in keys}, row.iteration)


def risk_metrics(result: "Result") -> dict[str, float]:
    """Each function's figures over whole paths, as in `Result.totals`, and each risk profile's worst."""
    from matheur.verification.risk import profile_figures, statistics

    if not result._is_valued():
        return {}
    problem, totals, metrics = result.problem, result._totals(), dict[str, float]()
    for function in problem.functions:
        paths = totals.outcomes.over_paths(problem, function, len(problem.tree.periods))
        figures = statistics(paths, problem.sign(function), 0.95)
        metrics |= {f"risk.{function}.{name}": float(value) for name, value in figures.items()}
    numbers = {id(profile): k for k, profile in enumerate(problem.risk, 1)}
    for figure in profile_figures(problem, totals.stated):
        name = f"profile.{numbers[id(figure.profile)]}.{figure.name.replace(' ', '_')}"
        worse = min if figure.name == "CVaR" and problem.sign(figure.profile.function) < 0 else max
        metrics[name] = worse(figure.value, metrics.get(name, figure.value))
    return metrics


def build_metrics(result: "Result") -> dict[str, float]:
    """Today's decision: the sum to be paid, and the capacity that each element gains, unless it is free."""
    from matheur.presentation.decisions import Decisions

    if result.solution is None or not result.problem.elements:
        return {}
    decisions = Decisions(result.problem, result.solution.levels)
    added = zip(result.problem.elements, decisions.added[0].tolist(), decisions.free, strict=True)
    builds = {f"build.{element.name}": capacity for element, capacity, is_free in added if not is_free}
    return {"invest_now": float(decisions.investment[0].sum()), **builds}


def unit_tags(result: "Result") -> dict[str, str]:
    """What these metrics count in, and which are discounted. Most elements share the unit of capacity."""
    from matheur.presentation.decisions import Decisions
    from matheur.presentation.labels import limit_unit, unit_of

    if not result._is_valued():
        return {}
    problem, totals = result.problem, result._totals()
    units = {
        f"risk.{f}": limit_unit(problem, f) if totals.shows_discounted(f) else unit_of(problem, f)
        for f in problem.functions
    }
    for k, profile in enumerate(problem.risk[:MAX_PROFILES], 1):
        units[f"profile.{k}"] = limit_unit(problem, profile.function)
    decisions = Decisions(problem, totals.levels)
    units["invest_now"] = decisions.money
    units["build"] = usual = unit_of(problem, "capacity")
    own = zip(problem.elements, decisions.units, strict=True)
    units |= {f"build.{element.name}": unit for element, unit in own if unit != usual}
    return {f"unit.{name}": unit for name, unit in units.items() if unit}


def artifacts(folder: Path) -> list[Path]:
    """The files of the result in a folder, without its arrays, and without what else the user keeps there."""
    try:
        names = json.loads((folder / "result.json").read_bytes())["files"]
    except (OSError, ValueError, KeyError):
        return []
    return [folder / name for name in ("result.json", "report.html", *names) if not name.endswith(".npz")]

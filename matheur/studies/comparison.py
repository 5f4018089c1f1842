"""Run several methods on one problem, one after another and with equal resources."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import joblib
import numpy as np
import pandas as pd

from matheur.errors import InputError
from matheur.formats.text import FilePath, write_csv, write_text
from matheur.memory import memory
from matheur.methods.base import Method
from matheur.model.fields import number
from matheur.model.problem import Problem
from matheur.sources import Source, read_source
from matheur.studies.jobs import POLL_SECONDS, Job, claimed
from matheur.studies.records import Record
from matheur.tracking import Logbook
from matheur.tracking.tracker import describe_method, describe_problem

if TYPE_CHECKING:
    from matheur.report.canvas import Chart

Methods = Sequence[Method | str] | Mapping[str, Method | str]
_TEXTS = ("status", "plan_by", "bound_by", "reason")
_SHARED = ("gap", "time_limit", "n_jobs", "seed")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found.

    Attributes
    ----------
    table : DataFrame
        A row for each method: its status, figures, time against the first's, and peak memory.
    history : DataFrame
        Each method's objective, bound and gap over time.
    differences : DataFrame
        The levels in which the plans differ, by node and element.
    gap : float
        The gap that was asked for.
    sense : {"minimize", "maximize"}
        The problem's.

    Notes
    -----
    `table` has a result's `status`, `reason`, `objective`, `bound` and `gap`. The status may also be
    "out-of-memory", "out-of-time" (killed a minute past its limit) or "failed", which have no objective.

    - `seconds`, `seconds_to_plan` and `seconds_to_gap` run to the end, to the first plan, and to a verified
      plan within the gap. Starting the process and reading the problem do not count.
    - `time_ratio` is `seconds` over the first method's. For one that was stopped, the true ratio is larger.
    - `peak_memory_mb` is resident memory with the workers', sampled ten times a second. So is
      `cpu_seconds`, which includes starting the process and saving the result.
    - `plan_by` and `bound_by` name the parts of the search that gave them, as `Result.statistics` does.
    - `levels_differing` and `levels_differing_now` count the levels that differ from the first method's, at
      all nodes and at the root.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> comparison = mh.compare(problem, ["full"], n_jobs=1)
    >>> comparison.table["objective"].to_dict(), comparison.differences.empty
    ({'full': -3.0}, True)
    """

    table: pd.DataFrame
    history: pd.DataFrame
    differences: pd.DataFrame
    gap: float
    sense: str = "minimize"

    def plot(self) -> "Chart":
        """Each method's proved gap against time."""
        from matheur.report.search_plots import plot_gaps

        return plot_gaps(self.table, self.history, self.gap)

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table.to_html()


def compare(
    source: Source,
    methods: Methods = ("fix-and-lazy", "full"),
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    n_jobs: int | None = None,
    seed: int | None = None,
    memory_limit: float | None = None,
    ratio: float | None = None,
    arguments: Mapping[str, Any] | None = None,
    out: FilePath | None = None,
    track: bool | str = False,
    callback: Callable[[dict[str, Any]], None] | None = None,
) -> Comparison:
    """Solve with each method in turn, in a process of its own and with equal resources.

    Parameters
    ----------
    source : Problem, str, path or callable
        A problem, or anything that `load` reads.
    methods : sequence of Method or str, or a mapping from labels to them
        The first is the one that the others are held against.
    gap, time_limit, n_jobs, seed : optional
        The same for all methods, and by default the first one's.
    memory_limit : float, optional
        Gigabytes for each method, by default nine tenths of what is free.
    ratio : float, optional
        Stop a later method once it has taken this many times as long as the first took to prove the gap.
    arguments : mapping, optional
        For a source that takes them.
    out : str or path, optional
        A folder for `comparison.csv`, `history.csv`, `differences.csv`, `gap.svg` and each method's result.
    track : bool or str, default False
        Log to MLflow: True, or an experiment's name.
    callback : callable, optional
        Gets each row of the table, as a dict.

    Returns
    -------
    Comparison
        A method that fails or runs out of memory is a row like any other.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> mh.compare(problem, ["fix-and-lazy", "full"], n_jobs=1).table["status"].to_dict()
    {'fix-and-lazy': 'solved', 'full': 'solved'}
    """
    loaded = read_source(source, arguments)
    problem, chosen = loaded.problem, _labelled(methods, loaded.method)
    given: dict[str, Any] = dict(zip(_SHARED, (gap, time_limit, n_jobs, seed), strict=True))
    first = replace(next(iter(chosen.values())), **{key: v for key, v in given.items() if v is not None})
    shared = {key: getattr(first, key) for key in _SHARED} | {
        "n_jobs": joblib.effective_n_jobs(first.n_jobs or -1)
    }
    allowed = 0.9 * memory().free
    if memory_limit is not None:
        allowed = 1e9 * number(memory_limit, "memory_limit", 0)
    ratio = None if ratio is None else number(ratio, "ratio", 1)

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        stack.enter_context(claimed(folder))
        records: dict[str, Record] = {}
        rows: list[dict[str, Any]] = []
        for position, (label, method) in enumerate(chosen.items()):
            chosen[label] = method = replace(method, **shared)
            job = Job(problem, method, _subfolder(folder, position, method))
            records[label] = record = _finish(job, allowed)
            reference = next(iter(records.values()))
            rows.append(_row(label, record, reference, job, problem))
            if callback:
                callback(rows[-1])
            if ratio and not position and record.status == "solved" and record.seconds:
                enough = ratio * record.seconds
                shared["time_limit"] = enough if first.time_limit is None else min(first.time_limit, enough)
        comparison = _assemble(problem, rows, records, first.gap)
        files = _save(comparison, folder) if out is not None or track else []
        # Only now, so that MLflow takes no time from any method.
        if (logbook := stack.enter_context(Logbook(track))).active:
            parameters, tags = describe_problem(problem)
            parent = logbook.start_run(
                f"compare {problem.name}", {**parameters, "methods": list(chosen)}, tags
            )
            for position, (label, method) in enumerate(chosen.items()):
                run = logbook.start_run(label, {**parameters, **describe_method(method)}, tags, parent=parent)
                peak = rows[position]["peak_memory_mb"]
                records[label].log(logbook, run, _subfolder(folder, position, method), peak_memory_mb=peak)
            logbook.end_run(parent, "FINISHED", files=files)
    return comparison


def _labelled(methods: Methods, named: Callable[[str], Method]) -> dict[str, Method]:
    if isinstance(methods, str) or not methods:
        raise InputError(f"methods is {methods!r}; it must list methods, such as ['fix-and-lazy', 'full']")
    given = methods.values() if isinstance(methods, Mapping) else methods
    built = [method if isinstance(method, Method) else named(method) for method in given]
    if isinstance(methods, Mapping):
        return dict(zip(map(str, methods), built, strict=True))
    counts = Counter(method.name for method in built)
    return {m.name if counts[m.name] == 1 else f"{m.name} ({k})": m for k, m in enumerate(built, 1)}


def _subfolder(folder: Path, position: int, method: Method) -> Path:
    return folder / f"{position + 1}-{method.name}"


def _finish(job: Job, allowed: float) -> Record:
    try:
        while not (record := job.poll()):
            job.measure()
            if job.peak_memory > allowed:
                return job.abort("out-of-memory", f"it passed the memory limit of {allowed / 1e9:.3g} GB")
            time.sleep(POLL_SECONDS)
        return record
    finally:
        job.kill()


def _differing(problem: Problem, plans: Sequence[list[list[float]]]) -> Any:
    """Node x element: where the plans' levels differ by more than rounding."""
    levels = np.array(plans).reshape(len(plans), len(problem.tree.nodes), len(problem.elements))
    return np.ptp(levels, axis=0) > 1e-6 * np.maximum(levels.max(axis=0), 1)


def _row(label: str, record: Record, first: Record, job: Job, problem: Problem) -> dict[str, Any]:
    differing = None
    if record.levels is not None and first.levels is not None:
        differing = _differing(problem, [first.levels, record.levels])
    timed = first.status == "solved" and record.status in ("solved", "stopped", "no-plan")
    return {
        "method": label,
        "status": record.status,
        **record.figures,
        "time_ratio": record.seconds / first.seconds if timed and record.seconds and first.seconds else None,
        "peak_memory_mb": job.peak_memory / 1e6,
        "cpu_seconds": job.cpu_seconds,
        "levels_differing": None if differing is None else int(differing.sum()),
        "levels_differing_now": None if differing is None else int(differing[0].sum()),
        "plan_by": record.plan_by,
        "bound_by": record.bound_by,
        "reason": record.reason,
    }


def _assemble(
    problem: Problem, rows: list[dict[str, Any]], records: dict[str, Record], gap: float
) -> Comparison:
    table = pd.DataFrame(rows).set_index("method")
    table = table.astype({column: float for column in table if column not in _TEXTS})
    table = table.astype({"levels_differing": "Int64", "levels_differing_now": "Int64"})
    steps = [{"method": label, **asdict(row)} for label, record in records.items() for row in record.history]
    history = pd.DataFrame(steps, columns=["method", "iteration", "seconds", "objective", "bound", "gap"])
    plans = {label: record.levels for label, record in records.items() if record.levels is not None}
    index = pd.MultiIndex.from_product(
        [problem.tree.names, [e.name for e in problem.elements]], names=["node", "element"]
    )
    levels = pd.DataFrame({label: np.ravel(plan) for label, plan in plans.items()}, index)
    differences = levels[_differing(problem, list(plans.values())).ravel()] if plans else levels.iloc[:0]
    history = history.astype(dict.fromkeys(("objective", "bound", "gap"), float))
    return Comparison(table, history, differences, gap, problem.sense)


def _save(comparison: Comparison, folder: Path) -> list[Path]:
    tables = {
        "comparison": comparison.table,
        "history": comparison.history,
        "differences": comparison.differences,
    }
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_text(folder / "gap.svg", comparison.plot()._repr_svg_())
    return [*(folder / f"{name}.csv" for name in tables), folder / "gap.svg"]

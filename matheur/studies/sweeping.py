"""Solve every point of a grid, in parallel, and keep what is done."""

import os
import time
import uuid
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import joblib
import pandas as pd

from matheur.errors import InputError
from matheur.formats.text import FilePath, read_text, write_csv, write_text
from matheur.methods.base import Method
from matheur.model.fields import whole
from matheur.sources import Source
from matheur.studies.grid import Grid, Point, digest
from matheur.studies.jobs import POLL_SECONDS, Job, claimed
from matheur.studies.records import FAILURES, Record
from matheur.studies.study_file import read_study
from matheur.tracking import Logbook
from matheur.tracking.tracker import describe_method, versions

TABLE = "sweep.csv"
POINTS = "points"


def sweep(
    source: Source,
    grid: Mapping[str, Any] | None = None,
    *,
    out: FilePath,
    method: Method | str | Mapping[str, Any] | None = None,
    arguments: Mapping[str, Any] | None = None,
    n_jobs: int = -1,
    retry: bool = False,
    track: bool | str = False,
    callback: Callable[[dict[str, Any]], None] | None = None,
) -> pd.DataFrame:
    """Solve each combination of a grid's values, in parallel, and keep what is done.

    Parameters
    ----------
    source : Problem, str, path or callable
        A problem, or anything that `load` reads. Without a `grid`, the path of a study file.
    grid : mapping, optional
        The values of each key. The keys are `method.SETTING`, `parameters.NAME` for all nodes,
        `arguments.NAME` for the source, and `risk`, which maps names to lists of profiles.
    out : str or path
        A folder for the table and each point's result. What it holds is not solved again.
    method : Method, str or mapping, optional
        The method, and its settings that do not vary.
    arguments : mapping, optional
        The source's arguments that do not vary.
    n_jobs : int, default -1
        The cores that the points share, one each unless their method asks for more. -1 is all.
    retry : bool, default False
        Solve again the points that failed.
    track : bool or str, default False
        Log to MLflow: True, or an experiment's name.
    callback : callable, optional
        Gets the row of each point that is solved now, as a dict.

    Returns
    -------
    DataFrame
        A row for each point: its values, status, figures, today's builds, their units, and its folder.

    Notes
    -----
    Every problem and method is built before the first solve, so a bad key or value stops the sweep at once.
    A list under `risk` replaces the problem's own profiles. The table is also written as `sweep.csv`. A point
    that fails is a row with its reason, and its folder has a `log.txt`.

    A point is known by its problem's fingerprint and its method's settings. So a longer grid reuses what is
    done, and changed data is solved afresh.

    Examples
    --------
    >>> import matheur as mh
    >>> def priced(price):
    ...     plant = mh.Element("plant", "binary", 1, values={"cost": price})
    ...     return mh.Problem(mh.tree_from_branching([]), [plant])
    >>> table = mh.sweep(priced, {"arguments.price": [-3, 2]}, method="full", out="prices")
    >>> table["objective"].tolist()
    [-3.0, 0.0]
    """
    if not whole(n_jobs, "n_jobs", -4096, 4096):
        raise InputError("n_jobs is 0; give a number of cores, or -1 for all")
    if grid is not None:
        expanded = Grid(source, grid, method, arguments)
    elif isinstance(source, str | os.PathLike) and method is None and arguments is None:
        expanded = read_study(source)
    else:
        raise InputError("give a source and a grid, or the path of a study file alone")
    folder, points = Path(out), expanded.points
    with claimed(folder), Logbook(track) as logbook:
        study = _identity(folder)
        parent = logbook.start_run(
            f"sweep {folder.resolve().name}", expanded.axes, versions(), key=study, again="continue"
        )
        done: dict[str, Record] = {}

        def keep(key: str, record: Record, fresh: bool, again: Literal["skip", "replace"] = "skip") -> None:
            done[key] = record
            for point in by_key[key]:
                parameters = {**point.parameters, **describe_method(point.method), **point.values}
                run = logbook.start_run(
                    point.label,
                    parameters,
                    point.tags,
                    parent=parent,
                    key=digest(study, key, point.values),
                    again="replace" if fresh else again,
                )
                record.log(logbook, run, folder / POINTS / key)
                if fresh and callback:
                    callback(_row(point, record))

        by_key: dict[str, list[Point]] = {}  # points that come to the same solve share it
        for point in points:
            by_key.setdefault(point.key, []).append(point)
        for key, same in by_key.items():
            record = Record.read(own := folder / POINTS / key)
            if record and record.is_outdated:
                if record := record.updated(own, expanded.problem(same[0].values)):
                    keep(key, record, fresh=False, again="replace")
                    record.write(own)
            elif record and not (retry and record.status in FAILURES):
                keep(key, record, fresh=False)
        missing = [same[0] for key, same in by_key.items() if key not in done]
        try:
            with closing(
                _solve(expanded, missing, folder / POINTS, joblib.effective_n_jobs(n_jobs))
            ) as solves:
                for key, record in solves:
                    keep(key, record, fresh=True)
        finally:
            table = _table([_row(point, done[point.key]) for point in points if point.key in done])
            write_csv(table, folder / TABLE)
        logbook.end_run(parent, "FINISHED", files=[folder / TABLE])
    return table


def _identity(folder: Path) -> str:
    """What ties a folder to its parent run in MLflow."""
    if not (file := folder / ".identity").exists():
        write_text(file, uuid.uuid4().hex)
    return digest(read_text(file))


def _solve(
    grid: Grid, points: list[Point], folder: Path, cores: int
) -> Generator[tuple[str, Record], None, None]:
    """Run the points in order, as many at once as there are cores for, and yield each as it ends."""
    waiting = [(p, min(joblib.effective_n_jobs(p.method.n_jobs or 1), cores)) for p in reversed(points)]
    running: dict[str, Job] = {}
    try:
        while waiting or running:
            while waiting and waiting[-1][1] + sum(job.cores for job in running.values()) <= cores:
                point, share = waiting.pop()
                running[point.key] = Job(
                    grid.problem(point.values), replace(point.method, n_jobs=share), folder / point.key
                )
            time.sleep(POLL_SECONDS)
            for key, job in list(running.items()):
                if record := job.poll():
                    del running[key]
                    yield key, record
    finally:
        for job in running.values():
            job.kill()


def _row(point: Point, record: Record) -> dict[str, Any]:
    rest = {"reason": record.reason, "folder": f"{POINTS}/{point.key}"}
    figures = {**record.figures, **record.risk, **(record.builds or {}), **record.units}
    return {**point.values, "status": record.status, **figures, **rest}


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    if not rows:
        return table
    last = ["reason", "folder"]
    figures = dict.fromkeys(Record(status="").figures, float)
    return table[[*table.columns.drop(last), *last]].astype(figures)

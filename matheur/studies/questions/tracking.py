"""An analysis as a run in MLflow."""

import math
import tempfile
from pathlib import Path

from matheur.analysis import Analysis
from matheur.result import Result
from matheur.saved.analyses import FILE_NAME
from matheur.tracking import Logbook
from matheur.tracking.tracker import describe_problem

MAX_METRICS = 1000  # the tables hold all


def tracked(analysis: Analysis, result: Result | None, track: bool | str) -> Analysis:
    if track:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, Logbook(track) as logbook:
            log_analysis(logbook, analysis, result, analysis.save(folder))
    return analysis


def log_analysis(logbook: Logbook, analysis: Analysis, result: Result | None, folder: Path) -> None:
    """Its settings and figures, and its files in `folder`."""
    if not logbook.active:
        return
    parameters, tags = describe_problem(result.problem) if result else ({}, {})
    parameters |= {f"{analysis.question}.{name}": value for name, value in analysis.settings.items()}
    name = f"{result.problem.name}, {analysis.question}" if result else analysis.question
    run = logbook.start_run(name, parameters, {**tags, "question": analysis.question})
    figures = [(key, float(value)) for key, value in analysis.figures.items() if math.isfinite(value)]
    logbook.log_metrics(run, {"seconds": analysis.seconds, **dict(figures[:MAX_METRICS])})
    files = [folder / name for name in (FILE_NAME, "report.html", *(f"{t}.csv" for t in analysis.frames))]
    logbook.end_run(run, "FINISHED", {"finding": analysis.exhibit.finding}, filter(Path.exists, files))

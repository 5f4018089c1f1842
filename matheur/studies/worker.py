"""The process of one run of a study. Its task arrives on standard input."""

import json
import os
import pickle
import sys
import traceback
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from matheur.runtime.processes import kill_descendants

if TYPE_CHECKING:
    from matheur.methods.base import Method
    from matheur.model.problem import Problem
    from matheur.runtime.progress import Iteration

PROGRESS = "progress.jsonl"


def run(problem: "Problem", method: "Method", folder: Path) -> None:
    from matheur import limits
    from matheur.errors import MatheurError
    from matheur.report.page import REPORT, write_report
    from matheur.runtime.workers import end_local_workers
    from matheur.solving import solve
    from matheur.studies.records import Record

    with open(folder / PROGRESS, "w", encoding="utf-8") as progress:

        def note(row: "Iteration") -> None:
            print(json.dumps(asdict(row)), file=progress, flush=True)

        try:
            result = solve(problem, method, callback=note)
            if result.reason.startswith("interrupted"):
                return  # as a job scheduler does to all of a job's processes; the run is still to do
            result.save(folder)
            record = Record.of(result)
        except Exception as error:
            traceback.print_exc()
            memory = isinstance(error, MemoryError) or limits.FULL_MIP_MEMORY.variable in str(error)
            reason = str(error) if isinstance(error, MatheurError) else repr(error)
            record = Record.cut_short("out-of-memory" if memory else "failed", reason, folder / PROGRESS)
        else:
            try:
                write_report(result, folder / REPORT)
            except Exception:  # the result stands without it
                traceback.print_exc()
    record.write(folder)
    end_local_workers()


def main() -> None:
    run(*pickle.load(sys.stdin.buffer))  # from the parent process, never from a file
    from matheur.runtime.supervisor import abandoned

    if abandoned():
        kill_descendants(os.getpid())
        os._exit(0)


if __name__ == "__main__":
    main()

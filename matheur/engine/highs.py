"""The one door to highspy. HiGHS reports failures as return codes, so each one is checked here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import highspy
import numpy as np

from matheur.errors import SolverError
from matheur.model.fields import Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline, Stop

Verdict = Literal["optimal", "stopped", "infeasible", "unbounded"]
Options = Mapping[str, bool | int | float | str]

_Status = highspy.HighsModelStatus
_VERDICTS: dict[Any, Verdict] = {
    _Status.kOptimal: "optimal",
    _Status.kModelEmpty: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kTimeLimit: "stopped",
    _Status.kInterrupt: "stopped",
    _Status.kSolutionLimit: "stopped",
}
# Tried in turn when a solve ends in numerical trouble, or without saying which of two faults it found.
_RETRIES: tuple[Options, ...] = (
    {"presolve": "off"},
    {"presolve": "on", "simplex_scale_strategy": 4},
    {"presolve": "off", "simplex_strategy": 4, "simplex_scale_strategy": 0},
    {"presolve": "off", "solver": "ipm"},
)
START_NODES = 500  # of branch and bound, to complete a partial start


@dataclass(frozen=True, eq=False)
class Answer:
    """The best values found, if any, and a proved lower bound."""

    verdict: Verdict
    values: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf


class Solver:
    """A model loaded into HiGHS. An LP keeps its basis through changes."""

    def __init__(self, model: LinearModel, options: Options | None = None) -> None:
        self._highs: Any = highspy.Highs()
        self.set_options({"output_flag": False, "threads": 1, **(options or {})})
        matrix = model.rows.matrix
        self._call(
            "passModel",
            model.width,
            len(model.rows),
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            model.offset,
            model.cost,
            model.lower,
            model.upper,
            model.rows.lower,
            model.rows.upper,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            model.integer,
        )

    def _call(self, name: str, *arguments: Any) -> None:
        if getattr(self._highs, name)(*arguments) == highspy.HighsStatus.kError:
            detail = f" {arguments}" if name == "setOptionValue" else ": look for huge coefficients"
            raise SolverError(f"HiGHS refused {name}{detail}")

    def set_options(self, options: Options) -> None:
        for name, value in options.items():
            self._call("setOptionValue", name, value)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._call("changeColsBounds", len(columns), columns, lower, upper)

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._call("changeRowsBounds", len(rows), rows, lower, upper)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._call("changeColsCost", len(columns), columns, costs)

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._call("changeCoeff", *entry)

    def add_rows(self, rows: Rows) -> None:
        matrix = rows.matrix
        self._call(
            "addRows",
            len(rows),
            rows.lower,
            rows.upper,
            matrix.nnz,
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )

    def delete_rows(self, rows: Ints) -> None:
        self._call("deleteRows", len(rows), rows)

    def solve_lp(self, deadline: Deadline) -> Verdict:
        """Solve an LP to the end, or raise `Stop`."""
        deadline.check()
        # For an LP the limit counts the object's whole life.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + deadline.remaining)
        self._run()
        verdict = _VERDICTS.get(self._highs.getModelStatus()) or self._retry()
        if verdict == "stopped":
            raise Stop
        return verdict

    def _run(self) -> None:
        failed = self._highs.run() == highspy.HighsStatus.kError
        if failed and self._highs.getModelStatus() == _Status.kNotset:
            # An earlier run in this thread asked for another number of threads.
            self._highs.resetThreadScheduler(True)
            self._highs.run()

    def _retry(self) -> Verdict:
        for options in _RETRIES:
            before = {name: self._highs.getOptionValue(name)[1] for name in options}
            self._highs.clearSolver()
            self.set_options(options)
            self._run()
            self.set_options(before)
            if verdict := _VERDICTS.get(self._highs.getModelStatus()):
                return verdict
        status = self._highs.modelStatusToString(self._highs.getModelStatus())
        raise SolverError(f"HiGHS ended with {status!r}; look for coefficients of very different sizes")

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    def primal(self) -> Floats:
        return _array(self._highs.getSolution().col_value)

    def dual(self) -> tuple[Floats, Floats]:
        """The duals of the rows, and the reduced costs."""
        solution = self._highs.getSolution()
        return _array(solution.row_dual), _array(solution.col_dual)

    def basis(self) -> Any:
        return self._highs.getBasis()

    def set_basis(self, basis: Any) -> None:
        self._call("setBasis", basis)

    def ray(self) -> Floats | None:
        """A direction in which an unbounded LP improves for ever."""
        _, found, direction = self._highs.getPrimalRay()
        return np.asarray(direction) if found else None

    def conflict(self, seconds: float) -> tuple[Ints, Ints]:
        """Rows and bounded columns of an infeasible LP that cannot hold together. Empty if none was found."""
        self.set_options({"iis_strategy": 6, "iis_time_limit": seconds})  # the default can come back empty
        _, found = self._highs.getIis()
        bounded = np.array(found.col_bound_, dtype=int) > int(highspy.IisBoundStatus.kIisBoundStatusFree)
        return np.array(found.row_index_, dtype=np.int64), np.array(found.col_index_, dtype=np.int64)[bounded]

    def solve_mip(
        self, deadline: Deadline, start: Floats | None, watch: "Watch | None", goal: float
    ) -> Answer:
        highs = self._highs
        if start is not None:
            known = np.flatnonzero(~np.isnan(start))
            highs.setSolution(len(known), known, start[known])  # a start that HiGHS cannot use does no harm
        best_bound = -np.inf

        def poll(event: Any) -> None:
            nonlocal best_bound
            if (bound := event.data_out.mip_dual_bound) > best_bound and np.isfinite(bound):
                best_bound = bound
                if watch:
                    watch(Answer("stopped", bound=bound))
            if deadline.remaining <= 0 or best_bound >= goal:
                event.interrupt()

        def improved(event: Any) -> None:
            if watch:
                watch(
                    Answer(
                        "stopped",
                        np.array(event.data_out.mip_solution),
                        event.data_out.objective_function_value,
                    )
                )

        highs.cbMipInterrupt.subscribe(poll)
        highs.cbMipImprovingSolution.subscribe(improved)
        highs.setOptionValue("time_limit", deadline.remaining)
        self._run()
        if highs.getModelStatus() == _Status.kUnboundedOrInfeasible:
            return Answer("unbounded")  # `solve_here` tells which
        verdict, info = _VERDICTS.get(highs.getModelStatus()) or self._retry(), highs.getInfo()
        highs.clearCallbacks()
        if verdict in ("infeasible", "unbounded"):
            return Answer(verdict, bound=np.inf if verdict == "infeasible" else -np.inf)
        bound = (
            info.mip_dual_bound if np.isfinite(info.mip_dual_bound) and info.mip_node_count >= 0 else -np.inf
        )
        if info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
            return Answer("stopped", bound=bound)
        return Answer(verdict, self.primal(), self.objective, bound)


Watch = Callable[[Answer], None]


def _array(values: list[float]) -> Floats:
    return np.fromiter(values, float, len(values))


def solve_here(
    model: LinearModel,
    deadline: Deadline,
    options: Options | None = None,
    *,
    start: Floats | None = None,
    watch: Watch | None = None,
    goal: float = np.inf,
) -> Answer:
    """Solve an LP or a MIP once, in this process. `engine.mip.solve_mip` describes the arguments."""
    if model.width == 0:
        if (model.rows.violation(np.empty(0)) > 1e-7).any():
            return Answer("infeasible", bound=np.inf)
        return Answer("optimal", np.empty(0), model.offset, model.offset)
    if (model.lower > model.upper + 1e-7).any():
        return Answer("infeasible", bound=np.inf)
    solver = Solver(model, options)
    if model.integer.any():
        whole = None if start is None else _whole_start(model, start, deadline, options)
        answer = solver.solve_mip(deadline, whole, watch, goal)
    else:
        try:
            verdict = solver.solve_lp(deadline)
        except Stop:
            return Answer("stopped")
        answer = Answer(verdict, bound=np.inf if verdict == "infeasible" else -np.inf)
        if verdict == "optimal":
            answer = Answer(verdict, solver.primal(), solver.objective, solver.objective)
    if answer.verdict != "optimal" and answer.verdict != "stopped" and model.cost.any():
        return _confirmed(model, deadline, answer)
    return answer


def _whole_start(
    model: LinearModel, start: Floats, deadline: Deadline, options: Options | None
) -> Floats | None:
    """A start in which every integer is set, if one is quickly found.

    HiGHS would complete it too, but it reports the bounds of that fixed model as if they were the MIP's.
    """
    known = model.integer & (start == np.round(start))
    if (known == model.integer).all():
        return start
    if not known.any():
        return None
    brief = {**(options or {}), "mip_max_nodes": START_NODES}
    return solve_here(model.fixed(known, start[known]), deadline, brief).values


def _confirmed(model: LinearModel, deadline: Deadline, answer: Answer) -> Answer:
    """Tell an infeasible model from an unbounded one, which presolve can confuse."""
    descends = ((model.cost > 0) & np.isinf(model.lower)) | ((model.cost < 0) & np.isinf(model.upper))
    if answer.verdict == "infeasible" and not descends.any():
        return answer
    any_point = solve_here(replace(model, cost=np.zeros(model.width)), deadline)
    if any_point.values is None:
        return Answer(any_point.verdict, bound=np.inf if any_point.verdict == "infeasible" else -np.inf)
    if answer.verdict == "unbounded":
        return answer
    solver = Solver(model.relaxed(), {"presolve": "off"})
    if solver.solve_lp(deadline) == "unbounded":
        return Answer("unbounded")
    return Answer("stopped", any_point.values, model.value(any_point.values), solver.objective)

"""The one door to highspy. A status is only a claim: an LP's answer leaves here with its proof."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from matheur.engine import effort
from matheur.engine.callbacks import Callbacks
from matheur.engine.certificates import (
    UNSEEN,
    Certificate,
    certify,
    elastic,
    proves_descent,
    proves_infeasible,
    recession,
)
from matheur.engine.mip_meter import LOG_OPTIONS, MIPMeter
from matheur.errors import SolverError
from matheur.model.fields import Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.work import charge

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
_ERROR = int(highspy.HighsStatus.kError)
_FINE: Options = {"dual_feasibility_tolerance": 1e-10, "solver": "simplex"}
# Tried in turn, each from nothing, when an answer fails its check or does not say which fault it found.
_RETRIES: tuple[Options, ...] = (
    {"presolve": "off"},
    {"presolve": "on", "simplex_scale_strategy": 4},
    {"presolve": "off", "simplex_strategy": 4, "simplex_scale_strategy": 0},
    {"presolve": "off", "solver": "ipm"},
    {"presolve": "off", "primal_feasibility_tolerance": 1e-6},
)
WATCHED = 50_000  # nonzeros, from which an LP is charged as it goes, and so can be paused
DUALITY_GAP = 1e-8  # relative, between an optimal LP's value and what its duals prove
FEASIBLE = 1e-7  # of a row's terms, for a solution that HiGHS itself would not vouch for


@dataclass(frozen=True, eq=False)
class Answer:
    """What a solver found. `solve_mip` returns it.

    Attributes
    ----------
    verdict : str
        How the solve ended.
    values : ndarray or None
        The best solution, if there is one.
    objective : float
        Its value, or infinity.
    bound : float
        A proved lower bound, or minus infinity.

    Examples
    --------
    >>> import numpy as np
    >>> from matheur.extend import Deadline, LinearModel, Rows, solve_mip
    >>> rows = Rows.at_least(np.array([[2.0]]), np.array([3.0]))  # 2 x >= 3
    >>> model = LinearModel(np.ones(1), np.zeros(1), np.full(1, 9.0), np.array([True]), rows)
    >>> answer = solve_mip(model, Deadline())
    >>> answer.verdict, answer.values.tolist()
    ('optimal', [2.0])
    """

    verdict: Verdict
    values: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf


class Solver:
    """A model loaded into HiGHS. An LP keeps its basis through changes.

    `model` follows the changes. Answers are checked against it, with any entries that HiGHS has dropped.
    """

    def __init__(self, model: LinearModel, options: Options | None = None) -> None:
        self._highs: Any = highspy.Highs()
        self._callbacks = Callbacks()
        # Presolve takes the least entry for its own tolerance too, so a MIP keeps the default.
        least = {} if model.integer.any() else {"small_matrix_value": UNSEEN}
        self.set_options({"output_flag": False, "threads": 1, "large_matrix_value": 1e20, **least})
        self.set_options(options or {})
        matrix = model.rows.matrix
        rows = Rows(matrix, model.rows.lower.astype(float), model.rows.upper.astype(float))
        cost, lower, upper = (array.astype(float) for array in (model.cost, model.lower, model.upper))
        self.model = LinearModel(cost, lower, upper, model.integer, rows, model.offset)
        self._transposed = matrix.T
        self._places: tuple[Ints, Ints, Ints] | None = None  # of the entries that `set_entries` changes
        self._certificate = Certificate(np.zeros(len(rows)), np.zeros(model.width), -np.inf)
        self._values: Floats | None = None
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
        charge(effort.LOADING)

    def _call(self, name: str, *arguments: Any) -> None:
        if getattr(self._highs, name)(*arguments) == highspy.HighsStatus.kError:
            detail = f" {arguments}" if name == "setOptionValue" else ": look for huge coefficients"
            raise SolverError(f"HiGHS refused {name}{detail}")

    def set_options(self, options: Options) -> None:
        for name, value in options.items():
            self._call("setOptionValue", name, value)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._call("changeColsBounds", len(columns), columns, lower, upper)
        self.model.lower[columns], self.model.upper[columns] = lower, upper

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._call("changeRowsBounds", len(rows), rows, lower, upper)
        self.model.rows.lower[rows], self.model.rows.upper[rows] = lower, upper

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._call("changeColsCost", len(columns), columns, costs)
        self.model.cost[columns] = costs

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        statuses = map(self._highs.changeCoeff, rows.tolist(), columns.tolist(), values.tolist())
        if _ERROR in set(map(int, statuses)):
            raise SolverError("HiGHS refused changeCoeff: look for huge coefficients")
        if self._places is None or self._places[0] is not rows or self._places[1] is not columns:
            own, old = self.model.rows, self.model.rows.matrix.tocoo()
            places = np.append(old.row, rows), np.append(old.col, columns)
            matrix = sparse.csr_array((np.append(old.data, np.zeros(len(rows))), places), shape=old.shape)
            self._set_rows(replace(own, matrix=matrix))
            keys = np.ravel_multi_index(matrix.tocoo().coords, old.shape)
            self._places = (
                rows,
                columns,
                np.searchsorted(keys, np.ravel_multi_index((rows, columns), old.shape)),
            )
        self.model.rows.matrix.data[self._places[2]] = values

    def _set_rows(self, rows: Rows) -> None:
        self.model, self._transposed, self._places = replace(self.model, rows=rows), rows.matrix.T, None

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
        self._set_rows(Rows.stack([self.model.rows, rows], self.model.width))

    def delete_rows(self, rows: Ints) -> None:
        self._call("deleteRows", len(rows), rows)
        self._set_rows(self.model.rows[np.setdiff1d(np.arange(len(self.model.rows)), rows)])

    def solve_lp(self, deadline: Deadline) -> Verdict:
        """Solve an LP to a verdict that has passed its check, or raise `Stop` or `SolverError`.

        If no way of solving it closes the duality gap, it ends as optimal with the best `bound` proved.
        """
        weak: tuple[Certificate, Floats] | None = None
        for attempt, options in enumerate(
            ({}, _FINE, *({**_FINE, **retry} for retry in _RETRIES), *_RETRIES[:1])
        ):
            if attempt == 1:
                self.refactor()
            elif attempt > 1:
                self._highs.clearSolver()
            status = self._run_lp(deadline, options)
            if verdict := self._checked(status, deadline):
                return verdict
            if self._is_feasible() and (weak is None or self.bound > weak[0].bound):
                weak = self._certificate, self.primal()
        if weak is not None and weak[0].bound > -np.inf:
            self._certificate, self._values = weak
            return "optimal"
        raise SolverError(
            f"HiGHS ended an LP with {self._highs.modelStatusToString(status)!r}, which failed its check; "
            "look for coefficients of very different sizes"
        )

    def refactor(self) -> None:
        """Keep the basis but drop its factors, whose updates leave errors in the values and the duals."""
        if (basis := self.basis()).valid:
            self._highs.clearSolver()
            self._highs.setBasis(basis)

    def guess_lp(self, deadline: Deadline, options: Options | None = None) -> Floats | None:
        """Solve an LP once, for a point that only guides a search. `bound` still holds, but may be weak."""
        status = self._run_lp(deadline, options or {})
        return self.primal() if status in (_Status.kOptimal, _Status.kUnknown) and self._certify() else None

    def _run_lp(self, deadline: Deadline, options: Options) -> Any:
        deadline.check()
        # For an LP the limit counts the object's whole life.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + deadline.remaining)
        if self.model.rows.matrix.nnz >= WATCHED:
            with self._callbacks.charging_iterations(self._highs, self.model):
                self._run(options)
            iterations = 0  # none is left to charge
        else:
            self._run(options)
            iterations = self.iterations
        charge(effort.checking_work(self.model) + effort.simplex_work(self.model, iterations))
        self._certificate, self._values = replace(self._certificate, bound=-np.inf), None
        if _VERDICTS.get(status := self._highs.getModelStatus()) == "stopped":
            raise Stop
        return status

    def _checked(self, status: Any, deadline: Deadline) -> Verdict | None:
        model = self.model
        if status == _Status.kInfeasible:
            return "infeasible" if self._is_infeasible(deadline) else None
        if status == _Status.kUnbounded:
            if (ray := self.ray()) is None or not proves_descent(model, ray):
                ray = Solver(recession(model)).guess_lp(deadline)
            return "unbounded" if ray is not None and proves_descent(model, ray) else None
        if status == _Status.kModelEmpty:
            self._certificate, self._values = certify(model, np.zeros(len(model.rows))), np.zeros(model.width)
            return "optimal" if self._is_feasible() else "infeasible"
        if not self._certify() or (status != _Status.kOptimal and not self._is_feasible()):
            return None
        value = self._highs.getObjectiveValue()
        if (gap := value - self.bound) <= DUALITY_GAP * max(1.0, abs(value)):
            return "optimal"
        return "optimal" if gap <= DUALITY_GAP * (np.abs(model.cost) @ np.abs(self.primal())) else None

    def _certify(self) -> bool:
        solution = self._highs.getSolution()
        if valid := bool(solution.dual_valid and solution.value_valid):
            self._certificate = certify(self.model, _array(solution.row_dual), self._transposed)
        return valid

    def _is_feasible(self) -> bool:
        if self.bound == -np.inf:
            return False
        values, rows = self.primal(), self.model.rows
        return bool(
            (rows.violation(values) <= FEASIBLE * np.maximum(1, abs(rows.matrix) @ np.abs(values))).all()
        )

    def _is_infeasible(self, deadline: Deadline) -> bool:
        model = self.model
        if (model.lower > model.upper).any() or (model.rows.lower > model.rows.upper).any():
            return True
        _, found, ray = self._highs.getDualRay()
        if found and proves_infeasible(model, np.asarray(ray)):
            return True
        solver = Solver(elastic(model), _FINE)
        return solver.guess_lp(deadline) is not None and proves_infeasible(model, solver.dual()[0])

    def _run(self, options: Options) -> None:
        """Run with these options for once."""
        before = {name: self._highs.getOptionValue(name)[1] for name in options}
        self.set_options(options)
        failed = self._highs.run() == highspy.HighsStatus.kError
        if failed and self._highs.getModelStatus() == _Status.kNotset:
            # An earlier run in this thread asked for another number of threads.
            self._highs.resetThreadScheduler(True)
            self._highs.run()
        self.set_options(before)
        self._callbacks.reraise()

    @property
    def iterations(self) -> int:
        """Of the simplex method, in the last run."""
        return max(0, int(self._highs.getInfoValue("simplex_iteration_count")[1]))

    @property
    def objective(self) -> float:
        """The value of `primal`. It is no bound."""
        return self.model.value(self.primal())

    @property
    def bound(self) -> float:
        """What `dual` proves of the last LP."""
        return self._certificate.bound

    def primal(self) -> Floats:
        """The last solution, within its bounds: a trace below 0 could earn much at a steep price."""
        if self._values is None:
            self._values = _array(self._highs.getSolution().col_value).clip(
                self.model.lower, self.model.upper
            )
        return self._values.copy()

    def dual(self) -> tuple[Floats, Floats]:
        """The duals of the rows, and the reduced costs that follow from them. They are feasible."""
        return self._certificate.duals, self._certificate.reduced_costs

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
        """What HiGHS claims of a MIP. `engine.checked_mip` checks it."""
        highs = self._highs
        if start is not None:
            known = np.flatnonzero(~np.isnan(start))
            highs.setSolution(len(known), known, start[known])  # a start that HiGHS cannot use does no harm
        is_plain = not highs.getOptionValue("mip_allow_cut_separation_at_nodes")[1]
        best_bound, meter = -np.inf, MIPMeter(self.model, effort.PLAIN_BRANCHING if is_plain else 1.0)
        if watch and not highs.getOptionValue("output_flag")[1]:  # a user's own log stays as it is
            self.set_options(LOG_OPTIONS)
            self._callbacks.subscribe(highs.cbLogging, meter.read, can_end=False)

        def poll(event: Any) -> None:
            nonlocal best_bound
            if has_risen := best_bound < (bound := event.data_out.mip_dual_bound) < np.inf:
                best_bound = bound
                if watch:
                    watch(Answer("stopped", bound=bound))
            meter.poll(event.data_out.mip_node_count, has_risen)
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

        self._callbacks.subscribe(highs.cbMipInterrupt, poll)
        self._callbacks.subscribe(highs.cbMipImprovingSolution, improved, can_end=False)
        for options in ({}, *_RETRIES[:2]):
            highs.setOptionValue("time_limit", deadline.remaining)
            self._run(options)
            # Which of the two it is, the caller finds out.
            either = highs.getModelStatus() == _Status.kUnboundedOrInfeasible
            if verdict := "unbounded" if either else _VERDICTS.get(highs.getModelStatus()):
                break
            highs.clearSolver()
        else:
            return Answer("stopped")
        info, self._values = highs.getInfo(), None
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

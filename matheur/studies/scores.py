"""Score methods over many problems, as MIP solvers are scored on MIPLIB."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from matheur.errors import InputError
from matheur.model.fields import Floats, number, unknown
from matheur.studies.comparison import Comparison

ROUNDING = 1e-5  # by which a bound may pass a plan's value: published values have six digits or so
# Added before a geometric mean and taken off after it, so that tiny values do not decide it.
SHIFTS = {
    "seconds": 1.0,
    "seconds_to_plan": 1.0,
    "cpu_seconds": 1.0,
    "primal_dual_integral": 1.0,
    "gap": 0.01,
    "plan_excess": 0.01,
    "peak_memory_mb": 100.0,
}


@dataclass(frozen=True, eq=False, repr=False)
class Scoreboard:
    """What `scoreboard` found.

    Attributes
    ----------
    table : DataFrame
        A row for each problem and method: the columns of `Comparison.table`, and those below.

    Notes
    -----
    - `best_known` is the best of the value given and of all methods' plans.
    - `plan_excess` is how much worse than that the plan is, relatively.
    - `primal_dual_integral` is the gap integrated over the run's seconds. A gap counts as at most 1, as it
      does while there is no plan or no bound. A method that finds good plans and bounds early has a low one.
    - `wrong_bound` marks a run in which some bound passed `best_known`, or that called a problem with a
      known plan infeasible. Either the run or the known value is wrong.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> comparison = mh.compare(mh.Problem(mh.tree_from_branching([]), [plant]), ["full"], n_jobs=1)
    >>> int(mh.scoreboard({"plant": comparison}).means.loc["full", "solved"])
    1
    """

    table: pd.DataFrame

    @property
    def means(self) -> pd.DataFrame:
        """For each method its `problems`, how many it `solved`, and shifted geometric means.

        Only problems that every method ran count. A run without a plan counts with all its seconds as the
        time to a plan, and with a gap and an excess of 1.
        """
        table = self.table
        counts = table.groupby(level="problem")["status"].transform("size")
        table = table[counts == table.index.get_level_values("method").nunique()]
        is_solved = table["status"].isin(["solved", "infeasible", "unbounded"])
        figures = table.reindex(columns=list(SHIFTS)).fillna({"seconds_to_plan": table["seconds"]})
        for name in ("gap", "plan_excess"):
            figures[name] = figures[name].fillna(1.0 - is_solved).clip(upper=1)
        shifts = pd.Series(SHIFTS)
        means = np.exp(np.log(figures + shifts).groupby(level="method", sort=False).mean()) - shifts
        tally = is_solved.groupby(level="method", sort=False).agg(problems="size", solved="sum")
        return tally.join(means)

    def __repr__(self) -> str:
        return repr(self.means)


def scoreboard(
    comparisons: Mapping[str, Comparison], best_known: Mapping[str, float] | None = None
) -> Scoreboard:
    """Put the comparisons of several problems on one board.

    Parameters
    ----------
    comparisons : mapping
        For each problem's name, what `compare` returned.
    best_known : mapping, optional
        For some of those names, the value of the best plan known from elsewhere.

    Returns
    -------
    Scoreboard

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> comparison = mh.compare(mh.Problem(mh.tree_from_branching([]), [plant]), ["full"], n_jobs=1)
    >>> mh.scoreboard({"plant": comparison}, {"plant": -4}).table["wrong_bound"].tolist()
    [True]
    """
    is_mapping, known = isinstance(comparisons, Mapping), dict(best_known or {})
    if not (is_mapping and comparisons and all(isinstance(c, Comparison) for c in comparisons.values())):
        raise InputError("comparisons must map the names of problems to what `compare` returned for each")
    if strays := [unknown("problem", name, comparisons) for name in known if name not in comparisons]:
        raise InputError(*(f"best_known: {stray}" for stray in strays))
    known = {name: number(value, f"best_known[{name!r}]") for name, value in known.items()}
    tables = {name: _scored(own, known.get(name, np.nan)) for name, own in comparisons.items()}
    return Scoreboard(pd.concat(tables, names=["problem"]))


def _scored(comparison: Comparison, known: float) -> pd.DataFrame:
    table, sign = comparison.table, -1 if comparison.sense == "maximize" else 1
    histories = {method: comparison.history.query("method == @method") for method in table.index}
    best = np.fmin((sign * table["objective"]).min(), sign * known)
    bounds = np.fmax(sign * table["bound"], [(sign * own["bound"]).max() for own in histories.values()])
    size = max(abs(best), 1e-10)
    is_denied = (table["status"] == "infeasible") & np.isfinite(best)
    return table.assign(
        best_known=sign * best,
        plan_excess=(sign * table["objective"] - best) / size,
        primal_dual_integral=[_integral(own, table.loc[m, "seconds"]) for m, own in histories.items()],
        wrong_bound=(bounds > best + ROUNDING * size) | is_denied,
    )


def _integral(history: pd.DataFrame, seconds: float) -> float:
    times: Floats = np.concatenate([[0.0], history["seconds"].to_numpy(float), [seconds]])
    gaps = np.append(1.0, history["gap"].fillna(1.0).clip(upper=1))
    return float(gaps @ np.diff(times).clip(0))

"""The scoreboard's arithmetic, on comparisons that are written out here."""

import numpy as np
import pandas as pd
import pytest

import matheur as mh


def comparison(sign=1, **runs):
    """Each run is a status, its seconds, and rows of seconds, objective and bound."""
    history = pd.DataFrame(
        [(method, *row) for method, (_, _, rows) in runs.items() for row in rows],
        columns=["method", "seconds", "objective", "bound"],
    ).astype({"seconds": float, "objective": float, "bound": float})
    history[["objective", "bound"]] *= sign
    history["gap"] = ((history["objective"] - history["bound"]) / history["objective"]).abs()
    table = history.groupby("method").last().reindex(list(runs))
    table["seconds_to_plan"] = history.dropna(subset="objective").groupby("method")["seconds"].first()
    table["status"], table["seconds"] = zip(*(run[:2] for run in runs.values()), strict=True)
    return mh.Comparison(table, history, pd.DataFrame(), 0.01, "minimize" if sign > 0 else "maximize")


@pytest.mark.parametrize("sign", [1, -1])
def test_plans_are_held_against_the_best_and_the_gap_is_integrated(sign):
    own = comparison(
        sign, a=("stopped", 10, [(1, None, 50), (2, 200, 50), (6, 100, 90)]), b=("no-plan", 7, [])
    )
    table = mh.scoreboard({"p": own}, {"p": sign * 95}).table.loc["p"]
    assert table.loc["a", "plan_excess"] == pytest.approx(5 / 95)
    assert table["primal_dual_integral"].tolist() == pytest.approx([2 + 4 * 0.75 + 4 * 0.1, 7])
    assert not table["wrong_bound"].any()


@pytest.mark.parametrize("sign", [1, -1])
def test_any_bound_above_any_plan_is_flagged(sign):
    runs = {
        "sound": ("solved", 1, [(1, 100, 100.0001)]),
        "withdrew": ("stopped", 2, [(1, None, 101), (2, 120, 80)]),
        "denies": ("infeasible", 1, []),
    }
    assert mh.scoreboard({"p": comparison(sign, **runs)}).table["wrong_bound"].tolist() == [False, True, True]


def test_means_are_shifted_and_count_only_problems_that_all_ran():
    board = mh.scoreboard(
        {
            "p": comparison(a=("solved", 1, [(1, 5, 5)]), b=("no-plan", 3, [])),
            "q": comparison(a=("solved", 7, [(0, 5, 5)]), b=("solved", 15, [(15, 5, 5)])),
            "r": comparison(a=("solved", 1000, [(1, 5, 5)])),
        }
    )
    means = board.means
    assert means[["problems", "solved"]].to_numpy().tolist() == [[2, 2], [2, 1]]
    assert means["seconds"].tolist() == pytest.approx([3, 7])
    assert means.loc["b", "seconds_to_plan"] == pytest.approx(7)
    assert means.loc["b", "gap"] == pytest.approx(np.sqrt(1.01 * 0.01) - 0.01)


def test_bad_input_is_named():
    with pytest.raises(mh.InputError, match="comparisons must map"):
        mh.scoreboard([comparison(a=("no-plan", 1, []))])
    with pytest.raises(mh.InputError, match=r"best_known.*'q'"):
        mh.scoreboard({"p": comparison(a=("no-plan", 1, []))}, {"q": 1})

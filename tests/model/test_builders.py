import numpy as np
import pandas as pd
import pytest

import matheur as mh

pytestmark = pytest.mark.filterwarnings("error::matheur.MatheurWarning")


def test_discount_factors_start_at_one():
    assert sum(mh.discount_factors(0.05, [5, 5, 5, 10])) == pytest.approx(14.7986, abs=1e-4)
    assert mh.discount_factors(1, 3) == (1, 0.5, 0.25)
    with pytest.raises(mh.InputError, match=r"0\.05 for 5%"):
        mh.discount_factors(5, 3)


def test_branching_grows_sets_and_inherits_parameters():
    tree = mh.tree_from_branching(
        [["low", "high"], 3],
        [1, 2, 5],
        probabilities=[[0.4, 0.6], [0.2, 0.3, 0.5]],
        parameters={"demand": 10, "tax": 7},
        growth={"demand": [[1, 2], [1, 1.5, 3]]},
        values={"price": [[5, 6], [7, 8, 9]]},
        scenarios=["near", "near", "far"],
        graph_stages=1,
    )
    assert (len(tree.nodes), tree.periods, tree.graph_stages) == (9, (1, 2, 5), 1)
    assert tree.nodes[7] == mh.Node(
        "root.high.2", "root.high", 0.3, {"demand": 30, "tax": 7, "price": 8}, "far"
    )


def test_one_list_serves_all_stages():
    tree = mh.tree_from_branching([2, 2], 5, growth={"demand": np.array([1, 2])})
    assert tree.periods == (5, 5, 5)
    assert [node.parameters["demand"] for node in tree.nodes] == [1, 1, 2, 1, 2, 2, 4]
    assert tree.weight[-1] == 0.25
    assert mh.tree_from_branching([]).names == ("root",)


@pytest.mark.parametrize(
    ("branching", "options", "message"),
    [
        ([2, 3], {"growth": {"demand": [1, 2]}}, r"growth of 'demand'.*\[2, 3\]"),
        ([2], {"probabilities": [0.5, 0.4]}, "children of node 'root'.*sum to 0.9"),
        ([2, 2], {"periods": [1, 1]}, "each of the 3 stages"),
        ([0], {}, "branching into stage 2"),
        ([10] * 30, {}, "past the limit"),
    ],
)
def test_bad_branching(branching, options, message):
    with pytest.raises(mh.InputError, match=message):
        mh.tree_from_branching(branching, **options)


def test_a_table_in_any_order_with_numbers_for_names():
    table = pd.DataFrame(
        {"Name": [2, 1, 3], " parent": [1, None, 1], "probability": [0.3, None, 0.7], "demand": [5, 4, None]}
    )
    assert mh.tree_from_table(table, 2).nodes == (
        mh.Node("1", parameters={"demand": 4}),
        mh.Node("2", "1", 0.3, {"demand": 5}),
        mh.Node("3", "1", 0.7),
    )
    assert mh.tree_from_table(table.set_index("Name").drop(columns="probability")).weight.tolist() == [
        1,
        0.5,
        0.5,
    ]
    with pytest.raises(mh.InputError, match="node '2': probability is nan"):
        mh.tree_from_table(table.assign(probability=[None, 1, 0.7]))
    with pytest.raises(mh.InputError, match="needs a column 'parent'"):
        mh.tree_from_table(table.drop(columns=" parent"))


def test_reduced_paths_keep_mass_and_mean_in_every_stage():
    random = np.random.default_rng(0)
    paths = {"demand": random.normal(size=(200, 3)).cumsum(axis=1), "price": 1e6 * random.random((200, 3))}
    weights = random.dirichlet(np.ones(200))
    tree = mh.tree_from_paths(paths, [3, 2], probabilities=weights)
    assert np.bincount(tree.stage).tolist() == [0, 1, 3, 6]
    for name, values in paths.items():
        weighted = tree.weight * [node.parameters[name] for node in tree.nodes]
        assert np.bincount(tree.stage, weighted)[1:] == pytest.approx(weights @ values)


def test_paths_part_only_on_what_is_known_by_then():
    tree = mh.tree_from_paths({"demand": [[1, 5, 0], [1, 5, 9], [1, 2, 2], [1, 2, 2]]}, [3, 3])
    assert [(node.name, node.probability, node.parameters["demand"]) for node in tree.nodes[1:]] == [
        *[("root.1", 0.5, 2), ("root.2", 0.5, 5)],
        *[("root.1.1", 1, 2), ("root.2.1", 0.5, 0), ("root.2.2", 0.5, 9)],
    ]
    with pytest.raises(mh.InputError, match=r"paths.*shape \(1, 2\)"):
        mh.tree_from_paths({"demand": [[1, 2]]}, [2, 2])


def series(start, steps, freq="h", tz=None):
    return pd.Series(
        np.arange(steps, dtype=float), pd.date_range(start, periods=steps, freq=freq, tz=tz), name="load"
    )


def test_days_as_parameters_or_as_periods():
    load = series("2021-01-01 00:30", 48)
    table = pd.DataFrame({("load", "north"): load, ("wind", ""): -load}).iloc[::-1]
    days = mh.cut_series(table)
    assert (days.labels, days.probabilities.tolist()) == (("2021-01-01", "2021-01-02"), [0.5, 0.5])
    assert days.to_frame()[["load[north,3]", "wind[23]"]].to_numpy().tolist() == [[3, -23], [27, -47]]
    chains = mh.cut_series(table, into="periods")
    assert chains.parameters == ("load[north]", "wind")
    assert chains.values[1, 3].tolist() == [27, -27]


@pytest.mark.parametrize(
    ("data", "length", "kept", "left_out"),
    [
        (series("2021-01-01 06:00", 72), "day", 2, "2021-01-01, 2021-01-04"),
        (series("2021-01-01", 365, "D"), "week", 52, "2021-12-31"),
        (series("2001-01-01", 30, "ME"), "year", 2, "2003"),
        (pd.Series(range(7), name="load"), 3, 2, "3"),
    ],
)
def test_incomplete_scenarios_are_left_out_and_reported(data, length, kept, left_out):
    with pytest.warns(mh.MatheurWarning, match=f"incomplete .*: {left_out};"):
        assert mh.cut_series(data, length).probabilities == pytest.approx([1 / kept] * kept)


@pytest.mark.parametrize("keep_zone", [True, False])
def test_clock_changes(keep_zone):
    spring, autumn = (
        series("2021-03-28", 23, tz="Europe/Madrid"),
        series("2021-10-31", 25, tz="Europe/Madrid"),
    )
    if not keep_zone:
        spring, autumn = spring.tz_localize(None), autumn.tz_localize(None)
    with pytest.warns(mh.MatheurWarning, match="interpolated .*2021-03-28 02:00"):
        assert mh.cut_series(spring).values.ravel().tolist() == [0, 1, 1.5, *range(2, 23)]
    with pytest.warns(mh.MatheurWarning, match="averaged .*2021-10-31 02:00"):
        assert mh.cut_series(autumn).values.ravel().tolist() == [0, 1, 2.5, *range(4, 25)]


def test_a_leap_day_is_a_day_but_no_part_of_a_year():
    load = series("2020-01-01", 731, "D")
    with pytest.warns(mh.MatheurWarning, match="2020-02-29 is kept"):
        assert len(mh.cut_series(load)) == 731
    with pytest.warns(mh.MatheurWarning, match="2020-02-29 is left out"):
        years = mh.cut_series(load, "year")
    assert years.labels == ("2020", "2021")
    assert years.values[:, 0, 59].tolist() == [load["2020-03-01"], load["2021-03-01"]]


def test_short_gaps_are_filled_and_long_ones_cost_their_day():
    load = series("2021-01-01", 72)
    load.iloc[5:8] = np.nan
    with pytest.warns(mh.MatheurWarning) as caught:
        days = mh.cut_series(load.drop(load.index[30:34]))
    assert days.values[:, 0].tolist() == [list(range(24)), list(range(48, 72))]
    assert "05:00" in str(caught[0].message)
    assert "incomplete day(s): 2021-01-02" in str(caught[1].message)


DAY = series("2021-01-01", 24)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DAY.reset_index(drop=True), "needs a time as its index"),
        (DAY.reset_index(), "column 'index' holds times"),
        (DAY.rename(None), "has no name"),
        (DAY[:20], "no complete day"),
        (pd.concat([DAY, DAY]), "not by a clock change"),
        (pd.concat([DAY, DAY[12:13]]), "repeats 2021-01-01 12:00"),
        (pd.concat([DAY, series("2021-01-01 03:10", 1)]), "03:10:00 fall between"),
        (series("2021-01-01", 24, "7h"), "do not divide a day"),
        (DAY.astype(object).replace(3.0, "n/a"), "'load' must be an array of numbers"),
    ],
)
def test_bad_series(data, message):
    with pytest.raises(mh.InputError, match=message):
        mh.cut_series(data)

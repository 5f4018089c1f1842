import random
import re
import runpy
import shutil
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import matheur as mh

FOLDER = Path(__file__).parents[1] / "smps"
COR, TIM, STO = ((FOLDER / f"depot.{suffix}").read_text() for suffix in ("cor", "tim", "sto"))
DEPOT = 13  # buy 4 at 2, and rent 4 at 5 a quarter of the time

# Buy at 1, 2 or 5 in three periods, for demands that add up.
COR3 = """NAME THREE
ROWS
 N COST
 L FIRST
 G SECOND
 G THIRD
COLUMNS
 A COST 1 FIRST 1
 A SECOND 1 THIRD 1
 B COST 2 SECOND 1
 B THIRD 1
 C COST 5 THIRD 1
RHS
 RHS FIRST 1 SECOND 2
 RHS THIRD 3
ENDATA
"""
TIM3 = "TIME\nPERIODS\n A FIRST T1\n B SECOND T2\n C THIRD T3\nENDATA\n"

pytestmark = pytest.mark.filterwarnings("error::matheur.MatheurWarning")


@pytest.fixture
def read(tmp_path):
    def read(cor=COR, tim=TIM, sto=STO, **options):
        for suffix, text in {"cor": cor, "tim": tim, "sto": sto}.items():
            (tmp_path / f"p.{suffix}").write_bytes(text if isinstance(text, bytes) else text.encode())
        return mh.read_smps(tmp_path / "p.cor", **options)

    return read


def stoch(*lines):
    """A stoch file. Every line but a header is indented."""
    headers = ("INDEP", "BLOCKS", "SCENARIOS", "CHANCE")
    return "\n".join(["STOCH", *(x if x.startswith(headers) else f" {x}" for x in lines), "ENDATA"])


def optimum(problem):
    result = mh.solve(problem, mh.Full(gap=1e-7, n_jobs=1))
    assert result.status == "solved"
    return result.objective


def test_two_stages_are_one_node_with_only_the_random_entries_as_parameters():
    problem = mh.read_smps(FOLDER / "depot.cor")
    assert (problem.name, problem.tree.names, problem.variable_names) == ("DEPOT", ("root",), ("BUY",))
    assert problem.scenarios_at(0).parameters == ("rhs[DEMAND]",)
    assert problem.operation.constraints[0].variables == {"BUY": 1}
    assert optimum(problem) == pytest.approx(DEPOT)


@pytest.mark.parametrize(
    "lines",
    [
        ["INDEP DISCRETE", "rhs DEMAND 4 0.75", "RHS DEMAND 8 0.25"],
        ["INDEP DISCRETE ADD", "RIGHT DEMAND -2 later 0.75", "RIGHT DEMAND 2 LATER 0.25"],
        ["INDEP DISCRETE MULTIPLY", "RHS DEMAND 0.6666666666667 0.75", "RHS DEMAND 1.3333333333333 .25"],
        ["BLOCKS DISCRETE", "BL D LATER 0.75", "RHS DEMAND 0.4D1", "BL D LATER 0.25", "RHS DEMAND 8"],
        ["SCENARIOS", "SC a 'ROOT' 0.75 NOW", "RHS DEMAND 4", "SC b a 0.25 LATER", "RHS DEMAND 8"],
        [
            "SCENARIOS DISCRETE ADD",
            "SC a ROOT 0.75 LATER",
            "RHS DEMAND -2",
            "SC b a 0.25 LATER",
            "RHS DEMAND 2",
        ],
    ],
)
def test_all_ways_to_state_one_distribution_agree(read, lines):
    scenarios = read(sto=stoch(*lines)).scenarios_at(0)
    assert scenarios.values.ravel() == pytest.approx([4, 8])
    assert scenarios.probabilities == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").replace("   ", "\t"),
        lambda text: text.encode("utf-16"),
        lambda text: b"* \x93quoted\x94 \x81\n" + text.encode(),
        lambda text: "\n".join(line.strip() for line in text.split("\n")),
        lambda text: text.replace("BUY ", "B UY").replace("DEMAND", "DE AND").replace("LATER", "L TER"),
        lambda text: text.replace("STOCH ", "NAME ").replace("TIME ", "NAME ") + "notes after the end",
        lambda text: text.replace("RIGHT     SITE", "          SITE").replace("BND", "   "),
        str.lower,
    ],
    ids=["tabs", "utf-16", "comment", "unindented", "fixed", "titles", "no set names", "lower case"],
)
def test_files_as_people_save_them(read, change):
    assert optimum(read(change(COR), change(TIM), change(STO))) == pytest.approx(DEPOT)


@pytest.mark.parametrize("indented", [r"^(?=[A-Z])", r"^(?=PERIODS|INDEP|BLOCKS)", "^"])
def test_section_headers_may_be_indented(read, indented):
    cor = COR3.replace(" B ", " BLOCKS ").replace("ROWS", "OBJSENSE MIN\nOBJNAME COST\nROWS")
    tim = TIM3.replace(" B ", " BLOCKS ").replace("TIME\nPERIODS", "TIME THREE\nPERIODS LP")
    sto = stoch("INDEP DISCRETE", "RHS SECOND 2 1", "BLOCKS DISCRETE ADD", "BL B T3 1", "RHS THIRD 1")
    assert optimum(read(*(re.sub(f"(?m){indented}", " ", text) for text in (cor, tim, sto)))) == 1 + 3 * 2


def test_explicit_time_need_not_follow_the_cores_order(read):
    cor = COR.replace(" L  SITE\n G  DEMAND", " G  DEMAND\n L  SITE")
    tim = "TIME\nPERIODS EXPLICIT\n NOW\n LATER\n"
    tim += "ROWS\n SITE NOW\n DEMAND LATER\nCOLUMNS\n BUY NOW\n RENT LATER\nENDATA"
    assert optimum(read(cor, tim)) == pytest.approx(DEPOT)
    with pytest.raises(mh.InputError, match="column 'RENT' has no period"):
        read(cor, tim.replace(" RENT LATER\n", ""))


def test_companion_files_are_found_or_asked_for(tmp_path):
    for name, text in {"p.cor": COR, "p.time": TIM, "other": STO}.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(mh.InputError, match=r"no p\.sto lies beside it"):
        mh.read_smps(tmp_path / "p.cor")
    assert len(mh.read_smps(tmp_path / "p.cor", stoch=tmp_path / "other").scenarios_at(0)) == 2
    (tmp_path / "other").rename(tmp_path / "p.stoch")
    assert len(mh.read_smps(tmp_path / "p.cor").scenarios_at(0)) == 2


def test_a_missing_end_is_reported(read):
    with pytest.warns(mh.MatheurWarning, match=r"p\.sto: it has no ENDATA"):
        read(sto=STO.replace("ENDATA", ""))


@pytest.mark.parametrize("header", ["OBJSENSE\n    MAX\n", "OBJSENSE MAXIMIZE\n"])
def test_maximisation_and_the_objectives_constant(read, header):
    cor = COR.replace("ROWS", header + "ROWS").replace(" 2.0", "-2.0").replace(" 5.0", "-5.0")
    assert optimum(read(cor.replace("BOUNDS", " RIGHT COST -100\nBOUNDS"))) == pytest.approx(100 - DEPOT)


def test_objname_picks_among_free_rows(read):
    cor = COR.replace("ROWS", "OBJNAME COST\nROWS\n N  NOTE").replace("RHS\n", " RENT NOTE 99\nRHS\n")
    assert optimum(read(cor)) == pytest.approx(DEPOT)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["RENT COST 1 0.5", "RENT COST 2 0.5"], 6 * 1.5),
        (["BUY DEMAND 1 0.5", "BUY DEMAND 2 0.5"], 12),
        (["RENT DEMAND 5 0.5", "RENT DEMAND 10 0.5"], 2.5 * (6 / 5 + 6 / 10)),
        (["LO BND RENT 0 0.9", "LO BND RENT 2 0.1"], 13),
        (["FX BND RENT 1 LATER 0.5", "FX BND RENT 3 LATER 0.5"], 10 + 10),
        (["RHS COST -10 0.5", "RHS COST -20 0.5"], 12 + 15),
    ],
    ids=["cost", "technology", "recourse", "bound", "fixed", "constant"],
)
def test_random_entries_of_every_kind(read, lines, expected):
    assert optimum(read(sto=stoch("INDEP DISCRETE", *lines))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "span", "limits"),
    [("L", -3, [7, 10]), ("G", -3, [10, 13]), ("E", 3, [10, 13]), ("E", -3, [7, 10])],
)
def test_ranges(read, kind, span, limits):
    cor = COR.replace("L  SITE", f"{kind}  SITE").replace("BOUNDS", f"RANGES\n R SITE {span}\nBOUNDS")
    assert [(row.sense, row.rhs) for row in read(cor).strategy.constraints] == list(
        zip((">=", "<="), limits, strict=True)
    )


def test_a_range_follows_a_random_side_and_may_be_random(read):
    cor = COR.replace("G  DEMAND", "L  DEMAND").replace("BOUNDS", "RANGES\n R DEMAND 1\nBOUNDS")
    assert optimum(read(cor)) == pytest.approx(2 * 3 + 5 * 4 / 4)
    assert optimum(read(cor, sto=stoch("INDEP", "R DEMAND 1 0.25", "R DEMAND 2 0.75"))) == pytest.approx(9.25)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("LO B BUY -1\n UP B BUY 1e30", (False, -1, None)),
        ("FX B BUY 3", (False, 3, 3)),
        ("FR B BUY", (False, None, None)),
        ("MI BUY\n UP BUY -2", (False, None, -2)),
        ("UP B BUY 4\n PL B BUY", (False, 0, None)),
        ("BV B BUY 1", (True, 0, 1)),
        ("LI B BUY 2\n UI B BUY 7", (True, 2, 7)),
    ],
)
def test_bounds(read, bounds, expected):
    (buy,) = read(COR.replace("UP BND       RENT              20.0", bounds)).strategy.variables
    assert (buy.integer, buy.lower, buy.upper) == expected


def test_conventions_on_which_solvers_differ_are_reported(read):
    with pytest.warns(mh.MatheurWarning, match="negative UP, such as 'RENT'"):
        assert read(COR.replace("20.0", "-1")).operation.activities[0].lower is None
    with pytest.warns(mh.MatheurWarning, match="such as 'BUY', are binary"):
        problem = read(COR.replace("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n"))
    columns = (*problem.strategy.variables, *problem.operation.activities)
    assert [(column.integer, column.upper) for column in columns] == [(True, 1), (True, 20)]


def test_a_block_inherits_from_its_first_outcome_and_combines_with_independent_entries(read):
    block = ["BLOCKS", "BL K LATER 0.4", "RENT COST 7 DEMAND 2", "BL K LATER 0.6", "RENT COST 9"]
    problem = read(sto=stoch("INDEP", "RHS DEMAND 4 0.75", "RHS DEMAND 8 0.25", *block))
    assert problem.operation.constraints[0].activities == {"RENT": 2}
    assert problem.scenarios_at(0).values[:, 0].tolist() == [[4, 7], [4, 9], [8, 7], [8, 9]]
    assert problem.scenarios_at(0).probabilities == pytest.approx([0.3, 0.45, 0.1, 0.15])


def test_independent_stages_become_a_tree(read):
    lines = ["RHS SECOND 2 0.5", "RHS SECOND 5 0.5", "RHS THIRD 3 0.5", "RHS THIRD 4 0.2", "RHS THIRD 6 0.3"]
    problem = read(COR3, TIM3, stoch("INDEP", *lines))
    assert not problem.operation.activities
    assert problem.tree.weight == pytest.approx([1, 0.5, 0.5, *[0.25, 0.1, 0.15] * 2])
    assert optimum(problem) == pytest.approx(1 + (2 * 3 + 0.3 * 5 * 2) / 2 + (2 * 4 + 0.3 * 5) / 2)


def test_scenarios_become_a_ragged_tree_and_inherit_from_their_parents(read):
    lines = ["SC a ROOT 0.1 T1", "A COST 0.5", "RHS SECOND 4 THIRD 7", "SC b a 0.3 T3", "RHS THIRD 5"]
    lines += ["SC c ROOT 0.6 T2", "A COST 0.5", "SC d a 0 T2"]
    problem = read(COR3, TIM3, stoch("SCENARIOS", *lines))
    assert [(node.name, *node.parameters.values()) for node in problem.tree.nodes[1:]] == [
        *[("root.1", 4), ("root.2", 2), ("root.3", 4)],
        *[("root.1.1", 7), ("root.1.2", 5), ("root.2.1", 3), ("root.3.1", 7)],
    ]
    assert optimum(problem) == pytest.approx(0.5 + 0.4 * 2 * 4 + 0.1 * 5 * 2 + 0.6 * 2 * 2)
    with pytest.raises(mh.InputError, match="sampling a tree of SCENARIOS is not supported"):
        read(COR3, TIM3, stoch("SCENARIOS", *lines), sample=2)


def test_probabilities_are_used_as_written_when_close(read):
    assert read(sto=STO.replace("0.25", "0.249")).scenarios_at(0).probabilities.tolist() == [0.75, 0.249]
    with pytest.warns(mh.MatheurWarning, match="rescaled"):
        assert read(sto=STO.replace("0.25", "0.24")).scenarios_at(0).probabilities.sum() == pytest.approx(1)


def test_too_many_scenarios_are_refused_before_expansion_and_can_be_sampled(read):
    cor = COR.replace("RHS\n", "".join(f" X{i} COST 1\n" for i in range(100)) + "RHS\n")
    sto = stoch("INDEP", *(f"X{i} COST {v} {p}" for i in range(100) for v, p in ((0, 0.9), (1, 0.1))))
    with pytest.raises(mh.InputError, match=r"past the limit.*sample"):
        read(cor, sto=sto)
    with pytest.warns(mh.MatheurWarning, match="for this sample only"):
        first, same, other = (
            read(cor, sto=sto, sample=200, seed=s).scenarios_at(0).values for s in (1, 1, 2)
        )
    assert first.shape == (200, 1, 100)
    assert first.mean() == pytest.approx(0.1, abs=0.01)
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


def test_sampling_keeps_a_tree_branching_and_small_stages_exact(read):
    lines = ["RHS SECOND 2 0.3", "RHS SECOND 5 0.7", *(f"RHS THIRD {v} 0.1" for v in range(10))]
    with pytest.warns(mh.MatheurWarning, match="3 outcomes of stage 3"):
        tree = read(COR3, TIM3, stoch("INDEP", *lines), sample=3).tree
    assert tree.weight == pytest.approx([1, 0.3, 0.7, *[0.1] * 3, *[0.7 / 3] * 3])


def test_sampling_listed_scenarios(read):
    lines = [line for k in range(10) for line in (f"SC s{k} ROOT 0.1 LATER", f"RHS DEMAND {k}")]
    with pytest.warns(mh.MatheurWarning, match="for this sample only"):
        scenarios = read(sto=stoch("SCENARIOS", *lines), sample=5).scenarios_at(0)
    assert 1 < len(scenarios) <= 5
    assert scenarios.labels == tuple(f"s{value:g}" for value in scenarios.values.ravel())


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("cor", "BOUNDS", "QUADOBJ", "line 13: section QUADOBJ is not supported"),
        ("cor", "UP BND", "SC BND", "line 14: bounds of type SC are not supported"),
        ("cor", "2.0", "2,0", "line 8: '2,0' is not a number"),
        ("cor", "2.0", "nan", "line 8: 'nan' is not a number"),
        (
            "cor",
            "BUY       DEMAND",
            "BUY       DEMANT",
            "line 9: unknown row 'DEMANT'; did you mean 'DEMAND'",
        ),
        ("cor", "BUY       DEMAND", "BUY       SITE", r"line 9: matrix\[SITE,BUY\] is given twice"),
        ("cor", "BOUNDS", " OTHER SITE 3\nBOUNDS", "line 13: a second RHS set 'OTHER'"),
        ("cor", "COLUMNS", "COLUMNS\n 'MARKER'", "line 8: .* must read `column row value"),
        ("cor", " N  COST", " L  COST", "line 3: .* type N"),
        ("cor", COR, "ENDATA", "it has no columns"),
        ("tim", "RENT      DEMAND", "RENT      SALES", "line 4: unknown row 'SALES'"),
        ("tim", "ENDATA", " BUY SITE LAST\nENDATA", "line 5: row 'SITE' comes before"),
        ("sto", "DISCRETE", "NORMAL", "line 2: INDEP NORMAL is not supported"),
        ("sto", "INDEP ", "CHANCE", "line 2: section CHANCE is not supported"),
        ("sto", "INDEP ", "BLOCKS", "line 3: this entry belongs to no outcome"),
        ("sto", "0.25", "0.15", r"line 3: rhs\[DEMAND\]: probabilities sum to 0.9"),
        ("sto", "0.25", "-0.25", "line 4: a probability is -0.25"),
        ("sto", "LATER", "SOON ", "line 3: unknown period 'SOON'"),
        ("sto", "RIGHT ", "RIGHTS", "line 3: unknown column or set 'RIGHTS'"),
        ("sto", "DEMAND", "SITE  ", r"rhs\[SITE\] belongs to period 'NOW'"),
        ("sto", "RIGHT     DEMAND", "RENT      SITE  ", "line 3: row 'SITE' of stage 1 holds column 'RENT'"),
        ("sto", "ENDATA", "BLOCKS\n BL K LATER 1\n RHS DEMAND 1\nENDATA", "line 6: block 'K'.* too"),
        ("sto", "ENDATA", "SCENARIOS\n SC a ROOT 1 LATER\nENDATA", "line 5: SCENARIOS mixed with"),
        ("sto", STO, stoch("SCENARIOS", "SC a b 1 LATER"), "line 3: unknown earlier scenario 'b'"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named_with_file_and_line(read, file, old, new, message):
    with pytest.raises(mh.InputError, match=rf"p\.{file}: {message}"):
        read(**{file: {"cor": COR, "tim": TIM, "sto": STO}[file].replace(old, new)})


def test_damaged_files_raise_only_input_errors(read):
    draw = random.Random(0)
    words = [*(COR + TIM + STO).split(), "", "\n", "1e30", "-1", "BL", "SC", "'MARKER'", "RANGES"]
    outcomes = []
    for _ in range(300):
        files = [text.split(" ") for text in (COR, TIM, STO)]
        damaged = draw.choice(files)
        damaged[draw.randrange(len(damaged))] = draw.choice(words)
        outcomes.append("refused")
        with warnings.catch_warnings(action="ignore"), suppress(mh.InputError):
            read(*map(" ".join, files))
            outcomes[-1] = "read"
    assert set(outcomes) == {"read", "refused"}


def test_the_public_collection_is_read_and_its_quick_problems_reach_their_optima(shared):
    folder = shared / "data" / "smps"
    rows = pd.read_csv(folder / "optima.csv")
    assert len(rows) == 28
    for row in rows.itertuples():
        with warnings.catch_warnings(action="ignore"):  # one file has no ENDATA
            problem = mh.read_smps(folder / row.core, folder / row.time, folder / row.stoch)
        if not row.name.startswith(("dcap", "sslp", "sizes", "pltexpA4", "pltexpA5", "storm", "env_1200")):
            assert optimum(problem) == pytest.approx(row.optimum, rel=1e-6), row.name


@pytest.mark.parametrize(
    ("known", "code", "words"),
    [(DEPOT, 0, "1 of 1 proved"), (12, 1, "bound is above"), (14, 1, "objective is below")],
)
def test_the_experiment_checks_that_the_optimum_is_bracketed(
    tmp_path, monkeypatch, capsys, known, code, words
):
    shutil.copytree(FOLDER, tmp_path / "smps")
    table = f"name,core,time,stoch,optimum\ndepot,depot.cor,depot.tim,depot.sto,{known}"
    (tmp_path / "smps" / "optima.csv").write_text(table)
    monkeypatch.setattr("sys.argv", ["smps.py", str(tmp_path), "--jobs", "1"])
    assert runpy.run_path(str(FOLDER.parents[1] / "experiments" / "smps.py"))["main"]() == code
    assert words in capsys.readouterr().out

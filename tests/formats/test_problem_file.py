import json
import re
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import matheur as mh
from matheur.formats import problem_file_schema
from matheur.formats.problem_file import fingerprint
from tests.model.everything import everything

HERE = Path(__file__).parents[1]
PLAIN = HERE / "conformance" / "01-plain.json"
STORED = HERE / "stored" / "format-1" / "problem.json"
GONE = object()


def assert_same(read, stated):
    for field in fields(mh.Problem):
        if field.name != "scenarios":
            assert getattr(read, field.name) == getattr(stated, field.name), field.name
    np.testing.assert_equal(*({name: vars(s) for name, s in p.scenarios.items()} for p in (read, stated)))


def edited(source, folder, *changes):
    document = json.loads(source.read_text(encoding="utf-8"))
    for (*route, key), value in changes:
        holder = document
        for step in route:
            holder = holder[step]
        if value is GONE:
            del holder[key]
        else:
            holder[key] = value
    (folder / "edited.json").write_text(json.dumps(document))
    return folder / "edited.json"


def places(value, route=()):
    children = (
        value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    )
    for key, child in children:
        yield (*route, key)
        yield from places(child, (*route, key))


def refusal(path):
    with pytest.raises(mh.InputError) as caught:
        mh.read_problem(path)
    assert all(message.startswith(f"{path}: ") for message in caught.value.messages)
    return str(caught.value)


def test_everything_survives_a_round_trip(tmp_path):
    mh.write_problem(everything(), tmp_path / "p.json")
    read = mh.read_problem(tmp_path / "p.json")
    assert_same(read, everything())
    assert fingerprint(read) == fingerprint(everything())


def test_the_stored_file_of_format_1_keeps_its_meaning():
    assert_same(mh.read_problem(STORED), everything())


@pytest.mark.parametrize(
    "kind",
    [
        "Node",
        "Element",
        "Precedence",
        "Variable",
        "Activity",
        "StrategicConstraint",
        "OperationalConstraint",
        "Terms",
        "TSD",
        "ECSD",
        "CVaR",
    ],
)
def test_the_file_has_a_key_for_every_field_of_the_model(kind):
    keys = set(getattr(problem_file_schema, kind).__annotations__) - {"position"}
    assert keys == {field.name for field in fields(getattr(mh, kind))}


@pytest.mark.parametrize("path", sorted(PLAIN.parent.glob("*.json")), ids=lambda path: path.stem)
def test_a_plain_problem_is_written_without_any_further_key(path, tmp_path):
    problem = mh.read_problem(path)
    mh.write_problem(problem, tmp_path / "p.json")
    assert_same(mh.read_problem(tmp_path / "p.json"), problem)
    written, original = (
        {p[-1] for p in places(json.loads(f.read_text()))} for f in (tmp_path / "p.json", path)
    )
    assert written <= original


def test_the_smallest_problem_survives_a_round_trip(tmp_path):
    problem = mh.Problem(mh.Tree([mh.Node("only")], [1]))
    mh.write_problem(problem, tmp_path / "p.json")
    assert_same(mh.read_problem(tmp_path / "p.json"), problem)


def test_metadata_that_is_not_json_is_refused_and_overwrites_nothing(tmp_path):
    (tmp_path / "p.json").write_text("earlier")
    for metadata in ({"when": object()}, {"size": float("nan")}):
        with pytest.raises(mh.InputError, match="metadata must be plain JSON"):
            mh.write_problem(everything().replace(metadata=metadata), tmp_path / "p.json")
    assert (tmp_path / "p.json").read_text() == "earlier"


def test_the_fingerprint_follows_content_alone(tmp_path):
    problem = everything()
    assert fingerprint(problem.replace(name="other", metadata={})) == fingerprint(problem)
    changed = [
        problem.replace(risk=problem.risk[::-1]),
        problem.replace(tree=replace(problem.tree, discounting="node")),
        problem.replace(elements=[replace(problem.elements[0], lifetime=5), problem.elements[1]]),
        mh.read_problem(edited(STORED, tmp_path, (("scenario_sets", "days", 1, "periods", 0, "demand"), 0))),
        mh.read_problem(edited(STORED, tmp_path, (("scenario_sets", "years", 1, "probability"), 0.6))),
    ]
    assert len({fingerprint(each) for each in [problem, *changed]}) == 6


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_any_form_of_unicode_is_read(encoding, tmp_path):
    (tmp_path / "p.json").write_text(STORED.read_text(encoding="utf-8"), encoding, newline="\r\n")
    assert_same(mh.read_problem(tmp_path / "p.json"), everything())


@pytest.mark.parametrize(
    ("route", "value", "message"),
    [
        (("format",), 2, "format is 2; this version of matheur reads format 1"),
        (("discount",), GONE, "the top level: the key 'discount' is missing"),
        (("discount",), [], "discount is []; it must be a list that is not empty"),
        (("discount", 1), float("nan"), "discount[1] is NaN; it must be a finite number"),
        (("elements", 1, "latancy"), 1, "elements[1]: unknown key 'latancy'; did you mean 'latency'?"),
        (("elements", 1, "latency"), 1.5, "elements[1]: element 'plant': latency is 1.5; it must be a whole"),
        (("elements", 0, "capacity"), "7", 'elements[0].capacity is "7"; it must be a number'),
        (("elements", 0, "capacity"), True, "elements[0].capacity is true; it must be a number"),
        (("elements", 0, "type"), "int", "elements[0].type is \"int\"; it must be 'binary' or 'continuous'"),
        (("activities", 0, "upper"), float("inf"), "activities[0]: activity 'base': upper is inf"),
        (("activities", 0, "upper"), {"divide": 2}, "activities[0]: a formula is one operator with a list"),
        (("activities", 0, "upper"), {"eval": [2]}, "activities[0]: a formula's operator is 'eval'"),
        (("activities", 0, "upper"), [1e200, 1e200], "'base' at node 'n1': a coefficient is not finite"),
        (("activities", 0, "upper"), [5e307, "demand"], "'base' at node 'n1': a coefficient is not finite"),
        (("activities", 0, "upper"), "demnd", "unknown parameter 'demnd'; did you mean 'demand'?"),
        (("nodes", 1, "probability"), -0.2, "nodes[1]: node 'n2': probability is -0.2"),
        (("nodes", 1, "probability"), float("nan"), "nodes[1]: node 'n2': probability is nan"),
        (("nodes", 1, "probability"), 0.01, "children of node 'n1': probabilities sum to"),
        (("nodes", 1, "scenarios"), "none", "node 'n2': unknown scenario set 'none'"),
        (
            ("scenario_sets", "n2", 0, "probability"),
            0.99,
            "scenario_sets['n2'] (used by node 'n2'): probabilities sum",
        ),
        (
            ("scenario_sets", "n2", 0, "probability"),
            float("nan"),
            "(used by node 'n2'): a probability is nan",
        ),
        (("scenario_sets", "n2", 0, "periods"), [{}, {}], "scenario 2 has 1 period(s) and the first has 2"),
        (("scenario_sets", "n2", 0, "periods", 0, "demand"), GONE, "'demand' has no value in scenario '1'"),
        (("scenario_sets", "n2", 0, "weight"), 1, "scenario_sets.n2[0]: unknown key 'weight'"),
        (
            ("strategic_constraints", 0, "ancestors"),
            {"one": {}},
            "the key 'one' must be the number of a stage",
        ),
        (("scenario_tolerances",), {"n9x": 0.01}, "scenario_tolerances: unknown set 'n9x'"),
        (("metadata",), {"size": [float("nan")]}, "metadata"),
        (("name",), "\ud800", "name holds half of a Unicode surrogate pair"),
    ],
)
def test_a_fault_is_named_with_its_place(route, value, message, tmp_path):
    assert message in refusal(edited(PLAIN, tmp_path, (route, value)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "it is empty"),
        (b"[1]", "it must hold one JSON object"),
        (b'{"format": 1,\n "nodes": [', "line 2, column 12: the JSON breaks off"),
        (b'{"format": 1,}', "JSON allows no comma before '}'"),
        (b'// plan\n{"format": 1}', "JSON allows no comments"),
        (b'{"nodes": [{}, {"name": "a", "name": "b"}]}', "nodes[1].name is given twice"),
        (b'{"a": {"b": 1, "b": 2}, "a": 3}', "a is given twice"),
        (b'{"format": ' + b"9" * 5000 + b"}", "thousands of digits"),
        (b"PK\x03\x04\x00\x00\x81\xff", "line 1 is not UTF-8 text"),
    ],
    ids=range(9),
)
def test_what_is_not_json_is_refused(content, message, tmp_path):
    (tmp_path / "p.json").write_bytes(content)
    assert message in refusal(tmp_path / "p.json")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    assert "cannot be read" in refusal(tmp_path / "absent.json")
    assert "cannot be read" in refusal(tmp_path)


def test_faults_in_several_records_are_listed_together(tmp_path):
    changes = [
        (("elements", 0, "capacity"), -1),
        (("activities", 2, "upper"), []),
        (("nodes", 1, "probability"), 2),
    ]
    assert re.findall(r"json: (\w+)", refusal(edited(PLAIN, tmp_path, *changes))) == [
        "nodes",
        "elements",
        "activities",
    ]


def test_thirds_typed_as_decimals_are_rescaled_with_one_warning(tmp_path):
    thirds = [{"probability": 0.33, "periods": [{"loss": 1}]}] * 3
    with pytest.warns(mh.MatheurWarning, match="used by node 'haute é'") as warned:
        problem = mh.read_problem(edited(STORED, tmp_path, (("scenario_sets", "days"), thirds)))
    assert len(warned) == 1
    assert problem.scenarios["days"].probabilities == pytest.approx([1 / 3] * 3)


JUNK = st.recursive(
    st.sampled_from([None, True, 0, -1, 2, 0.5, 1e308, 10**400, float("nan"), "", "now", "loss", "plant"]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["", "1", "log", "name"]), inner)
    ),
    max_leaves=3,
)


@pytest.mark.filterwarnings("ignore::matheur.MatheurWarning")
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_a_mutated_file_is_read_faithfully_or_refused(tmp_path_factory, data):
    route = data.draw(st.sampled_from(list(places(json.loads(STORED.read_text(encoding="utf-8"))))))
    path = edited(STORED, tmp_path_factory.getbasetemp(), (route, data.draw(JUNK | st.just(GONE))))
    try:
        problem = mh.read_problem(path)
    except mh.InputError as error:
        assert str(error).startswith(str(path))
    else:
        mh.write_problem(problem, path)
        assert_same(mh.read_problem(path), problem)

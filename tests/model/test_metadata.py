"""Metadata keeps any JSON data, and a malformed part counts as absent."""

import pickle

import pytest

import matheur as mh
from matheur.model.stand_ins import NO_LIMIT, unlimited


def problem_with(metadata):
    plant = mh.Element("plant", "continuous", NO_LIMIT, values={"cost": 1})
    return mh.Problem(mh.tree_from_branching([]), [plant], metadata=metadata)


@pytest.mark.parametrize("junk", [3, None, [[]], [{}], {"other": 1}, {"part": 3}, {"part": [1, None]}])
def test_a_part_of_another_shape_is_kept_and_counts_as_absent(junk, tmp_path):
    mh.write_problem(problem_with({"understood": junk}), tmp_path / "problem.json")
    metadata = pickle.loads(pickle.dumps(mh.read_problem(tmp_path / "problem.json"))).metadata
    assert metadata == {"understood": junk}
    for read in (metadata.text, metadata.section, metadata.names, metadata.records):
        assert not read("understood", "part")
    assert metadata.understood() == {}


@pytest.mark.parametrize(
    ("noted", "is_open"),
    [(["plant"], True), ({"plant": NO_LIMIT}, True), ({"plant": 5}, False), ("plant", False)],
)
def test_a_stand_in_is_noted_by_its_level_or_by_name_alone(noted, is_open):
    assert unlimited(problem_with({"checks": {"unlimited": noted}})).tolist() == [is_open]

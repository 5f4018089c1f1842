import pytest

import matheur as mh

MODELS = ["energy", "transit", "supply"]


@pytest.mark.parametrize("name", MODELS)
def test_a_seed_gives_one_problem_that_says_it_is_synthetic(name, tmp_path):
    files = [tmp_path / f"{n}.json" for n in range(3)]
    for file, seed in zip(files, (1, 1, 2), strict=True):
        mh.write_problem(mh.example(name, seed, size="small"), file)
    assert files[0].read_bytes() == files[1].read_bytes()
    first, other = (mh.read_problem(file) for file in files[1:])
    assert first.elements != other.elements
    assert first.metadata["description"].startswith("Synthetic")


@pytest.mark.parametrize("name", MODELS)
def test_the_default_method_brackets_the_full_mip_s_optimum(name):
    problem = mh.example(name, size="small")
    optimum = mh.solve(problem, mh.Full(gap=0, n_jobs=1)).objective
    result = mh.solve(problem, mh.FixAndLazy(n_jobs=1))
    assert result.status == "solved"
    assert result.bound - 1e-6 * optimum <= optimum <= result.objective + 1e-6 * optimum


def test_the_tree_and_the_days_are_arguments():
    problem = mh.example("energy", branching=[2, 3, 1], scenarios=5)
    assert (len(problem.tree.nodes), len(problem.scenarios["all"])) == (15, 5)


def test_an_unknown_example_is_named():
    with pytest.raises(mh.InputError, match="did you mean 'energy'"):
        mh.example("enrgy")

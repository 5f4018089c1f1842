import sys
from pathlib import Path

import pytest

import matheur as mh
from matheur.sources import Loaded
from tests.commands import shop

pytestmark = pytest.mark.usefixtures("workspace")


def test_a_python_file_runs_as_a_module_beside_its_neighbours(workspace):
    Path("study").mkdir()
    Path("study/shop_prices.py").write_text("USUAL = 9")
    Path("study/model.py").write_text(
        "from shop_prices import USUAL\nfrom tests.commands import shop\n"
        "def problem(price=USUAL):\n    return shop(price)\n"
        "if __name__ == '__main__':\n    raise RuntimeError\n"
    )
    assert mh.load("study/model.py").elements[0].values["cost"] == 9
    assert mh.load("study/model.py", price=3).elements[0].values["cost"] == 3
    assert str(workspace / "study") not in sys.path
    with pytest.raises(mh.InputError, match=r"model\.py: unknown argument 'prize'; did you mean 'price'"):
        mh.load("study/model.py", prize=3)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1", "does not define `problem`"),
        ("problem = 3", "must give a matheur.Problem"),
        ("\n1 / 0", "line 2: ZeroDivisionError"),
        ("def (", "SyntaxError.*line 1"),
        ("import sys; sys.exit(0)", "line 1: SystemExit"),
        ("import matheur as mh\nmh.Node('a', probability=2)", "line 2: node 'a': probability is 2"),
        ("def problem(size): ...", "missing a required argument: 'size'"),
    ],
)
def test_a_fault_in_a_python_file_names_its_place(code, message):
    Path("model.py").write_text(code)
    with pytest.raises(mh.InputError, match=f"^model.py.*{message}"):
        mh.load("model.py")


def test_no_other_file_runs_code():
    Path("model.txt").write_text("open('ran', 'w')")
    with pytest.raises(mh.InputError, match="not valid JSON"):
        mh.load("model.txt")
    assert not Path("ran").exists()


def test_arguments_reach_an_example():
    assert len(mh.load("example:energy", size="small", branching=[3]).tree.nodes) == 4


def test_another_method_takes_only_the_settings_that_it_has():
    loaded = Loaded(shop(), {"name": "full", "gap": 0.2, "solver": "scip"})
    assert loaded.method(seed=3) == mh.Full(gap=0.2, solver="scip", seed=3)
    assert Loaded(shop(), {"gap": 0.2, "only_the_default_has_this": 1}).method("full") == mh.Full(gap=0.2)

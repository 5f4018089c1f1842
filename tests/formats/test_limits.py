import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import matheur as mh
from matheur import limits

PLAIN = Path(__file__).parents[1] / "conformance" / "01-plain.json"

READ_UNDER_CAPS = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import matheur as mh
for path in sys.argv[1:]:
    try:
        mh.read_problem(path)
    except mh.InputError as error:
        print(error.messages[0])
"""


@pytest.mark.parametrize(
    ("setting", "value"), [("", 500_000_000), ("2048", 2048), ("1.5 GB", 15 * 10**8), ("1e6", 10**6)]
)
def test_a_limit_is_set_by_its_variable(setting, value, monkeypatch):
    monkeypatch.setenv("MATHEUR_MAX_FILE_SIZE", setting)
    assert limits.FILE_SIZE.value == value


@pytest.mark.parametrize("setting", ["many", "-1", "nan", "5MB"])
def test_a_bad_setting_is_named(setting, monkeypatch):
    monkeypatch.setenv("MATHEUR_MAX_NODES", setting)
    with pytest.raises(mh.InputError, match=f"MATHEUR_MAX_NODES is '{setting}'"):
        mh.read_problem(PLAIN)


@pytest.mark.parametrize("name", ["FILE_SIZE", "NESTING", "NODES", "SCENARIOS", "SCENARIO_VALUES"])
def test_each_limit_refuses_and_says_how_to_raise_it(name, monkeypatch):
    monkeypatch.setenv(f"MATHEUR_MAX_{name}", "2")
    with pytest.raises(mh.InputError, match=f"past the limit of 2 .*variable MATHEUR_MAX_{name}"):
        mh.read_problem(PLAIN)


def test_the_limit_itself_is_allowed_and_any_amount_can_be_refused():
    limits.SCENARIOS.check(limits.SCENARIOS.value, "stoch")
    with pytest.raises(mh.InputError, match=r"stoch: over 1e18 scenarios .*; sample them, or raise it"):
        limits.SCENARIOS.check(5**800, "stoch", "sample them")


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits that are enforced")
def test_huge_input_is_refused_under_caps_on_memory_and_time(tmp_path):
    plain = json.loads(PLAIN.read_text())
    sparse = [{"probability": 2e-5, "periods": [{f"p{k}": 1}]} for k in range(50_000)]  # 20 GB as an array
    cases = {
        "MATHEUR_MAX_FILE_SIZE": "",
        "MATHEUR_MAX_NESTING": "[" * 1_000_000,
        "levels of nesting": '{"metadata":' * 200 + "1" + "}" * 200,
        "MATHEUR_MAX_NODES": json.dumps(plain | {"nodes": plain["nodes"][:1] * 200_001}),
        "MATHEUR_MAX_SCENARIO_VALUES": json.dumps(plain | {"scenario_sets": {"n1": sparse}}),
        "the total of periods": json.dumps(plain | {"periods": [10**12, 1, 1]}),
    }
    paths = [tmp_path / f"{k}.json" for k in range(len(cases))]
    for path, text in zip(paths, cases.values(), strict=True):
        path.write_text(text)
    os.truncate(paths[0], 20 * 10**9)  # a hole, which takes no room
    command = [sys.executable, "-c", READ_UNDER_CAPS, *paths]
    run = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    )
    assert run.returncode == 0, run.stderr
    for expected, line in zip(cases, run.stdout.splitlines(), strict=True):
        assert expected in line


def test_every_limit_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    variables = [limit.variable for limit in vars(limits).values() if isinstance(limit, limits.Limit)]
    assert variables
    assert [variable for variable in variables if f"| `{variable}` |" not in manual] == []

import errno
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import matheur as mh
from tests.commands import CONFORMANCE, ROOT, free_port, gone, run, shop, started, wait_until

pytestmark = pytest.mark.usefixtures("workspace")

QUICK = ("--no-track", "--jobs", "1", "--gap", "1e-6", "--out", "out")
STUCK = """
from matheur.methods.registry import METHODS
from tests.commands import Stuck, shop
METHODS["stuck"] = Stuck
problem = shop()
"""


@pytest.fixture
def source(workspace):
    mh.write_problem(shop(), "shop.json")
    return "shop.json"


def saved(folder="out"):
    return json.loads(Path(folder, "result.json").read_text())


def edit(**changes):
    Path("out/result.json").write_text(json.dumps(saved() | changes))


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["solve", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "matheur", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "matheur" in done.stdout
    assert not re.findall(
        r"\| +(numpy|pandas|scipy|pyomo|highspy|mlflow|matplotlib|sklearn)$", done.stderr, re.M
    )


def test_solve_logs_sizes_iterations_and_verdict_and_verify_accepts(source):
    done = run("solve", source, *QUICK)
    assert done.exit_code == 0
    places = [
        done.stdout.index(part) for part in ("Full MIP", "Ranges", "iter ", "Build now", "CVaR", "Solved")
    ]
    assert places == sorted(places)
    assert "\x1b" not in done.output
    assert saved()["objective"] == pytest.approx(175)
    assert "Build now" in Path("out/report.html").read_text("utf-8")
    assert not Path("mlflow.db").exists()
    assert run("verify", source, "out").exit_code == 0


def test_an_infeasible_problem_exits_3():
    problem = CONFORMANCE / "28-infeasible-demand.json"
    assert run("solve", problem, *QUICK).exit_code == 3
    assert saved()["status"] == "infeasible"
    assert run("verify", problem, "out").exit_code == 4


def test_no_time_for_a_plan_exits_4(source):
    assert run("solve", source, *QUICK, "--time-limit", 0).exit_code == 4
    assert saved()["status"] == "no-plan"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.json"], "missing.json: there is no such file"),
        (["example:energi"], "'energy'"),
        (["example:energy", "--arg", "scenario=3"], "did you mean 'scenarios'"),
        (["shop.json", "--sample", "3"], "unknown argument 'sample'"),
        (["shop.json", "--method", "ful"], "did you mean 'full'"),
        (["shop.json", "--gap", "-1"], "gap is -1"),
        (["shop.json", "--gap", "nan"], "finite"),
        (["shop.json", "--gap", "wide"], "--gap"),
        (["shop.json", "--jobs", "0"], "n_jobs is 0"),
        (["shop.json", "--set", "gap"], "KEY=VALUE"),
        (["shop.json", "--set", "sed=1"], "did you mean 'seed'"),
        (["shop.json", "--out", "shop.json"], "it is a file"),
        (["shop.json", "--out", "shop.json/below"], "name a folder"),
        (["shop.json", "--out", "fresh", "--resume"], "no checkpoint"),
        (["shop.json", "--start", "nowhere"], "cannot be read"),
        (["shop.json", "--scheduler", "nonsense://"], "--scheduler"),
    ],
)
def test_bad_input_exits_2_and_changes_nothing(source, arguments, message):
    mh.solve(shop(), mh.Full(n_jobs=1)).save("out")
    before = files()
    done = run("solve", "--no-track", "--out", "out", *arguments)
    assert done.exit_code == 2
    assert message in done.stderr
    assert files() == before


def test_bad_input_leaves_no_mlflow_store():
    assert run("solve", "missing.json").exit_code == 2
    assert not files()


def test_names_are_neither_markup_nor_escapes_and_warnings_are_plain_lines():
    mh.write_problem(shop(plant="[red]a\x1b[2Jb[/]", name="\x1b]0;title\x07"), "odd.json")
    document = json.loads(Path("odd.json").read_text())
    for scenario in document["scenario_sets"]["all"]:
        scenario["probability"] = 0.495
    Path("odd.json").write_text(json.dumps(document))
    done = run("solve", "odd.json", *QUICK)
    assert r"[red]a\x1b[2Jb[/] 20" in " ".join(done.stdout.split())
    assert not re.search("[\x1b\x07]", done.output)
    assert re.fullmatch(r"warning: .*rescaled to 1\n", done.stderr)


def test_flags_win_over_a_case_and_the_case_over_defaults():
    assert run("new", "supply", "case").exit_code == 0
    assert run("new", "supply", "case").exit_code == 2
    assert "No input errors" in run("check", "case").stdout
    own = ("--arg", "method.gap=0.5", "--arg", "method.seed=7", "--arg", "method.n_jobs=1")
    assert run("solve", "case", *own, "--gap", 0.3, "--method", "full", "--no-track").exit_code == 0
    result = saved("results/case")
    assert (result["method"], result["settings"]["gap"], result["settings"]["seed"]) == ("full", 0.3, 7)


def test_resume_and_start(source):
    run("solve", source, *QUICK)
    assert run("solve", source, *QUICK, "--resume", "--time-limit", 0).exit_code == 0
    assert saved()["objective"] == pytest.approx(175)
    mh.write_problem(shop(price=20), "dear.json")
    assert "another problem" in run("solve", "dear.json", *QUICK, "--resume").stderr
    assert run("solve", "dear.json", *QUICK, "--start", "out").exit_code == 0
    assert saved()["objective"] == pytest.approx(360)


def test_export_writes_each_format_and_replaces_only_by_force(source):
    for name in ("copy.json", "full.mps", "full.lp"):
        assert run("export", source, name).exit_code == 0
        assert "plant" in Path(name).read_text()
    assert run("export", source, "full.lp").exit_code == 2
    assert run("export", source, "full.lp", "--force").exit_code == 0
    assert run("export", source, "full.txt").exit_code == 2


def test_smps_files_may_be_named():
    core = next(iter(sorted((ROOT / "tests" / "smps").glob("*.cor"))))
    Path("alone.cor").write_bytes(core.read_bytes())
    assert run("check", "alone.cor").exit_code == 2
    parts = ("--tim", core.with_suffix(".tim"), "--sto", core.with_suffix(".sto"))
    assert run("solve", "alone.cor", *parts, *QUICK).exit_code == 0
    assert run("verify", "alone.cor", "out", *parts).exit_code == 0


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize("stored", [True, False])
def test_verify_refutes_false_claims(monkeypatch, sense, stored):
    sign, problem = (1 if sense == "minimize" else -1), shop(sense=sense)
    mh.write_problem(problem, "shop.json")
    if not stored:
        monkeypatch.setenv("MATHEUR_MAX_SAVED_OPERATION", "0")
    result = mh.solve(problem, mh.Full(n_jobs=1))
    forgeries = [
        ({}, "Verified on every scenario"),
        ({"objective": 174 * sign, "bound": 173 * sign, "gap": 1 / 174}, "174"),
        ({"objective": 180 * sign, "bound": 180 * sign}, "180"),
        ({"bound": 176 * sign, "gap": 1 / 175}, "the bound"),
        ({"bound": 174 * sign}, "the gap is given as"),
        ({"bound": 100 * sign, "gap": 75 / 175}, "wider than"),
        ({"bound": None, "gap": None}, "no bound"),
        ({"plan": {"now": {"plant": 15}}}, "175"),
        ({"plan": {"now": {"plant": 101}}}, "NOT verified"),
    ]
    for changes, message in forgeries:
        result.save("out")
        edit(**changes)
        done = run("verify", "shop.json", "out", "--jobs", 1)
        assert (done.exit_code, message in done.stdout) == (1 if changes else 0, True), done.output
        assert ("solved again" in done.stdout) != stored


@pytest.mark.parametrize("anywhere", [False, True])
def test_a_full_disk_loses_no_result(source, monkeypatch, workspace, anywhere):
    mh.solve(shop(price=20), mh.Full(n_jobs=1)).save("out")
    replace = os.replace

    def fail(old, new):
        if ".matheur-saving" in str(new) and (anywhere or "matheur-result-" not in str(new)):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(old, new)

    monkeypatch.setattr(os, "replace", fail)
    monkeypatch.setattr(tempfile, "tempdir", str(workspace))
    done = run("solve", source, *QUICK)
    assert done.exit_code == 1
    assert "No space left" in done.stderr
    assert saved()["objective"] == pytest.approx(360)
    if anywhere:
        assert "node,plant\nnow,20" in done.stdout
    else:
        assert saved(re.search("Written to (.*);", done.stdout)[1])["objective"] == pytest.approx(175)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, "time limit"])
def test_a_solver_that_never_returns_is_stopped_and_its_plan_written(stop):
    Path("stuck.py").write_text(STUCK)
    flags = ("--time-limit", 6, "--no-track") if stop == "time limit" else ()
    with started("solve", "stuck.py", "--method", "stuck", "--out", "out", *flags) as process:
        next(line for line in process.stdout if " 175 " in line)
        helpers = process.children(recursive=True)
        if stop != "time limit":
            process.send_signal(stop)
        output = process.communicate(timeout=120)[0]
    assert process.returncode == 0, output
    assert "Traceback" not in output
    assert (saved()["status"], saved()["plan"]) == ("stopped", {"now": {"plant": pytest.approx(20)}})
    assert Path("out/report.html").exists()
    assert gone(helpers)


def test_a_signal_while_reading_exits_4():
    Path("slow.py").write_text("import time\nprint('reading', flush=True)\ntime.sleep(600)")
    with started("solve", "slow.py", "--no-track") as process:
        process.stdout.readline()
        process.terminate()
        assert process.communicate(timeout=120)[0] == "stopped: interrupted\n"
    assert process.returncode == 4


def test_a_closed_pipe_loses_no_result(source):
    with started("solve", source, *QUICK) as process:
        process.stdout.close()
        assert process.wait(120) == 0
    assert saved()["status"] == "solved"


def test_a_terminal_gets_a_live_table(source, monkeypatch):
    pty = pytest.importorskip("pty")
    monkeypatch.setenv("TERM", "xterm")
    reader, terminal = pty.openpty()
    with started("solve", source, *QUICK, stdout=terminal) as process, open(reader, "rb") as screen:
        os.close(terminal)
        shown = b""
        while b"Written to" not in shown:
            shown += screen.read1()
        assert process.wait(120) == 0
    assert b"Ctrl-C stops" in shown
    assert re.search(rb"\d +175 +175 ", shown)


def test_scheduler_names_a_dask_cluster(source):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": free_port(), "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        done = run("solve", source, "--no-track", "--out", "out", "--scheduler", cluster.scheduler_address)
        wait_until(lambda: any("Receive client" in text for _, text in cluster.scheduler.get_logs()), 5)
    assert done.exit_code == 0
    assert saved()["objective"] == pytest.approx(175, rel=0.01)


@pytest.mark.parametrize("columns", [60, 80])
def test_the_log_fits_the_terminal(monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    done = run("solve", CONFORMANCE / "27-everything.json", "--no-track", "--jobs", 1, "--out", "out")
    assert max(map(len, done.stdout.splitlines())) <= columns
    assert "Build later, depending on the future" in done.stdout


def test_an_energy_case_gets_its_tables_and_keeps_none_of_an_earlier_result(source):
    case = Path("case")
    case.mkdir()
    (case / "case.toml").write_text('format = 1\nmodel = "energy"\n[horizon]\nperiods = [1]\n')
    (case / "tree.csv").write_text("node,parent,probability\nnow,,1\n")
    (case / "zones.csv").write_text("zone,demand\nisland,1\n")
    (case / "generators.csv").write_text(
        "generator,zone,existing,marginal_cost,emissions\ncoal,island,1,30,1\ngas,island,1,50,0.5\n"
    )
    (case / "policies.csv").write_text("policy,type,max\ncap,emissions,6570\n")
    done = run("solve", case, *QUICK)
    assert "cap 1 at most 6,570 t 6,570 t 40" in " ".join(done.stdout.split()), done.output
    assert Path("out/energy/prices.csv").exists()
    assert "shadow price" in Path("out/report.html").read_text("utf-8")
    assert "shadow price" not in run("solve", case, *QUICK, "--no-prices").stdout
    assert not Path("out/energy/prices.csv").exists()
    assert run("solve", source, *QUICK).exit_code == 0
    assert not list(Path("out/energy").iterdir())

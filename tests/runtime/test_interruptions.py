"""Signals, time limits, checkpoints and lost workers."""

import os
import signal
import subprocess
import sys
import threading
import time
import zipfile
from importlib import import_module
from pathlib import Path

import numpy as np
import psutil
import pytest

import matheur as mh
from matheur.benders.l_shaped import LShaped
from matheur.engine import isolation, mip
from matheur.program.assemble import assemble
from matheur.program.compile import compile_problem
from matheur.runtime import storage, supervisor, workers
from matheur.runtime.deadline import Deadline
from matheur.runtime.work import metered
from tests.checkpoints import assert_holds, restored, state_alone
from tests.small import CONFORMANCE, assert_brackets, conformance, every_method

pytestmark = pytest.mark.usefixtures("decomposed")

STORED = Path(__file__).parents[1] / "stored" / "checkpoint-1.npz"


def wait_until(condition):
    give_up = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@every_method
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_any_method_with_its_best_verified_plan(method, number):
    class Endless(method):
        def search(self, program, run):
            super().search(program, run)
            run.bound = run.objective / 2
            run.log("waiting")
            while True:
                run.deadline.check()
                time.sleep(0.01)

    problem, optimum = conformance(2)
    before = signal.getsignal(number)
    result = mh.solve(
        problem, Endless(), callback=lambda row: row.step == "waiting" and os.kill(os.getpid(), number)
    )
    assert (result.status, result.reason) == ("stopped", f"interrupted by {number.name}")
    assert_brackets(result, optimum)
    assert signal.getsignal(number) is before


def test_a_search_that_never_returns_is_left_behind():
    release = threading.Event()

    class Stuck(mh.Full):
        def search(self, program, run):
            release.wait()

    assert mh.solve(conformance(1)[0], Stuck(time_limit=0.1)).status == "no-plan"
    assert supervisor.abandoned()
    release.set()
    wait_until(lambda: not supervisor.abandoned())


def test_a_signal_that_is_slow_to_handle_does_not_hide_the_time_limit(monkeypatch):
    release, handled = threading.Event(), []

    def dawdle(number, frame):
        time.sleep(0.1)  # as a busy machine does, past the timeout of the supervisor's wait
        handled.append(number)

    class Stuck(mh.Full):
        def search(self, program, run):
            time.sleep(0.02)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            release.wait(60)

    monkeypatch.setattr(supervisor, "GRACE", 0.3)
    before = signal.signal(signal.SIGUSR1, dawdle)
    try:
        mh.solve(conformance(1)[0], Stuck(time_limit=0.1))
        assert supervisor.abandoned()
    finally:
        release.set()
        wait_until(lambda: handled and not supervisor.abandoned())
        signal.signal(signal.SIGUSR1, before)


@pytest.mark.parametrize("solver", [None, "scip"])
def test_a_solver_process_that_never_returns_is_killed(solver, monkeypatch, tmp_path):
    monkeypatch.setattr(mip, "ISOLATION_SIZE", 0)
    (tmp_path / "sleeper.py").write_text("import time; time.sleep(1e6)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(isolation, "_SERVER", "sleeper")
    assert mh.solve(conformance(1)[0], mh.Full(time_limit=0.5, solver=solver)).status == "no-plan"
    assert not [p for p in psutil.Process().children() if not is_gone(p) and "sleeper" in p.cmdline()]

    # The time may be up before any process has started, so once more with one that surely has.
    start_module, runs, started = isolation.start_module, [], []

    class Watched(mh.Full):
        def search(self, program, run):
            runs.append(run)
            super().search(program, run)

    def start_and_stop(*arguments, **streams):
        child = start_module(*arguments, **streams)
        started.append(psutil.Process(child.pid))
        runs[-1].deadline.cancel()
        return child

    monkeypatch.setattr(isolation, "start_module", start_and_stop)
    assert mh.solve(conformance(1)[0], Watched(solver=solver)).status == "no-plan"
    assert started and all(map(is_gone, started))


def test_a_solver_process_streams_its_plans_and_bounds(monkeypatch):
    monkeypatch.setattr(mip, "ISOLATION_SIZE", 0)
    problem, optimum = conformance(3)
    program, news = compile_problem(problem), []
    answer = mip.solve_mip(assemble(program), Deadline(), watch=news.append)
    assert answer.objective * program.scale == pytest.approx(optimum, rel=1e-4)
    assert any(item.values is not None for item in news) and any(item.bound > -np.inf for item in news)


def test_a_solver_process_that_dies_is_an_error(monkeypatch):
    monkeypatch.setattr(mip, "ISOLATION_SIZE", 0)
    monkeypatch.setattr(isolation, "_SERVER", "matheur.errors")
    with pytest.warns(match="takes over"), pytest.raises(mh.SolverError, match="ended without an answer"):
        mh.solve(conformance(1)[0], "full")


DEAF = """
import ctypes
from matheur.engine.highs import Answer
def solve(deadline, watch):
    watch(Answer("stopped"))
    ctypes.PyDLL(None).sleep(1000)  # holds the GIL, as SCIP does
"""
WAITING = """
import deaf
from matheur.engine import isolation
from matheur.runtime import deadline
isolation.solve_apart(deaf.solve, deadline.Deadline(), lambda news: print(news, flush=True))
"""


def test_a_deaf_solver_ends_with_a_killed_parent(tmp_path):
    (tmp_path / "deaf.py").write_text(DEAF)
    with subprocess.Popen([sys.executable, "-c", WAITING], cwd=tmp_path, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    assert children
    wait_until(lambda: all(map(is_gone, children)))


SILENT = """
import os, pathlib, time
from matheur.engine.highs import Answer
from matheur.runtime.work import charge
def solve(deadline, watch):
    watch(Answer("stopped", bound=os.getpid()))
    while not pathlib.Path(__file__).with_name("go").exists():
        time.sleep(0.01)
    charge(500.0)
    return Answer("optimal")
"""


def test_a_silent_solver_is_paused_under_a_time_limit_and_not_charged_twice(tmp_path, monkeypatch):
    (tmp_path / "silent.py").write_text(SILENT)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(isolation, "LONG_SILENCE", 1e-3)
    news, charges, go = [], [], tmp_path / "go"

    def meter(work):
        charges.append(work)
        if news and not go.exists():
            wait_until(lambda: psutil.Process(news[0].bound).status() == psutil.STATUS_STOPPED)
            go.touch()

    with metered(meter):
        answer = isolation.solve_apart(import_module("silent").solve, Deadline(100), news.append)
    assert answer.verdict == "optimal" and len(charges) > 1
    assert 500 in map(pytest.approx, np.cumsum(charges))


def test_a_solver_process_runs_no_file_of_the_working_folder(workspace):
    Path("queue.py").write_text("raise SystemExit")
    assert mh.solve(conformance(1)[0], mh.Full(solver="highs")).status == "solved"


def test_a_solvers_own_error_and_its_own_limit_are_told():
    with pytest.raises(mh.SolverError, match="the solver failed"):
        mh.solve(conformance(1)[0], mh.Full(solver="scip", options={"no/such": 1}))
    result = mh.solve(conformance(14)[0], mh.Full(gap=0, options={"mip_max_improving_sols": 1}))
    assert (result.status, "limit" in result.reason) == ("stopped", True)
    with pytest.raises(mh.InputError, match="rescaled"):
        mh.Full(options={"objective_bound": 5})


KILLED = """
import os, sys, time, matheur as mh
from matheur.runtime import supervisor, workers
supervisor.CHECKPOINT_SHARE, workers.START_AFTER, workers.WORTH_SENDING = 1, -1, -1
def show(row):
    if row.gap:
        print(row.objective, row.bound, flush=True)
        time.sleep(1e6)
problem = mh.read_problem(sys.argv[1])
mh.solve(problem, mh.FixAndLazy(gap=1e-6, n_jobs=2, full_mip=False), checkpoint=sys.argv[2], callback=show)
"""


def test_after_kill_9_no_worker_is_left_and_a_resumed_solve_starts_no_worse(tmp_path):
    path, source = tmp_path / "checkpoint.npz", CONFORMANCE / "11-noshortage-graph.json"
    with subprocess.Popen([sys.executable, "-c", KILLED, source, path], stdout=subprocess.PIPE) as process:
        objective, bound = map(float, process.stdout.readline().split())
        wait_until(lambda: len(psutil.Process(process.pid).children()) >= 3)
        children = psutil.Process(process.pid).children()
        process.kill()
    wait_until(lambda: all(map(is_gone, children)))
    problem, optimum = conformance(11)
    result = mh.solve(problem, mh.FixAndLazy(gap=1e-3), checkpoint=path, resume=True)
    first = (result.iterations or [result])[0]
    assert first.objective <= objective + 1e-9 and first.bound >= bound - 1e-9
    assert_brackets(result, optimum)


@every_method
def test_a_second_save_loses_nothing(method, tmp_path):
    problem, path, contents = conformance(4)[0], tmp_path / "checkpoint.npz", []
    first = mh.solve(problem, method(), checkpoint=path)
    for _ in range(3):
        with zipfile.ZipFile(path) as archive:
            contents.append({name: archive.read(name) for name in archive.namelist()})
        os.utime(path, (0, 0))
        again = mh.solve(problem, method(time_limit=0), checkpoint=path, resume=True)
        assert path.stat().st_mtime > 0  # it was saved anew
        assert (again.objective, again.bound) == (first.objective, first.bound)
    assert contents[0] == contents[1] == contents[2]
    assert method is mh.Full or any(name.startswith("state/") for name in contents[0])


def test_resuming_goes_on_from_the_saved_cuts(tmp_path, monkeypatch):
    problem, path = conformance(3)[0], tmp_path / "checkpoint.npz"
    mh.solve(problem, mh.FixAndLazy(gap=0.05), checkpoint=path)
    saved, held = state_alone(path), restored(monkeypatch, LShaped)
    resumed = mh.solve(problem, mh.FixAndLazy(gap=1e-4), checkpoint=path, resume=True)
    assert resumed.status == "solved"
    assert_holds(held, saved, "/cuts")
    assert_brackets(resumed, conformance(3)[1])


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_of_each_format_resumes(tmp_path, version):
    problem, optimum = conformance(4)
    stored = STORED.with_name(f"checkpoint-{version}.npz")
    (path := tmp_path / "checkpoint.npz").write_bytes(stored.read_bytes())
    assert_brackets(mh.solve(problem, mh.FixAndLazy(time_limit=0), checkpoint=path, resume=True), optimum)


def test_a_checkpoint_of_format_1_resumes_where_no_child_reads_a_stock(tmp_path):
    problem = mh.read_problem(STORED.parent / "unread-stock" / "problem.json")
    (path := tmp_path / "checkpoint.npz").write_bytes(
        (STORED.parent / "unread-stock" / STORED.name).read_bytes()
    )
    resumed = mh.solve(problem, mh.FixAndLazy(time_limit=0), checkpoint=path, resume=True)
    assert (resumed.objective, resumed.bound) == pytest.approx((59.566667, 59.283333))  # as they were saved
    resumed = mh.solve(problem, mh.FixAndLazy(gap=1e-6), checkpoint=path, resume=True)
    assert_brackets(resumed, mh.solve(problem, mh.Full(gap=1e-9)).objective)


@pytest.mark.parametrize(
    ("number", "damage", "message"),
    [
        (5, lambda data: data, "another problem"),
        (4, lambda data: data[: len(data) // 2], "damaged"),
        (4, lambda data: data.replace(b"\x93NUMPY", b"\x93NUMPi", 1), "damaged"),
        (4, lambda data: b"", "damaged"),
    ],
)
def test_a_foreign_or_damaged_checkpoint_is_refused_and_left_alone(tmp_path, number, damage, message):
    (path := tmp_path / "checkpoint.npz").write_bytes(data := damage(STORED.read_bytes()))
    with pytest.raises(mh.InputError, match=message):
        mh.solve(conformance(number)[0], checkpoint=path, resume=True)
    assert path.read_bytes() == data


def test_a_full_disk_keeps_the_last_checkpoint_and_the_result(tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "checkpoint.npz").write_bytes(b"earlier")
    monkeypatch.setattr(np, "save", full)
    monkeypatch.setattr(storage, "MEMORY_BYTES", 0)
    with pytest.warns(mh.MatheurWarning, match="no checkpoint was written"):
        assert mh.solve(conformance(1)[0], checkpoint=path).status == "solved"
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [(path.name, b"earlier")]


def test_a_large_operation_waits_on_disk(monkeypatch):
    monkeypatch.setattr(storage, "MEMORY_BYTES", 0)
    problem, optimum = conformance(3)
    load, read = np.load, []
    monkeypatch.setattr(np, "load", lambda file: read.append(file) or load(file))
    assert_brackets(mh.solve(problem), optimum)
    assert read


def dies_once(marker, number):
    if number == 2 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


def test_a_killed_worker_costs_a_retry(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "START_AFTER", -1)
    monkeypatch.setattr(workers, "WORTH_SENDING", -1)
    pool = workers.Workers(2)
    with pytest.warns(mh.MatheurWarning, match="worker was lost"):
        assert pool.map(dies_once, [(tmp_path / "died", number) for number in range(5)]) == [0, 1, 4, 9, 16]
    pool.close()

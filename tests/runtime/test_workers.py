import os
import socket
import subprocess
import sys
from dataclasses import replace
from functools import partial

import joblib
import numpy as np
import pytest

import matheur as mh
from matheur.benders import relax_and_fix
from matheur.benders.pieces import subproblem
from matheur.benders.settings import BendersSettings
from matheur.methods.fix_and_lazy.heuristics import kernel_search
from matheur.runtime import residents, workers
from tests.benders.by_pieces import ByPieces
from tests.benders.years import year
from tests.methods.test_scheduler import KernelFirst
from tests.small import assert_brackets, conformance

pytestmark = pytest.mark.usefixtures("decomposed")


@pytest.fixture
def eager(monkeypatch):
    """Send even the smallest tasks to workers."""
    monkeypatch.setattr(workers, "START_AFTER", -1)
    monkeypatch.setattr(workers, "WORTH_SENDING", -1)
    small = BendersSettings(task_columns=(1, 120_000))
    monkeypatch.setattr(mh.FixAndLazy, "tuning", replace(mh.FixAndLazy.tuning, benders=small))


def test_a_small_problem_starts_no_workers(monkeypatch):
    monkeypatch.setattr(workers, "START_AFTER", 30)  # so that a busy machine makes no difference
    monkeypatch.setattr(joblib, "Parallel", lambda *arguments, **options: started.append(1))
    started = []
    assert mh.solve(conformance(1)[0], mh.FixAndLazy(n_jobs=2)).status == "solved"
    assert not started


def test_the_result_does_not_depend_on_where_tasks_run(eager, monkeypatch):
    problem = conformance(26)[0]
    remote = mh.solve(problem, mh.FixAndLazy(n_jobs=2))
    monkeypatch.setattr(workers, "START_AFTER", np.inf)
    local = mh.solve(problem, mh.FixAndLazy(n_jobs=2))
    assert remote.history.drop(columns="seconds").equals(local.history.drop(columns="seconds"))


def test_a_worker_without_the_data_is_sent_it(eager, monkeypatch):
    monkeypatch.setattr(workers.Workers, "_publish", lambda self, shared: None)
    pool = workers.Workers(2)
    shared = pool.share(np.arange(5))
    assert pool.map(np.dot, [(shared, np.full(5, k)) for k in range(3)]) == [0, 10, 20]
    assert os.getpid() not in pool.map(os.getpid, [()] * 3)
    pool.close()


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers, on loopback."""
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    dask, address = [sys.executable, "-m", "dask"], f"tcp://127.0.0.1:{port}"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[*dask, "scheduler", "--port", str(port), *private]]
    commands += [[*dask, "worker", address, "--nthreads", "1", "--no-nanny", *private]] * 2
    processes = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with distributed.Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_workers_get_the_data_once_and_one_may_be_killed(cluster, eager, monkeypatch):
    client, processes = cluster
    problem, optimum = conformance(3)
    sent, send = [], workers.Workers._send

    def record(self, function, tasks):
        sent.extend(a for task in tasks for a in task if isinstance(a, workers.Shared))
        return send(self, function, tasks)

    monkeypatch.setattr(workers.Workers, "_send", record)
    with joblib.parallel_config(backend="dask"):
        assert_brackets(mh.solve(problem), optimum)
        assert sent and all(shared.data is None for shared in sent)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        result = mh.solve(problem, mh.FixAndLazy(gap=1e-3), callback=lambda row: processes[0].kill())
    assert result.status == "solved"
    assert_brackets(result, optimum)


def test_the_tactics_tasks_give_the_same_result_on_dask(cluster, eager, fixed_charge_design, monkeypatch):
    sent, send = set(), workers.Workers._send

    def record(self, function, tasks):
        sent.add(function.__module__)
        return send(self, function, tasks)

    def assert_same_on_dask(problem, module, method=mh.FixAndLazy):
        alone = mh.solve(problem, method(gap=1e-3, n_jobs=1))
        with joblib.parallel_config(backend="dask"):
            together = mh.solve(problem, method(gap=1e-3, n_jobs=None))
        assert module.__name__ in sent and together.status == "solved"
        assert (together.objective, together.bound) == (alone.objective, alone.bound)

    monkeypatch.setattr(workers.Workers, "_send", record)
    assert_same_on_dask(conformance(26)[0], relax_and_fix)
    assert_same_on_dask(year(1, nodes=3, steps=24), subproblem, ByPieces)
    assert_same_on_dask(fixed_charge_design(1), kernel_search, partial(KernelFirst, full_mip=True))


def test_dask_workers_hold_the_lps_of_a_tree(cluster, monkeypatch):
    client, _ = cluster
    monkeypatch.setattr(residents, "WORTH_HOSTING", 0)
    problem, held = year(1, 24, ring=True, nodes=4), []

    class Watched(ByPieces):
        def pause(self, program, run):
            count = client.run(lambda: sum(map(len, sys.modules[residents.__name__]._hosted.values())))
            held.append(list(count.values()))

    alone = mh.solve(problem, ByPieces())
    with joblib.parallel_config(backend="dask"):
        together = mh.solve(problem, Watched(n_jobs=None))
    assert held[0] == [2, 2]
    assert (together.status, together.objective, together.bound) == ("solved", alone.objective, alone.bound)

"""No process is left behind, however its parent or the process itself ends."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from matheur.runtime.processes import descendants, is_alive, kill_tree, start_module
from tests.commands import gone, wait_until

FAMILY = """
import subprocess, sys, time
print(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]).pid, flush=True)
time.sleep(600)
"""
PARENT = """
import os, signal, sys, time
from matheur.runtime.processes import start_module
signal.signal(signal.SIGINT, lambda *details: print("heard", flush=True))
child = start_module("family", {})
time.sleep(600)
"""
with_groups = pytest.mark.skipif(not hasattr(os, "killpg"), reason="needs process groups")


@pytest.fixture(autouse=True)
def family(workspace, monkeypatch):
    (workspace / "family.py").write_text(FAMILY)
    monkeypatch.syspath_prepend(workspace)


@pytest.mark.parametrize("ending", ["asked", "without groups", pytest.param("crashed", marks=with_groups)])
def test_a_child_ends_with_its_descendants_and_its_guard(ending, monkeypatch):
    if ending == "without groups":
        monkeypatch.delattr(os, "killpg", raising=False)
    with start_module("family", {}, stdout=subprocess.PIPE) as child:
        members = [psutil.Process(pid) for pid in (int(child.stdout.readline()), child.pid, child.guard.pid)]
        assert is_alive(child.pid)
        if ending == "crashed":
            child.kill()
            wait_until(lambda: not is_alive(child.pid))
        kill_tree(child)
        kill_tree(child)
    wait_until(lambda: gone(members))


@with_groups
def test_ctrl_c_reaches_only_the_parent_and_its_death_ends_all():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE, process_group=0) as parent:
        try:
            parent.stdout.readline()
            wait_until(lambda: len(descendants(parent.pid)) == 3)
            members = descendants(parent.pid)
            os.killpg(parent.pid, signal.SIGINT)
            assert parent.stdout.readline() == b"heard\n"
            assert all(os.getpgid(member.pid) != parent.pid and is_alive(member.pid) for member in members)
        finally:
            parent.kill()
    wait_until(lambda: gone(members))

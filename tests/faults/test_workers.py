"""Worker processes are spawned, belong to us alone, and end with their parent."""

import subprocess
import sys
import threading
import time

import pandas as pd
import psutil
import pytest

import bayesmort as bm
from bayesmort.batches import workers

DATA = bm.example("denmark").sel(sex="male", year=slice(2007, 2010), age=slice(60, None))
OPTIONS = {"method": "prior", "draws": 10, "seed": 1}
# As on Windows: there is no fork. The script has no `__main__` guard either.
SCRIPT = """
import multiprocessing, os, time
multiprocessing.set_start_method("spawn")
if hasattr(os, "fork"):
    del os.fork
import joblib
from bayesmort.util.processes import in_processes

def pid(seconds):
    time.sleep(seconds)
    return os.getpid()

def busy():
    print("busy", flush=True)
    while True:
        pass

ours = set(in_processes(pid, [(0.1,)] * 4, 2))
with joblib.Parallel(n_jobs=2) as parallel:
    theirs = set(parallel(joblib.delayed(pid)(0.1) for _ in range(4)))
    ours |= set(in_processes(pid, [(0.1,)] * 4, 2))
    theirs |= set(parallel(joblib.delayed(pid)(0.1) for _ in range(4)))
print(len(ours) <= 2, os.getpid() not in ours, ours.isdisjoint(theirs), flush=True)
joblib.externals.loky.get_reusable_executor(reuse=True).shutdown()
list(in_processes(busy, [(), ()], 2))
"""


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_workers_leave_joblib_alone_and_end_with_their_parent(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], **streams) as script:
        lines = [script.stdout.readline().strip() for _ in range(3)]
        children = psutil.Process(script.pid).children()
        script.terminate()
    deadline = time.monotonic() + 20
    while any(map(is_alive, children)) and time.monotonic() < deadline:
        time.sleep(0.05)
    left = list(filter(is_alive, children))
    for process in left:
        process.kill()
    assert lines[0] == "True True True" and "".join(lines[1:]) == "busybusy"
    assert len(children) >= 2 and not left


@pytest.fixture
def empty_cluster():
    import dask
    from distributed import Client, LocalCluster

    layout = {"n_workers": 0, "threads_per_worker": 1, "processes": False, "host": "127.0.0.1"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(**layout, protocol="tcp", dashboard_address=None) as cluster,
        Client(cluster.scheduler_address, timeout=2) as client,
    ):
        yield cluster, client


def once_tasks_wait(cluster, action):
    def watch():
        deadline = time.monotonic() + 60
        while not cluster.scheduler.tasks and time.monotonic() < deadline:
            time.sleep(0.02)
        action()

    threading.Thread(target=watch, daemon=True).start()


def test_a_worker_that_joins_late_is_checked(empty_cluster, tmp_path, monkeypatch):
    cluster, client = empty_cluster
    monkeypatch.setattr(workers, "__version__", "0.0.1")
    once_tasks_wait(cluster, lambda: cluster.scale(1))
    with pytest.raises(bm.DataError, match=f"some workers have {bm.__version__}"):
        bm.fit_batch(bm.Gompertz(), DATA, tmp_path, client=client, **OPTIONS)
    assert not (tmp_path / "journal.jsonl").exists()


def test_a_lost_scheduler_gets_the_advice_to_resume(empty_cluster, tmp_path):
    cluster, client = empty_cluster
    once_tasks_wait(cluster, lambda: cluster.sync(cluster.scheduler.close))
    for _ in ("while it runs", "before it starts"):
        with pytest.raises(bm.DataError, match=r"scheduler was lost.*resume"):
            bm.fit_batch(bm.Gompertz(), DATA, tmp_path, client=client, **OPTIONS)
    assert set(bm.fit_batch(bm.Gompertz(), DATA, tmp_path, cores=1, **OPTIONS)["status"]) == {"ok"}


def test_too_many_groups_are_refused_at_once():
    cells = DATA.sel(year=2010, age=slice(60, 62)).to_frame().drop(columns="population")
    many = cells.merge(pd.DataFrame({"area": [f"a{n}" for n in range(1001)]}), how="cross")
    with pytest.raises(bm.DataError, match=r"at most 1,000 groups.*1,001.*Latent"):
        bm.Pooled(bm.Gompertz()).fit(bm.read(many))

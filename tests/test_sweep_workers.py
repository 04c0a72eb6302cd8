"""Real worker processes, a real Dask scheduler on loopback, and what happens when they are killed."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest
from distributed import Client
from fishopt.data import load_problem
from fishopt.models import InputError
from fishopt.solve import Options, SolveError
from fishopt.solve.sweep import DaskCluster, InProcess, LocalProcesses, cluster, sweep
from fishopt.solve.sweep.executors import Lost
from fishopt.solve.sweep.solving import Chunk

QUOTA = load_problem("sardinella-quota")
VARY = {"B": "200000:650000:16"}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def undisturbed():
    result = sweep(QUOTA, VARY, search=False, executor=InProcess())
    assert result.counts == {"verified": 16}
    return result.to_frame()


def test_a_killed_local_worker_changes_nothing(undisturbed):
    others, killed = set(psutil.Process().children()), []

    def kill_one(done, total):
        if done == 2:
            killed.append((set(psutil.Process().children()) - others).pop())
            killed[0].kill()

    result = sweep(QUOTA, VARY, search=False, jobs=2, progress=kill_one)
    assert killed and result.to_frame().equals(undisturbed)
    assert set(psutil.Process().children()) <= others


def test_a_chunk_that_always_kills_its_worker_is_given_up():
    class Fatal:
        def __reduce__(self):
            return os._exit, (7,)

    chunk = Chunk(QUOTA, Options(), {0: Fatal()})
    assert list(LocalProcesses(1).run([chunk])) == [Lost(chunk, "exit code 7")]


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_keeps_the_finished_cases_and_a_rerun_resumes(tmp_path, undisturbed):
    # A job in a shell's background inherits a deaf ear to Ctrl-C.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    program = [sys.executable, "-c", f"{listen}; from fishopt.cli.main import main; main()"]
    arguments = ["sweep", "sardinella-quota", "--vary", f"B={VARY['B']}", "--jobs", "1", "--out", tmp_path, "--json"]
    arguments.append("--no-search")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*program, *arguments], **pipes) as run:
        assert run.stderr.readline() == "2 of 16 cases finished\n"
        run.send_signal(signal.SIGSTOP)  # Or on a busy machine it could finish first.
        (worker,) = psutil.Process(run.pid).children()
        run.send_signal(signal.SIGINT)
        run.send_signal(signal.SIGCONT)
        stdout, stderr = run.communicate()
    assert (run.returncode, json.loads(stdout)["status"]) == (130, "failed")
    assert "to resume" in stderr and "Traceback" not in stderr
    assert not worker.is_running()
    result = sweep(QUOTA, VARY, search=False, executor=InProcess(), folder=tmp_path)
    assert 2 <= result.resumed < 16
    assert list(result.to_frame().objective) == pytest.approx(list(undisturbed.objective), rel=1e-8)


@pytest.fixture
def dask(tmp_path):
    """A client of a new scheduler, and the scheduler's and two workers' processes."""
    with ExitStack() as stack:

        def start(role, *arguments):
            command = [sys.executable, "-m", "dask", role, *LOOPBACK, "--scheduler-file", "dask.json", *arguments]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        processes = [start("scheduler", "--port", "0")]
        processes += [start("worker", "--no-nanny", "--nthreads", "2", "--local-directory", ".") for _ in range(2)]
        with Client(scheduler_file=str(tmp_path / "dask.json"), timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes


@pytest.mark.long
def test_dask_gives_the_local_results_though_a_worker_is_killed(dask, undisturbed):
    client, (_, *workers) = dask
    pids = client.run(os.getpid)
    assert set(pids.values()) == {worker.pid for worker in workers}

    def kill_a_busy_one(done, total):
        if done == 2:
            busy = next(address for address, tasks in client.processing().items() if tasks)
            psutil.Process(pids[busy]).kill()

    result = sweep(QUOTA, VARY, search=False, scheduler=client.scheduler.address, progress=kill_a_busy_one)
    assert sum(worker.poll() is None for worker in workers) == 1
    assert result.to_frame().equals(undisturbed)

    for worker in workers:
        worker.kill()
    with pytest.raises(SolveError, match="no worker"):
        sweep(QUOTA, VARY, executor=DaskCluster(client, patience=0))


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            sweep(QUOTA, VARY, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.parametrize("address", ["", "127.0.0.1", "htp://127.0.0.1:8786", "127.0.0.1:99999"])
def test_what_is_not_an_address(address):
    with pytest.raises(InputError, match="not an address"):
        sweep(QUOTA, VARY, scheduler=address)


def test_dask_is_an_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"fishopt\[cluster\]"):
        sweep(QUOTA, VARY, scheduler="unused")

"""Time limits, the progress display, and runs that are told to stop."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster
from fishopt.data import load_problem
from fishopt.reports import summary_text, write_report
from fishopt.solve import DirectSolver, clock, cross_check, solve_direct, time_limit
from fishopt.solve.results import Check
from fishopt.solve.sweep import InProcess, sweep
from hanging import FATAL_QUOTA, hanging_quota

QUOTA = load_problem("sardinella-quota")
PATIENCE = 120
"""Seconds to wait for what should happen at once."""
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and the C library")


def run_out_at(stage):
    """A watch under which time runs out just as this stage begins, on a machine of any speed."""

    def listen(name):
        if name == stage:
            raise clock.OutOfTime

    return clock.watching(on_stage=listen)


def eventually(condition):
    for _ in range(10 * PATIENCE):
        if found := condition():
            return found
        time.sleep(0.1)
    pytest.fail("it never happened")


def ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def hung(tmp_path, monkeypatch):
    """Lets workers import `hanging`, and lists those that have hung."""
    folder = tmp_path / "hung"
    folder.mkdir()
    monkeypatch.setenv("HUNG_PROCESSES", str(folder))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
    return lambda: [int(file.name) for file in folder.iterdir()]


def test_the_best_plan_so_far_is_unverified_and_is_not_called_an_optimum(tmp_path):
    with run_out_at("verifying"):
        result = cross_check(QUOTA, solver=DirectSolver(), time_limit=1e6)
    assert (result.status, result.timed_out) == ("unverified", True)
    assert result.objective == pytest.approx(solve_direct(QUOTA).objective, rel=1e-6)
    assert result.direct.states["z"][-1] == pytest.approx(QUOTA.values["B"])
    for text in (summary_text(result), write_report(result, tmp_path).read_text(), result._repr_html_()):
        assert "time limit" in text and "local" not in text and "global" not in text


def test_a_plan_that_breaks_a_condition_is_not_returned(monkeypatch):
    monkeypatch.setattr(time_limit, "plan_checks", lambda *_: [Check("replayed constraints", 1e-4, 1e-6)])
    with run_out_at("verifying"):
        result = cross_check(QUOTA, solver=DirectSolver(), time_limit=1e6)
    assert (result.status, result.solution) == ("failed", None) and "time limit" in result.messages[0]


def test_the_finite_stand_in_for_an_infinite_horizon_is_not_taken_for_a_plan():
    problem = load_problem("sardinella-effort", overrides={"T": "inf"})
    with run_out_at("verifying"):
        result = cross_check(problem, solver=DirectSolver(), time_limit=1e6)
    assert result.status == "unverified" and result.direct.horizon == float("inf")


def test_the_command_takes_a_limit_and_passes_on_its_workers_stages(fishopt):
    stages = []
    with clock.watching(on_stage=stages.append):
        assert fishopt("solve", "sardinella-quota", "--time-limit", 600, "--json").json["status"] == "verified"
    assert {"the direct method", "verifying"} <= set(stages)
    run = fishopt("solve", "sardinella-quota", "--time-limit", 1e-9, "--json")
    assert (run.code, run.json["timed_out"]) == (1, True)
    for limit in ("0", "-1", "nan", "inf"):
        assert fishopt("solve", "sardinella-quota", "--time-limit", limit).code == 2


def test_a_timed_out_case_is_solved_again_and_a_finished_one_is_not(tmp_path):
    def run(limit):
        return sweep(QUOTA, {"B": [2e5, 3e5]}, executor=InProcess(), folder=tmp_path, search=False, time_limit=limit)

    assert run(1e-9).counts == {"failed": 2}
    second, third = run(600), run(None)
    assert (second.resumed, second.counts, third.resumed) == (0, {"verified": 2}, 2)


@posix
@pytest.mark.long
def test_a_hung_case_is_ended_with_its_plan_kept_and_the_sweep_goes_on(hung):
    result = sweep(hanging_quota(), {"B": [FATAL_QUOTA, 310_000, 320_000]}, jobs=1, search=False, time_limit=8)
    assert [outcome.status for outcome in result.outcomes] == ["unverified", "verified", "verified"]
    expected = solve_direct(QUOTA.with_parameters({"B": FATAL_QUOTA})).objective
    assert result.outcomes[0].objective == pytest.approx(expected, rel=1e-6)
    (pid,) = hung()
    assert ended(pid)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker must be able to run Python to end itself")
@pytest.mark.parametrize("place", ["local", "dask"])
@pytest.mark.long
def test_a_hung_case_does_not_outlive_a_killed_sweep(hung, place):
    def kill_a_sweep(scheduler):
        code = "import hanging; from fishopt.solve.sweep import sweep; "
        code += f"sweep(hanging.hanging_quota(), {{'B': [{FATAL_QUOTA}]}}, scheduler={scheduler!r})"
        with subprocess.Popen([sys.executable, "-c", code]) as run:
            try:
                (pid,) = eventually(hung)
            finally:
                run.kill()
        eventually(lambda: ended(pid))

    if place == "local":
        kill_a_sweep(None)
        return
    settings = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with LocalCluster(dashboard_address="127.0.0.1:0", **settings) as cluster, Client(cluster) as client:
        kill_a_sweep(cluster.scheduler_address)
        assert sweep(QUOTA, {"B": [2e5]}, scheduler=client, time_limit=1e-9).outcomes[0].timed_out


@posix
def test_sigterm_ends_a_solve_that_swallows_it(tmp_path):
    code = """if True:
        import sys, time
        from fishopt import solve
        from fishopt.cli.main import main

        def deaf(*_, **__):
            while True:
                try:
                    print("solving", file=sys.stderr, flush=True)
                    time.sleep(600)
                except KeyboardInterrupt:
                    pass

        solve.cross_check = deaf
        main()
    """
    command = [sys.executable, "-c", code, "solve", "sardinella-quota", "--json", "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            assert run.stderr.readline() == "solving\n"
            run.send_signal(signal.SIGTERM)
            stdout, stderr = run.communicate(timeout=PATIENCE)
        finally:
            run.kill()
    assert (run.returncode, json.loads(stdout)["status"]) == (130, "failed")
    assert "Traceback" not in stderr and not (tmp_path / "out").exists()

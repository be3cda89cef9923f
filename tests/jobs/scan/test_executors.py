"""Scans on other processes, some of which die. The Dask clusters listen on loopback only."""

import concurrent.futures as futures
import csv
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from nlpbe_core import BackendError
from nlpbe_core.cli import _workers
from nlpbe_core.jobs import scan
from nlpbe_core.jobs.scan import _work as _scan_work
from tests.cli.support import EXAMPLES, run

CONCENTRATIONS = [0, 0.001, 0.01, 0.05, 0.1, 0.5, 1, 1.5]
CURVE, CURVE_FLAGS = {"cb": CONCENTRATIONS}, ["--cb", *map(str, CONCENTRATIONS)]


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as running:
        yield running


def saved():
    """The complete rows so far."""
    if not Path("scan.csv").exists():
        return []
    with open("scan.csv", newline="") as stream:
        return [row for row in csv.DictReader(stream) if row["format_version"]]


def wait_for_rows(count):
    deadline = time.monotonic() + 120
    while len(saved()) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def assert_equals_serial(files, **options):
    expected = scan(files, CURVE, **options)
    rows = saved()
    assert [row["error"] for row in rows] == [""] * len(expected)
    assert [float(row["cb"]) for row in rows] == [row.point["cb"] for row in expected]
    for row, serial in zip(rows, expected, strict=True):
        name = "e_solvent" if serial.dg_solvation is None else "dg_solvation"
        assert float(row[name]) == pytest.approx(getattr(serial, name), abs=1e-9)


def test_threads_share_one_curve(ions):
    with futures.ThreadPoolExecutor(2) as pool:
        scan(ions[0], CURVE, output="scan.csv", executor=pool)
    assert_equals_serial(ions[0])


def test_processes(ions, capsys):
    assert run(capsys, "scan", *ions, *CURVE_FLAGS, "--workers", "2")[0] == 0
    assert_equals_serial(ions)


def test_dask_with_a_worker_killed_midway(ions, cluster):
    files, options = [*ions, EXAMPLES / "water.xyz"], {"xc": "hf", "basis": "sto-3g"}
    with Client(cluster) as client, futures.ThreadPoolExecutor(1) as background:
        victim = next(iter(client.run(os.getpid).values()))
        running = background.submit(
            scan, files, CURVE, output="scan.csv", executor=client, **options
        )
        wait_for_rows(3)
        os.kill(victim, signal.SIGKILL)
        assert not running.done()
        running.result(timeout=300)
    assert_equals_serial(files, **options)


def test_dask_scan_killed_and_resumed(ions, cluster):
    command = [sys.executable, "-m", "nlpbe_core", "scan", *ions, *CURVE_FLAGS]
    command += ["--scheduler", cluster.scheduler_address]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for_rows(3)
        process.kill()
    before = saved()
    assert 3 <= len(before) < 24
    resumed = subprocess.run(command, capture_output=True, text=True, check=True)
    assert counts_shown(resumed.stderr)[0] == len(before)
    assert all(row in saved() for row in before)
    assert_equals_serial(ions)


def counts_shown(progress):
    return [int(part.split("| ")[-1]) for part in progress.split("/24")[:-1]]


def test_broken_pool_keeps_the_finished_rows(ions):
    class BreaksAtTheThird(futures.Executor):
        _max_workers, count = 1, 0

        def submit(self, function, task):
            self.count, future = self.count + 1, futures.Future()
            if self.count < 3:
                future.set_result(function(task))
            else:
                future.set_exception(futures.BrokenExecutor("killed"))
            return future

    with pytest.raises(BackendError, match=r"workers were lost.*resumes"):
        scan(ions, CURVE, output="scan.csv", executor=BreaksAtTheThird())
    assert len(saved()) == 2
    vars(_scan_work._kept).clear()


def test_absent_scheduler_and_absent_dask(ions, capsys, monkeypatch):
    monkeypatch.setattr(_workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "No Dask scheduler answers" in run(capsys, "scan", *ions, "--scheduler", address)[2]
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "dask[distributed]" in run(capsys, "scan", *ions, "--scheduler", address)[2]


def dask_process(*arguments, without_nlpbe=False, **variables):
    """Dask's command, perhaps where nlpbe cannot be imported."""
    hide = "sys.modules['nlpbe_core'] = None; " * without_nlpbe
    code = f"import sys; {hide}from dask.__main__ import main; main()"
    inherited = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    command = [sys.executable, "-c", code, *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    return subprocess.Popen(command, env=inherited | variables, stderr=subprocess.DEVNULL)


@pytest.fixture
def bare_scheduler():
    """One that lacks nlpbe, its address, and a list of processes to end with it."""
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        port = ours.getsockname()[1]
    arguments = "scheduler", "--port", str(port), "--dashboard-address", "127.0.0.1:0"
    processes = [dask_process(*arguments, without_nlpbe=True)]
    yield f"tcp://127.0.0.1:{port}", processes
    for process in reversed(processes):
        process.terminate()
        process.wait()


def test_manuals_worker_uses_its_cores_and_only_workers_need_nlpbe(ions, bare_scheduler):
    address, processes = bare_scheduler
    page = (EXAMPLES.parent / "docs" / "scan.md").read_text(encoding="utf-8")
    recipe = re.search(r"^(.*) dask worker ADDRESS (.*)$", page, re.M)
    variables = dict(word.split("=") for word in recipe[1].split())
    processes.append(dask_process("worker", address, *recipe[2].split(), **variables))
    with Client(address, timeout=60) as client:
        threads = client.submit(os.getenv, "OMP_NUM_THREADS").result()
        assert int(threads) > 1
        assert scan(ions[0], executor=client)[0].e_solvent < 0

    command = [sys.executable, "-m", "nlpbe_core", "scan", *ions, *CURVE_FLAGS, "-q"]
    with subprocess.Popen([*command, "--scheduler", address], stderr=subprocess.PIPE) as running:
        wait_for_rows(1)
        processes[0].kill()
        errors = running.communicate(timeout=120)[1].decode()
    assert (running.returncode, len(errors.splitlines())) == (1, 1), errors
    assert "workers were lost" in errors


def test_worker_that_lacks_nlpbe_is_said_at_once(ions, bare_scheduler):
    address, processes = bare_scheduler
    processes.append(dask_process("worker", address, "--no-nanny", without_nlpbe=True))
    with Client(address, timeout=60) as client, pytest.raises(BackendError, match="cannot load"):
        scan(ions, executor=client)

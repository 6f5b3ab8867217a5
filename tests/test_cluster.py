"""A real scheduler and worker processes, on loopback."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import meshplan
from meshplan.api.result import contents_of
from meshplan.cli.main import app
from meshplan.core import cluster
from meshplan.core.progress import reporting_to
from tests import cities

pytest.importorskip("distributed")
ROOT = Path(__file__).parents[1]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
JOB = {
    "bbox": (24.94, 60.165, 24.948, 60.169),
    "grid": 4,
    "sites": 8,
    "solver": "highs",
    "draws": 0,
}


@contextmanager
def dask(*arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def scheduler(tmp_path):
    """Its address and its process."""
    path = tmp_path / "scheduler.json"
    with dask("scheduler", "--port", 0, "--scheduler-file", path) as process:
        while not (path.exists() and path.read_text().endswith("}")):
            assert process.poll() is None
            time.sleep(0.05)
        yield json.loads(path.read_text())["address"], process


@contextmanager
def workers(address, count):
    from distributed import Client

    with ExitStack() as stack:
        started = [
            stack.enter_context(dask("worker", address, "--no-nanny", "--nthreads", 1))
            for _ in range(count)
        ]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
        yield started


def killing(process, when="Tracing paths"):
    """Ends the process once a part of that step is done."""

    def listen(step, share_done, _note):
        if step == when and share_done:
            process.kill()

    return reporting_to(listen)


@pytest.mark.slow
def test_the_plan_equals_the_local_one_also_when_a_worker_is_killed(scheduler):
    address, server = scheduler
    local = meshplan.plan("helsinki", **JOB)
    with workers(address, 2) as (first, second):
        plans = [meshplan.plan("helsinki", scheduler=address, **JOB)]
        with killing(first):
            plans.append(meshplan.plan("helsinki", scheduler=address, **JOB))
        assert first.wait(10)
        assert second.poll() is None
        with killing(server), pytest.raises(meshplan.InputError, match="was lost"):
            meshplan.plan("helsinki", scheduler=address, **JOB)
    for plan in plans:
        assert plan.summary["gnbs"] == local.summary["gnbs"]
        assert plan.features.equals(local.features)
        np.testing.assert_array_equal(*(contents_of(p).coverage.loss_db for p in (plan, local)))


@pytest.mark.slow
def test_districts_give_the_local_plan_whenever_a_worker_is_killed(scheduler, monkeypatch):
    address, server = scheduler
    monkeypatch.setattr("meshplan.planners.access.districts._MOST_LINKS", 20_000)
    monkeypatch.setattr("meshplan.planners.access.district_choice._MOST_LINKS_BESIDE_CLUSTER", 1)
    job = JOB | {"solver": None, "time_limit": 600}
    local = meshplan.plan("helsinki", districts=True, **job)
    assert local.summary["gnbs"]["districts"] > 4
    steps = ("Tracing districts", "Pricing the districts", "Choosing sites")
    with workers(address, 4) as started:
        for worker, step in zip(started, steps, strict=False):
            with killing(worker, step):
                plan = meshplan.plan("helsinki", scheduler=address, **job)
            assert worker.wait(10)
            assert plan.summary["gnbs"] == local.summary["gnbs"]
            assert plan.features.equals(local.features)
        with killing(server, steps[1]), pytest.raises(meshplan.InputError, match="was lost"):
            meshplan.plan("helsinki", scheduler=address, **job)


def test_no_worker_and_another_version_are_told(scheduler, monkeypatch):
    address, _ = scheduler
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "_WORKERS_S", 0.2)
        with pytest.raises(meshplan.InputError, match=f"dask worker {address}"):
            meshplan.plan(cities.town(), scheduler=address)
    installed = meshplan.__version__
    monkeypatch.setattr("meshplan.core.cluster.VERSION", "99.0")
    with workers(address, 1), pytest.raises(meshplan.InputError, match=f"has meshplan {installed}"):
        meshplan.plan(cities.town(), scheduler=address)


@pytest.mark.parametrize("listening", [False, True])
def test_a_port_with_no_scheduler_exits_2(listening, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listening:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        done = CliRunner().invoke(app, ["plan", "helsinki", "--scheduler", address])
    assert done.exit_code == 2
    assert f"No Dask scheduler answered at {address}" in done.stderr


@pytest.mark.parametrize("address", ["", "localhost", "http://localhost:1", "localhost:99999", 7])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(meshplan.InputError, match="must be like tcp://"):
        meshplan.plan("helsinki", scheduler=address)

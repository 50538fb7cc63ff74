import json
import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
from distributed import Client

import blochfit as bf
from blochfit import _core
from blochfit.study import cluster, tasks
from sample_maps import assert_same_maps
from sample_study import SEQUENCE, write_slices

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two inputs of six slices in all, and a check against the maps of one process."""
    folder = tmp_path_factory.mktemp("study")
    inputs = [write_slices(folder / "a.cfl", range(4)), write_slices(folder / "b.cfl", (4, 5))]
    bf.reconstruct_study(inputs, folder / "alone", SEQUENCE, report=False, threads=1)

    def check(output):
        for name in "ab":
            assert_same_maps(
                bf.read_maps(output / name), bf.read_maps(folder / "alone" / name), 1e-4
            )

    return inputs, check


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a scheduler that has two workers, each a process of its own."""
    folder, processes = tmp_path_factory.mktemp("dask"), []
    file = folder / "scheduler.json"

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", file, *LOOPBACK]
        processes.append(subprocess.Popen(command, cwd=folder))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder)
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_two_workers_give_the_maps_of_one_process(study, scheduler, tmp_path, monkeypatch):
    inputs, check = study
    (tmp_path / "bad.npz").write_text("not an archive")
    monkeypatch.chdir(tmp_path)  # which is not the workers' folder
    outcomes = bf.reconstruct_study(
        ["bad.npz", *inputs], "out", SEQUENCE, client=scheduler, report=False
    )
    assert isinstance(outcomes[0].error, bf.InputError)
    assert [outcome.error for outcome in outcomes[1:]] == [None, None]
    check(tmp_path / "out")


def test_a_worker_that_dies_costs_only_its_slice_in_progress(study, scheduler, tmp_path):
    inputs, check = study

    def instrument(doomed):
        """Log each reconstruction. One worker dies in its second; the other waits for that."""
        calls = []

        def reconstruct(*arguments, **options):
            calls.append(None)
            with open(tmp_path / "log", "a") as log:
                print(_core.threads(), file=log)
            if doomed and len(calls) == 2:
                (tmp_path / "died").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            for _ in range(0 if doomed else 2400):
                if not (tmp_path / "died").exists():
                    time.sleep(0.05)
            return bf.reconstruct(*arguments, **options)

        _core.set_threads(5)
        tasks.reconstruct = reconstruct

    with Client(scheduler, set_as_default=False) as client:
        for doomed, worker in enumerate(client.nthreads()):
            client.run(instrument, doomed, workers=[worker])
        bf.reconstruct_study(inputs, tmp_path / "out", SEQUENCE, client=client, report=False)
        assert len(client.nthreads()) == 1
    assert (tmp_path / "log").read_text().split() == ["1"] * 7
    check(tmp_path / "out")


def test_a_local_cluster_listens_on_loopback_resumes_and_ends(study, tmp_path):
    inputs, check = study
    me, hosts, workers = psutil.Process(), set(), set()
    others = set(me.children(recursive=True))

    def stop(done, total, text):
        if done == 2:
            raise KeyboardInterrupt

    def look(done, total, text):
        for process in {me, *me.children(recursive=True)} - others:
            listening = {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
            hosts.update(listening)
            workers.update([process] if listening and process != me else [])

    options = {"report": False, "threads": 1}
    with pytest.raises(KeyboardInterrupt):
        bf.reconstruct_study(inputs, tmp_path, SEQUENCE, progress=stop, **options)
    outcomes = bf.reconstruct_study(
        inputs, tmp_path, SEQUENCE, client="local", workers=2, progress=look, **options
    )
    assert outcomes[0].reused == 2
    assert (hosts, len(workers)) == ({"127.0.0.1"}, 2)
    assert not any(worker.is_running() for worker in workers)
    check(tmp_path)


def test_a_scheduler_that_is_not_there_is_an_input_error(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed, pytest.raises(bf.InputError, match="cannot reach"):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        bf.reconstruct_study("scan.cfl", tmp_path, SEQUENCE, client=address)


def test_without_dask_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bf.InputError, match="pip install"):
        bf.reconstruct_study("scan.cfl", tmp_path, SEQUENCE, client="local")

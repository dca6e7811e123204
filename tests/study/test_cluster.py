"""Real Dask processes, all on loopback."""

import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import xlexis

from support import xlexis_command

OPTIONS = {"periods": ["2000-2011"], "survivors": "likelihood", "block_size": 2, "report": False}
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A folder with an input, and the results of a single process."""
    folder = tmp_path_factory.mktemp("alone")
    xlexis.save(xlexis.simulate(12, years=(1990, 2011), first_age=78)[0], folder / "in.zarr")
    with dask.config.set(scheduler="synchronous"):
        xlexis.run(folder / "in.zarr", out=folder, **OPTIONS)
    return folder


def assert_same_output(one, other):
    for name in ("cube.zarr", "results.nc"):
        with xlexis.open_cube(one / name) as a, xlexis.open_cube(other / name) as b:
            xr.testing.assert_allclose(
                a.compute(scheduler="synchronous"),
                b.compute(scheduler="synchronous"),
                rtol=1e-9,
                check_dim_order=False,
            )


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("waited two minutes in vain")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler file, and the two worker processes."""
    file, started = tmp_path / "scheduler.json", []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOCAL, "--scheduler-file", file]
        started.append(
            subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, cwd=tmp_path
            )
        )

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        wait_until(lambda: file.exists() and file.stat().st_size)
        with Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield file, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_results_even_if_a_worker_is_killed(
    alone, cluster, tmp_path, monkeypatch
):
    file, workers = cluster
    # The client must leave the cube to the workers.
    monkeypatch.setattr(
        "xlexis.study._block.check_cube", lambda cube: pytest.fail("ran in the client")
    )
    xlexis.run(
        alone / "in.zarr",
        out=tmp_path / "whole",
        scheduler=json.loads(file.read_text())["address"],
        **OPTIONS,
    )
    assert_same_output(alone, tmp_path / "whole")

    def finished():
        return len(list((tmp_path / "killed").glob(".xlexis-progress/*/block-*.npz")))

    def kill_one():
        wait_until(finished)
        workers[0].kill()
        return finished()

    with ThreadPoolExecutor(1) as background:
        killing = background.submit(kill_one)
        xlexis.run(alone / "in.zarr", out=tmp_path / "killed", scheduler=str(file), **OPTIONS)
    assert 0 < killing.result() < 6
    assert_same_output(alone, tmp_path / "killed")


def test_local_workers_read_text_files_themselves(alone, tmp_path):
    xlexis.io.write_tidy(xlexis.open_cube(alone / "in.zarr").compute(), tmp_path / "in.csv")
    command = [
        sys.executable,
        "-m",
        "xlexis",
        "run",
        "in.csv",
        "--out",
        "out",
        "--workers",
        "2",
        "--period",
        "2000-2011",
        "--survivors",
        "likelihood",
        "--block-size",
        "6",
        "--no-report",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out/summary.csv"), pd.read_csv(alone / "summary.csv")
    )


def test_an_unreachable_scheduler_is_a_clear_error(alone, tmp_path, monkeypatch):
    monkeypatch.setattr("xlexis.study._cluster._CONNECT_SECONDS", 1)
    with socket.socket() as ours:  # bound, so that nothing else is there, but not listening
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        done = xlexis_command("run", alone / "in.zarr", "--out", tmp_path, "--scheduler", address)
    assert done.exit_code == 2
    assert f"cannot reach the Dask scheduler at {address}" in done.stderr

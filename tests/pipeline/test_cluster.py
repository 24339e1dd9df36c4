import asyncio
import os
import pickle
import socket
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile

from acquire_deconv import io, psf, restore
from acquire_deconv._pipeline.cluster import ClusterEngine
from acquire_deconv._pipeline.tiles import TileWork

distributed = pytest.importorskip("distributed", reason="needs the dask extra")
dask = pytest.importorskip("dask")
FLAGS = "--psf gaussian:1,1 --weight 0.1 --tile 64"
BLUR = psf.gaussian((1, 1))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two worker processes, on loopback."""
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="2GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path_factory.mktemp("workers")),
    ) as started:
        yield started


@pytest.fixture
def remote(cluster):
    return f"--scheduler {cluster.scheduler_address}"


def tasks_done(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        return client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.mark.parametrize("suffix", ["ome.zarr", "ome.tif", "fits"])
def test_the_result_is_the_local_one_and_no_pixels_pass_the_client(
    command, cluster, remote, noise, monkeypatch, suffix
):
    io.write("in.ome.tif", io.Image(noise(2, 2, 128, 128), "TCYX"))
    command(f"in.ome.tif {FLAGS} -o local.{suffix}")
    sent, run = [], ClusterEngine._run

    def watched(engine, stage, tasks, controls, deliver):
        def measured(task, value):
            if isinstance(task.work, TileWork):
                sent.append(len(pickle.dumps((task.work, value))))
            deliver(task, value)

        run(engine, stage, tasks, controls, measured)

    monkeypatch.setattr(ClusterEngine, "_run", watched)
    before = tasks_done(cluster)
    command(f"in.ome.tif {FLAGS} -o out.{suffix} {remote}")
    np.testing.assert_array_equal(io.read(f"out.{suffix}").data, io.read(f"local.{suffix}").data)
    assert all(count > before[worker] for worker, count in tasks_done(cluster).items())
    assert len(sent) == 16
    assert max(sent) < 64 * 64 * 2


def test_the_files_of_a_batch_are_units_of_work_and_a_bad_one_is_named(command, remote, noise):
    for number in range(3):
        np.save(f"{number}.npy", noise(30, 30 + number))
    np.save("bad.npy", np.full((30, 30), np.nan))
    np.savetxt("3.csv", noise(70, 30), delimiter=",")  # a format that workers cannot read in parts
    files = "0.npy bad.npy 1.npy 2.npy 3.csv --format npy"
    command(f"{files} {FLAGS} -o local/", status=2)
    printed = command(f"{files} {FLAGS} -o out/ {remote}", status=2)
    assert "bad.npy: image has no good pixels" in printed
    assert "1 of 5 images failed" in printed
    for number in range(4):
        np.testing.assert_array_equal(np.load(f"out/{number}.npy"), np.load(f"local/{number}.npy"))


def test_a_tile_that_a_worker_cannot_read_fails_the_run_by_name(command, remote, noise):
    # Large enough that the sample for the choice leaves out the damaged corner.
    tifffile.imwrite("in.tif", noise(1280, 1280), compression="zlib", tile=(16, 16))
    with tifffile.TiffFile("in.tif") as tiff, Path("in.tif").open("r+b") as file:
        file.seek(tiff.pages[0].dataoffsets[0])
        file.write(b"damage")
    printed = command(f"in.tif {FLAGS} -o out.fits {remote}", status=2)
    assert "tile 1 of 400 [0:64, 0:64]: " in printed
    assert list(Path().iterdir()) == [Path("in.tif")]


def test_the_callers_client_runs_arrays_and_lazy_images(cluster, noise):
    array = pytest.importorskip("dask.array")
    image, keywords = noise(100, 100), {"weight": 0.1, "tile": 50}
    local, before = restore(image, BLUR, **keywords).image, sum(tasks_done(cluster).values())
    with distributed.Client(cluster):
        np.testing.assert_array_equal(restore(image, BLUR, **keywords).image, local)
        assert sum(tasks_done(cluster).values()) >= before + 4
        lazy = restore(array.from_array(image, 30), BLUR, **keywords).image
        np.testing.assert_array_equal(lazy.compute(), local)


def test_a_worker_killed_in_the_middle_loses_nothing(command, cluster, remote, noise):
    np.save("in.npy", noise(500, 500))
    with distributed.Client(cluster, set_as_default=False) as client:
        victim = psutil.Process(min(client.run(os.getpid).values()))

    def kill_after_a_few_tiles():
        deadline = time.monotonic() + 120
        while (done := len(list(Path().glob("out.zarr.partial/resume/*/*.json")))) < 4:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        victim.kill()
        return done

    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill_after_a_few_tiles)
        command(f"in.npy {FLAGS} -o out.zarr {remote}")
    assert killing.result() < 60
    command(f"in.npy {FLAGS} -o local.npy")
    np.testing.assert_array_equal(io.read("out.zarr").data, np.load("local.npy"))


def test_a_scheduler_that_does_not_answer_is_named(command, noise):
    np.save("in.npy", noise(30, 30))
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        printed = command(f"in.npy {FLAGS} -o out.npy --scheduler {address}", status=2)
    assert f"cannot reach a Dask scheduler at {address}" in printed


@pytest.mark.parametrize(
    ("method", "error"),
    [
        ("nthreads", OSError("Timed out trying to connect")),
        ("nthreads", asyncio.CancelledError()),
        ("submit", CancelledError()),
    ],
)
def test_a_lost_scheduler_is_one_line_and_the_tiles_are_kept(
    command, remote, noise, monkeypatch, method, error
):
    real = getattr(distributed.Client, method)

    def failing(*arguments, **keywords):
        if any(Path().glob("out.zarr.partial/resume/*/*.json")):
            raise error
        return real(*arguments, **keywords)

    np.save("in.npy", noise(256, 256))
    monkeypatch.setattr(distributed.Client, method, failing)
    printed = command(f"in.npy {FLAGS} -o out.zarr {remote}", status=1)
    assert "add --resume" in printed
    assert "the connection to the Dask scheduler was lost" in printed

"""A Dask cluster of several processes maps over one image on an HTTP server."""

import os

import pytest
from distributed import Client, LocalCluster

import phfs
from phfs.filesystem import PhfsFileSystem

WORKERS = 3


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=2,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard, the scheduler has an HTTP port, which would be open on every interface.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("dask")),
    )
    with cluster, Client(cluster) as client:
        client.wait_for_workers(WORKERS, timeout=120)
        yield client


def spread(client, read, shares):
    """Reads the shares on all of the workers, and returns their files."""
    workers = list(client.nthreads())
    futures = [
        client.submit(lambda share: (os.getpid(), list(read(share))), share, workers=workers[n % WORKERS], pure=False)
        for n, share in enumerate(shares)
    ]
    results = [future.result(timeout=120) for future in futures]
    assert len({pid for pid, _ in results} - {os.getpid()}) == WORKERS
    return sorted(pair for _, pairs in results for pair in pairs)


def test_dataset(client, server, files):
    data = phfs.Dataset(server, root="train")
    shares = [range(first, len(data), 8) for first in range(8)]
    assert spread(client, data.__getitems__, shares) == sorted(files.items())


def test_stream(client, server, files):
    streams = [phfs.Stream(server, root="train", seed=1, rank=rank, world_size=8) for rank in range(8)]
    assert spread(client, iter, streams) == sorted(files.items())


def test_filesystem(client, server, files):
    filesystem = PhfsFileSystem(server)
    shares = [f"train/{n}/*" for n in range(7)]
    assert spread(client, lambda pattern: filesystem.cat(pattern).items(), shares) == sorted(files.items())

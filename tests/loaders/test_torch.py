"""Dataset and Stream in a real DataLoader."""

import subprocess
import sys

import pytest
from torch.utils.data import DataLoader, DistributedSampler

import phfs

pytestmark = pytest.mark.filterwarnings("ignore:This DataLoader will create", "ignore:.*use of fork")
STARTS = [None, "fork", "spawn"]


def loader(data, start, **options):
    if start:
        options |= {"num_workers": 3 if start == "fork" else 2, "multiprocessing_context": start, "timeout": 120}
    return DataLoader(data, batch_size=32, **options)


def epoch(batches):
    return [pair for paths, contents in batches for pair in zip(paths, contents, strict=True)]


def test_importing_phfs_leaves_torch_alone():
    subprocess.run([sys.executable, "-c", "import sys, phfs; assert 'torch' not in sys.modules"], check=True)


@pytest.mark.parametrize("start", STARTS)
def test_dataset_gives_each_file_once(packed, files, start):
    data = phfs.Dataset(packed, root="train")
    assert data[0] in files.items()  # the workers inherit an image that is in use
    batches = loader(data, start, shuffle=True, persistent_workers=bool(start))
    first, second = epoch(batches), epoch(batches)
    assert sorted(first) == sorted(second) == sorted(files.items())
    assert first != second


def test_distributed_sampler_splits_a_dataset(packed, files):
    data = phfs.Dataset(packed, root="train")
    samplers = [DistributedSampler(data, num_replicas=3, rank=rank, seed=1) for rank in range(3)]
    shares = [epoch(loader(data, "fork", sampler=sampler)) for sampler in samplers]
    assert shares == [[data[index] for index in sampler] for sampler in samplers]
    assert dict(sum(shares, [])) == files


@pytest.mark.parametrize("start", STARTS)
def test_stream_splits_itself_among_workers(packed, files, start):
    assert sorted(epoch(loader(phfs.Stream(packed, root="train", seed=1), start))) == sorted(files.items())


def test_stream_splits_among_ranks_and_workers(packed, files):
    streams = [phfs.Stream(packed, root="train", seed=1, rank=rank, world_size=2) for rank in range(2)]
    shares = [epoch(loader(stream, "fork")) for stream in streams]
    assert sorted(sum(shares, [])) == sorted(files.items())
    assert [sorted(share) for share in shares] == [sorted(stream) for stream in streams]


def test_stream_resumes_among_workers(packed):
    whole = list(phfs.Stream(packed, root="train", seed=1))
    rest = epoch(loader(phfs.Stream(packed, root="train", seed=1, start=500), "fork"))
    assert sorted(rest) == sorted(whole[500:])


@pytest.mark.parametrize("kind", [phfs.Dataset, phfs.Stream])
def test_forked_workers_read_over_http(server, files, kind):
    data = kind(server, root="train")
    assert next(iter(data)) in files.items()  # the parent has connections open
    assert sorted(epoch(loader(data, "fork"))) == sorted(files.items())

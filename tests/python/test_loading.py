"""Dataset and Stream."""

import itertools
import pickle
import subprocess
import sys
import threading
import tracemalloc
import types

import pytest

import phfs


class Lengths(phfs.Dataset):
    def __init__(self, image, extra):
        super().__init__(image, root="odd")
        self.extra = extra

    def __getitem__(self, index):
        return len(super().__getitem__(index)[1]) + self.extra


def test_iterating_holds_few_large_files_at_once(tmp_path):
    phfs.create(tmp_path / "large.phfs", ((str(n), bytes([n]) * (6 << 20)) for n in range(12)), compress="zstd")
    with phfs.Dataset(tmp_path / "large.phfs") as data:
        tracemalloc.start()
        found = [contents[-1] for _, contents in data]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert sorted(found) == list(range(12)) and peak < 40 << 20


def test_dataset(packed, files):
    with phfs.Dataset(packed) as data:
        items = [data[index] for index in range(len(data))]
        assert sorted(items) == sorted(files.items())
        assert list(data) == items and data[-1] == items[-1] and data[90:3:-7] == items[90:3:-7]
        assert data.__getitems__([5, -2, 5]) == [items[5], items[-2], items[5]]
        assert data.paths(range(9)) == [path for path, _ in items[:9]]
        for error, index in (IndexError, len(data)), (IndexError, -len(data) - 1), (IndexError, 2**70), (TypeError, ""):
            with pytest.raises(error):
                data[index]
            with pytest.raises(error):
                data.__getitems__([0, index])


@pytest.mark.parametrize("kind", [phfs.Dataset, phfs.Stream])
def test_root(kind, image, files, small):
    for root in "train", "/train/", b"train":
        with kind(image, root=root) as data:
            assert sorted(data) == sorted(pair for pair in files.items() if pair[0].startswith("train/"))
    assert not image.closed
    with pytest.raises(phfs.MissingFileError, match="nothing"):
        kind(small, root="nothing")
    with pytest.raises(NotADirectoryError) as kept:
        kind(small, root="a")
    with phfs.open(small, "r+") as writable, pytest.raises(ValueError, match="writable"):
        kind(writable)
    assert kept.value.filename == "a"


def test_subclass_is_not_bypassed(packed):
    data = pickle.loads(pickle.dumps(Lengths(packed, 100)))
    assert sorted(data) == sorted(data.__getitems__([0, 1])) == [106, 109]


def test_stream_order(image, files):
    stream = phfs.Stream(image, seed=1)
    first = list(stream)
    assert len(stream) == len(first) and sorted(first) == sorted(files.items()) and list(stream) == first
    assert len({path.rpartition("/")[0] for path, _ in first[:100]}) >= 8
    for stream.seed in 2, -1, 2**70:
        assert list(stream)[:100] != first[:100]


def test_ranks_and_start(image, files):
    ranks = [list(phfs.Stream(image, seed=3, rank=rank, world_size=7)) for rank in range(7)]
    assert sorted(sum(ranks, [])) == sorted(files.items())
    assert max(map(len, ranks)) - min(map(len, ranks)) <= 1
    for start in 1, 500, len(ranks[2]), 10**9:
        rest = phfs.Stream(image, seed=3, rank=2, world_size=7, start=start)
        assert list(rest) == ranks[2][start:] and len(rest) == len(ranks[2][start:])


@pytest.mark.parametrize("options", [{"rank": 1}, {"rank": -1}, {"world_size": 0}, {"start": -1}])
def test_stream_refuses(packed, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        phfs.Stream(packed, **options)


def test_workers_share_a_rank(image, monkeypatch):
    stream = phfs.Stream(image, rank=1, world_size=2, start=10)
    whole, shares = list(stream), []
    loaders = types.SimpleNamespace(IterableDataset=type("IterableDataset", (), {}))
    monkeypatch.setitem(sys.modules, "torch.utils.data", loaders)
    for worker in range(3):
        loaders.get_worker_info = lambda: types.SimpleNamespace(id=worker, num_workers=3)
        shares.append(list(pickle.loads(pickle.dumps(stream))))
    assert [pair for turn in itertools.zip_longest(*shares) for pair in turn if pair] == whole
    assert isinstance(stream, loaders.IterableDataset) and isinstance(stream, phfs.Stream)


def test_leaving_a_stream_ends_its_thread(small):
    for _ in phfs.Stream(small):
        break
    for thread in threading.enumerate():
        if thread.name == "phfs read-ahead":
            thread.join(30)
            assert not thread.is_alive()
    phfs.open(small, "r+").close()


def test_closing_ends_a_pass(packed):
    with phfs.Stream(packed) as stream:
        files = iter(stream)
        next(files)
    with pytest.raises(ValueError, match="closed"):
        list(files)


def test_exit_in_the_middle_of_a_pass(packed):
    script = "import phfs, sys; files = iter(phfs.Stream(sys.argv[1])); next(files); print('torch' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, packed], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"False\n", b"")

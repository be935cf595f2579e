"""One shuffled pass over the files of an image."""

from __future__ import annotations

import functools
import operator
import os
import queue
import sys
import threading
from collections.abc import Iterator
from typing import Any, TypeVar

from . import _native
from ._dataset import Dataset
from ._image import Image
from ._names import AnyPath

_Self = TypeVar("_Self", bound="Stream")
_Batch = tuple[list[tuple[str, bytes]], BaseException | None]
_BATCHES_AHEAD = 4


class _ReadAhead:
    """A thread that reads the batches of a pass, a few before they are needed."""

    def __init__(self, source: _native.Pass) -> None:
        self._source = source
        self._process = os.getpid()
        self._batches: queue.SimpleQueue[_Batch] = queue.SimpleQueue()
        self._permits: queue.SimpleQueue[None] = queue.SimpleQueue()
        for _ in range(_BATCHES_AHEAD):
            self._permits.put(None)
        threading.Thread(target=self._run, name="phfs read-ahead", daemon=True).start()

    def _run(self) -> None:
        while True:
            self._permits.get()
            batch: _Batch
            try:
                batch = self._source.read()
            except BaseException as failure:
                batch = [], failure
            self._batches.put(batch)
            if not batch[0] or batch[1] is not None:
                return

    def is_inherited(self) -> bool:
        return self._process != os.getpid()

    def take(self) -> _Batch:
        batch = self._batches.get()
        self._permits.put(None)
        return batch

    def stop(self) -> None:
        if not self.is_inherited():
            self._source.close()
            self._permits.put(None)


def _worker_and_workers() -> tuple[int, int]:
    loaders = sys.modules.get("torch.utils.data")
    worker = loaders.get_worker_info() if loaders is not None else None
    return (worker.id, worker.num_workers) if worker is not None else (0, 1)


@functools.cache
def _mix(kind: type, iterable_dataset: type) -> type:
    return kind if issubclass(kind, iterable_dataset) else type(kind.__name__, (kind, iterable_dataset), {})


def _blank(kind: type[Stream]) -> Stream:
    return kind.__new__(kind)


class Stream:
    """One shuffled pass over the regular files in and below `root`, as pairs of path and contents.

    The ranks together give each file exactly once. `start` leaves out this rank's first files, without reading
    them. In a DataLoader, the workers share the rank's files. Each iteration begins again, with the values that
    the attributes `seed`, `rank`, `world_size` and `start` have then.
    """

    __module__ = "phfs"

    def __init__(self, image: AnyPath | Image, root: AnyPath | None = "", *, seed: int = 0, rank: int = 0,
                 world_size: int = 1, start: int = 0) -> None:
        self.seed = seed
        self.rank = rank
        self.world_size = world_size
        self.start = start
        self._check()
        self._dataset = Dataset(image, root)

    def _check(self) -> None:
        operator.index(self.seed)
        if not 0 <= operator.index(self.rank) < operator.index(self.world_size):
            raise ValueError(f"rank must be at least 0 and below world_size, but they are {self.rank} and "
                             f"{self.world_size}")
        if operator.index(self.start) < 0:
            raise ValueError(f"start is a number of files, so it cannot be {self.start}")

    def _arguments(self) -> tuple[int, int, int, int]:
        self._check()
        return operator.index(self.seed) % 2**64, self.start, self.rank, self.world_size

    # A DataLoader asks isinstance(), which consults this. So torch need not be imported to derive from its class.
    @property  # type: ignore[misc]
    def __class__(self) -> type:
        iterable_dataset = getattr(sys.modules.get("torch.utils.data"), "IterableDataset", None)
        kind: type = type(self)
        return kind if iterable_dataset is None else _mix(kind, iterable_dataset)

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (type(self),), self.__getstate__() if hasattr(self, "__getstate__") else vars(self)

    def __repr__(self) -> str:
        return (f"<phfs.Stream of {self._dataset!r}, seed {self.seed}, rank {self.rank} of {self.world_size}, "
                f"start {self.start}>")

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Also closes the image, unless it was given open."""
        self._dataset.close()

    def __len__(self) -> int:
        """The number of files that this rank gives from `start` on, over all of its workers."""
        return _native.Pass(self._dataset, *self._arguments(), 0, 1).remaining()

    def __iter__(self) -> Iterator[tuple[str, bytes]]:
        self._dataset._connect()
        return self._files(*self._arguments(), *_worker_and_workers())

    def _files(self, seed: int, start: int, rank: int, world_size: int, worker: int,
               workers: int) -> Iterator[tuple[str, bytes]]:
        # This repeats only in the child of a fork(), which has lost the thread.
        while True:
            reader = _ReadAhead(_native.Pass(self._dataset, seed, start, rank, world_size, worker, workers))
            try:
                while not reader.is_inherited():
                    self._dataset._check_open()
                    files, failure = reader.take()
                    yield from files
                    if failure is not None:
                        raise failure
                    if not files:
                        return
                    start += len(files) * workers
            finally:
                reader.stop()

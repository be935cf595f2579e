"""Times one work on one store, and prints a line of JSON for each run.

    loader.py WORK PEER PLACE COUNT FILE_BYTES [NUMBER]...

The works are the methods that WORKS lists, and the numbers are their arguments. The first number in the file
$BENCH_COUNTERS is the count of reads so far.
"""

import contextlib
import itertools
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stores import STORES, Corpus, Reader, Store

BATCH = 256
VERIFIED_EVERY = 97


def reads() -> int:
    counters = os.environ.get("BENCH_COUNTERS")
    return int(Path(counters).read_text().split()[0]) if counters else 0


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


@contextlib.contextmanager
def timed(files: int) -> Iterator[None]:
    before, start = reads(), time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    print(json.dumps({"us": seconds / files * 1e6, "per_s": files / seconds, "reads": (reads() - before) / files}))


@dataclass
class Loader:
    store: Store
    corpus: Corpus

    def create(self) -> None:
        self.store.create(self.corpus)

    def cold(self, how: Callable[[Reader, Sequence[Any]], list[bytes]], wanted: int, seed: int) -> None:
        reader, paths = self.store.reader(), self.corpus.sample(wanted, seed)
        keys = list(map(reader.key, paths))
        with timed(wanted):
            contents = how(reader, keys)
        self.corpus.verify(paths, contents)

    def in_turn(self, wanted: int, seed: int) -> None:
        self.cold(Reader.in_turn, wanted, seed)

    def at_once(self, wanted: int, seed: int) -> None:
        self.cold(Reader.at_once, wanted, seed)

    def cached(self, wanted: int, seed: int, runs: int) -> None:
        """Each run prints two lines: for single reads, and for batches."""
        reader, paths = self.store.reader(), self.corpus.sample(wanted, seed)
        keys = list(map(reader.key, paths))
        self.corpus.verify(paths, reader.at_once(keys))
        self.corpus.verify(paths, reader.in_turn(keys))
        read, read_many = reader.read, reader.read_many or reader.in_turn
        for _ in range(runs):
            with timed(wanted):
                for key in keys:
                    read(key)
            with timed(wanted):
                for at in range(0, wanted, BATCH):
                    read_many(keys[at:at + BATCH])

    def stream(self, seed: int) -> None:
        with timed(self.corpus.count):
            kept = list(itertools.islice(enumerate(self.store.stream(seed)), 0, None, VERIFIED_EVERY))
        if [number for number, _ in kept] != list(range(0, self.corpus.count, VERIFIED_EVERY)):
            raise SystemExit("the stream has the wrong length")
        self.corpus.verify([path for _, (path, _) in kept], [contents for _, (_, contents) in kept])

    def index(self) -> None:
        """Opens a data set, asks for its length, and takes one item."""
        before, start = resident_bytes(), time.perf_counter()
        index = self.store.index()
        if len(index) != self.corpus.count or not index[len(index) // 2]:
            raise SystemExit("the data set has the wrong length")
        milliseconds = (time.perf_counter() - start) * 1e3
        memory = (resident_bytes() - before) / len(index)
        print(json.dumps({"files": len(index), "ms": milliseconds, "ram_per_file": memory}))


WORKS: list[Callable[..., None]] = [
    Loader.create, Loader.in_turn, Loader.at_once, Loader.cached, Loader.stream, Loader.index
]

if __name__ == "__main__":
    name, peer, place = sys.argv[1:4]
    count, file_bytes, *numbers = map(int, sys.argv[4:])
    work = {work.__name__: work for work in WORKS}[name]
    work(Loader(STORES[peer](place), Corpus(count, file_bytes)), *numbers)

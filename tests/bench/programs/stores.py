"""One set of files in each of the forms that people read from Python."""

import importlib
import io
import itertools
import os
import random
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

THREADS = 16
SHARD_FILES = 10_000
STARTS = 1_000_003  # a prime
Pair = tuple[str, bytes]


class Corpus:
    """Names like those of corpus.h. Contents are slices of noise, which cost next to nothing to make."""

    def __init__(self, count: int, file_bytes: int) -> None:
        self.count = count
        self.file_bytes = file_bytes
        self.noise = random.Random(0).randbytes(STARTS + file_bytes)

    def pair(self, index: int) -> Pair:
        start = index % STARTS
        return f"files/{index * 0x9E3779B97F4B % (1 << 48):012x}{index:08x}", self.noise[start:start + self.file_bytes]

    def pairs(self) -> Iterator[Pair]:
        return map(self.pair, range(self.count))

    def sample(self, wanted: int, seed: int) -> list[str]:
        return [self.pair(index)[0] for index in random.Random(seed).sample(range(self.count), wanted)]

    def verify(self, paths: Sequence[str], contents: Sequence[bytes]) -> None:
        for pair in zip(paths, contents, strict=True):
            if pair != self.pair(int(pair[0][-8:], 16)):
                raise SystemExit(f"{pair[0]} does not read back as it was written")


@dataclass
class Reader:
    """An open store. `key` turns a path into what the reads take, outside the timed work."""

    read: Callable[[Any], bytes]
    key: Callable[[str], Any] = str
    read_many: Callable[[Sequence[Any]], list[bytes]] | None = None

    def in_turn(self, keys: Sequence[Any]) -> list[bytes]:
        return list(map(self.read, keys))

    def at_once(self, keys: Sequence[Any]) -> list[bytes]:
        if self.read_many:
            return self.read_many(keys)
        share = len(keys) // THREADS + 1
        with ThreadPoolExecutor(THREADS) as pool:
            shares = pool.map(self.in_turn, (keys[at:at + share] for at in range(0, len(keys), share)))
            return list(itertools.chain.from_iterable(shares))


class Store:
    """A form of the corpus, at `place`. Each peer has the methods that the benchmark asks of it."""

    def __init__(self, place: str) -> None:
        self.place = place

    def create(self, corpus: Corpus) -> None:
        raise NotImplementedError

    def reader(self) -> Reader:
        raise NotImplementedError

    def index(self) -> Sequence[object]:
        """What a data set needs in order to find the n-th file."""
        raise NotImplementedError

    def stream(self, seed: int) -> Iterator[Pair]:
        raise NotImplementedError


class Phfs(Store):
    def __init__(self, place: str) -> None:
        super().__init__(place)
        self.phfs = importlib.import_module("phfs")

    def create(self, corpus: Corpus) -> None:
        self.phfs.create(self.place, corpus.pairs())

    def reader(self) -> Reader:
        image = self.phfs.open(self.place)
        return Reader(image.__getitem__, read_many=image.read_many)

    def index(self) -> Sequence[object]:
        dataset: Sequence[object] = self.phfs.Dataset(self.place)
        return dataset

    def stream(self, seed: int) -> Iterator[Pair]:
        return iter(self.phfs.Stream(self.place, seed=seed))


class Lmdb(Store):
    def __init__(self, place: str) -> None:
        super().__init__(place)
        self.lmdb = importlib.import_module("lmdb")

    def create(self, corpus: Corpus) -> None:
        with self.lmdb.open(self.place, subdir=False, map_size=1 << 40) as environment:
            with environment.begin(write=True) as transaction:
                for path, contents in corpus.pairs():
                    transaction.put(path.encode(), contents)

    def begin(self, readahead: bool) -> Any:
        return self.lmdb.open(self.place, subdir=False, readonly=True, lock=False, readahead=readahead).begin()

    def reader(self) -> Reader:
        return Reader(self.begin(readahead=False).get, key=str.encode)

    def index(self) -> Sequence[object]:
        return list(self.begin(readahead=True).cursor().iternext(values=False))


class Files(Store):
    def create(self, corpus: Corpus) -> None:
        os.makedirs(f"{self.place}/files")
        for path, contents in corpus.pairs():
            with open(f"{self.place}/{path}", "wb", buffering=0) as file:
                file.write(contents)

    def reader(self) -> Reader:
        def read(path: str) -> bytes:
            with open(path, "rb", buffering=0) as file:
                return file.read()

        return Reader(read, key=lambda path: f"{self.place}/{path}")

    def index(self) -> Sequence[object]:
        return os.listdir(f"{self.place}/files")


class Zip(Store):
    def create(self, corpus: Corpus) -> None:
        with zipfile.ZipFile(self.place, "w") as archive:
            for path, contents in corpus.pairs():
                archive.writestr(zipfile.ZipInfo(path), contents)

    def reader(self) -> Reader:
        return Reader(zipfile.ZipFile(self.place).read)

    def index(self) -> Sequence[object]:
        return zipfile.ZipFile(self.place).infolist()


class TarShards(Store):
    def create(self, corpus: Corpus) -> None:
        os.mkdir(self.place)
        pairs = corpus.pairs()
        for first in range(0, corpus.count, SHARD_FILES):
            with tarfile.open(f"{self.place}/{first:012}.tar", "w", format=tarfile.USTAR_FORMAT) as shard:
                for path, contents in itertools.islice(pairs, SHARD_FILES):
                    member = tarfile.TarInfo(path)
                    member.size = len(contents)
                    shard.addfile(member, io.BytesIO(contents))

    def stream(self, seed: int) -> Iterator[Pair]:
        for path in sorted(Path(self.place).iterdir()):
            with tarfile.open(path, "r:") as shard:
                for member in shard:
                    if file := shard.extractfile(member):
                        yield member.name, file.read()


STORES: dict[str, type[Store]] = {"phfs": Phfs, "lmdb": Lmdb, "ext4": Files, "zipfile": Zip, "tar": TarShards}

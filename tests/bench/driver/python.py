"""The part that reads from Python, with no mount of phfs. Each store lives in an ext4 on a loop device of its own."""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import images
from bench import FILE_BYTES, Bench, say
from mounts import Mount, attached, mounted
from processes import Command, Figures, figures_of, measure, run, started, wait_until

ARCHIVES = ("zipfile", "tar")
BY_PATH = ("phfs", "lmdb", "ext4", "zipfile")
SIZES = {"200 B": FILE_BYTES, "16 KB": 16_000}
REQUEST_MILLISECONDS = 20
PROGRAMS = Path(__file__).resolve().parents[1] / "programs"
# Debian's modules belong to the system's Python.
INTERPRETER = "/usr/bin/python3" if Path("/etc/debian_version").exists() else sys.executable


def interpreter(build: Path) -> Command:
    return ["env", f"PYTHONPATH={build / 'contrib/python'}", "no_proxy=*", INTERPRETER, "-B"]


@contextlib.contextmanager
def served(bench: Bench, image: Path, milliseconds: int) -> Iterator[tuple[str, Path]]:
    """Gives the image's URL on loopback, and a file that starts with the count of requests."""
    counter = bench.scratch / "requests"
    counter.write_text("")
    with started([INTERPRETER, PROGRAMS / "distant.py", image, milliseconds, counter]):
        wait_until(lambda: bool(counter.read_text()), "the HTTP server")
        yield f"http://127.0.0.1:{counter.read_text().split()[1]}/data", counter


@dataclass
class Files:
    """The files of one size, and the works on them."""

    bench: Bench
    label: str

    @property
    def size(self) -> int:
        return SIZES[self.label]

    def count(self, peer: str = "phfs") -> int:
        """Tar shards are only read in order, at a steady pace, so a tenth of the files tells as much."""
        count = self.bench.files if self.size == FILE_BYTES else self.bench.files // 20
        return count // 10 if peer == "tar" else count

    @property
    def probes(self) -> int:
        return min(self.bench.probes * 2, self.count() // 10)

    def loader(self, work: str, peer: str, place: Path | str, *numbers: int, count: int = 0) -> Command:
        program = [*interpreter(self.bench.build), PROGRAMS / "loader.py"]
        return [*program, work, peer, place, count or self.count(peer), self.size, *numbers]

    def record(self, work: str, peer: str, figures: Figures) -> None:
        self.bench.record(f"{work}, {self.label}", peer, figures)

    def store(self, peer: str) -> Path:
        count = self.count(peer)
        image = images.place(self.bench, peer, f"python-{count}-{self.size}")
        if not image.exists():
            say(f"making {count:,} files of {self.label} for {peer}")
            inodes = count if peer == "ext4" else 0
            room = count * (self.size * 3 // 2 + 1024) + inodes * 5000 + (64 << 20)
            fresh = images.blank(self.bench, "ext4", self.bench.scratch / "store", room, inodes)
            with mounted(self.bench, "ext4", fresh, "rw") as mount:
                run(self.loader("create", peer, mount.path / "data"))
            fresh.replace(image)
        return image

    @contextlib.contextmanager
    def opened(self, peer: str, cached: bool = False) -> Iterator[Mount]:
        with mounted(self.bench, "ext4", self.store(peer)) as mount:
            if cached and peer != "ext4":  # in one sweep, rather than a read for each file
                run(["cksum", mount.path / "data"])
            yield mount

    def use(self, work: str, peer: str, *numbers: int) -> list[Figures]:
        with self.opened(peer, cached=work == "cached") as mount:
            output = run(mount.counting(self.loader(work, peer, mount.path / "data", *numbers)))
        return [figures_of(line) for line in output.splitlines()]

    def cold(self) -> None:
        for peer, seed in self.bench.turns(BY_PATH, self.bench.runs):
            self.record("cold read_many", peer, *self.use("at_once", peer, self.probes, seed))
            if peer != "zipfile":  # which takes seconds to open, and reads in turn in any case
                self.record("cold read", peer, *self.use("in_turn", peer, self.probes // 2, seed))
        for peer, seed in self.bench.turns(("phfs", "tar"), self.bench.slow_runs):
            self.record("cold stream", peer, *self.use("stream", peer, seed))

    def cached(self) -> None:
        for peer, seed in self.bench.turns(BY_PATH, 1):
            wanted = self.count() // (5 if peer in ("phfs", "lmdb") else 50)
            runs = self.use("cached", peer, wanted, seed, self.bench.runs)
            for single, batches in zip(runs[::2], runs[1::2]):
                self.record("cached read", peer, single)
                self.record("cached batches", peer, batches)

    def over_http(self) -> None:
        for peer, seed in self.bench.turns(["phfs"], self.bench.runs):
            with self.opened(peer, cached=True) as mount:
                with served(self.bench, mount.path / "data", REQUEST_MILLISECONDS) as (url, counter):
                    command = self.loader("at_once", peer, url, self.probes, seed)
                    figures = figures_of(run(["env", f"BENCH_COUNTERS={counter}", *command]))
            self.record("read_many over HTTP", peer, figures)

    def datasets(self) -> None:
        for peer, _ in self.bench.turns(BY_PATH, 1):
            self.record("open a data set", peer, *self.use("index", peer))

    def large_dataset(self) -> None:
        count = self.bench.files * 10
        for peer, _ in self.bench.turns(["phfs"], self.bench.runs):
            with attached(images.streamed(self.bench, count)) as loop:
                figures = figures_of(run(self.loader("index", peer, loop.path, count=count)))
            self.record("open a data set at 10x", peer, figures)

    def create(self) -> None:
        image = self.bench.scratch / "image"
        for peer, _ in self.bench.turns(("phfs", "lmdb"), self.bench.slow_runs):
            figures = measure(self.loader("create", peer, image))[1]
            figures["s"] += measure(["sync", image])[1]["s"]
            run(self.loader("in_turn", peer, image, self.probes, self.bench.seed))  # verifies a sample
            self.record("create", peer, figures)
            if peer == "phfs":
                tar = images.stream(self.bench, self.count(), self.size)
                self.record("create", "mkfs", images.load(self.bench, peer, image, tar))
            image.unlink()


def python(bench: Bench) -> None:
    for label in SIZES:
        files = Files(bench, label)
        files.cold()
        files.cached()
        files.over_http()
        files.datasets()
        if files.size == FILE_BYTES:
            files.large_dataset()
        files.create()

"""The part that compresses real files: the sizes of the images, and what reading from them costs."""

import json
import os
import random
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import images
import samples
from bench import Bench, say
from mounts import attached, mounted
from processes import Command, Failure, Figures, figures_of, measure, run
from python import PROGRAMS, interpreter, served

PEERS = ("squashfs", "zip")  # that no other part has
PACKERS = ("phfs", "erofs", *PEERS)
PLAIN = "phfs, plain"
COMPRESS = ("--compress", "zstd")
MB = 10**6
BLOCK = 4096
ENTRY_BYTES = 2000  # a file of this size fits its entry even when it is not compressed
MOUNTS_IN_A_RUN = 5  # a small image is soon cached, so each mount gets few reads


def pack(bench: Bench, peer: str, tree: Path, image: Path) -> Figures:
    """Times the making of a compressed image, until it is on the disk."""
    if peer in images.LOADED:
        return images.load(bench, peer, image, tree, COMPRESS if peer == "phfs" else ["-zlz4hc"])
    image.unlink(missing_ok=True)
    commands: dict[str, Command] = {
        "squashfs": ["mksquashfs", tree, image, "-comp", "zstd", "-quiet", "-no-progress"],
        "zip": ["env", "--chdir", tree, "zip", "--quiet", "--recurse-paths", "--symlinks", image, "."],
    }
    figures = measure(commands[peer])[1]
    os.truncate(image, -(-image.stat().st_size // BLOCK) * BLOCK)  # a loop device has only whole blocks
    figures["s"] += measure(["sync", image])[1]["s"]
    return figures


@dataclass
class Tree:
    bench: Bench
    label: str
    root: Path

    def __post_init__(self) -> None:
        self.digest = images.tar_digest(self.bench, self.root)
        lines = run(["find", self.root, "-type", "f", "-printf", r"%s %P\0"]).split("\0")[:-1]
        self.sizes = {path: int(size) for size, path in (line.split(" ", 1) for line in sorted(lines))}

    def image(self, peer: str) -> Path:
        image = images.place(self.bench, peer, f"size-{self.digest.strip()}")
        if not image.exists():
            say(f"compressing {self.label} for {peer}")
            fresh = self.bench.scratch / f"fresh.{peer}"
            pack(self.bench, peer, self.root, fresh)
            if peer != "zip":  # of which the files that are timed are verified
                with mounted(self.bench, peer, fresh) as mount:
                    if images.tar_digest(self.bench, mount.path) != self.digest:
                        raise Failure(f"{peer}'s image differs from {self.root}")
            fresh.replace(image)
        return image

    def compare_sizes(self) -> dict[str, float]:
        """Returns each image's size, and that of the contents, in MB."""
        sizes = {"contents": sum(self.sizes.values()) / MB}
        self.bench.record(self.label, "contents", {"files": len(self.sizes), "mb": sizes["contents"]})
        for peer in self.bench.chosen(PACKERS):
            sizes[peer] = self.image(peer).stat().st_size / MB
            figures = {"mb": sizes[peer], "of_contents": sizes[peer] / sizes["contents"]}
            if peer == "phfs":
                info = json.loads(run([self.bench.phfs, "info", "--json", "--sizes", self.image(peer)]))
                figures["one_read"] = 100 * info["one_read_files"] / info["regular_files"]
            self.bench.record(self.label, peer, figures)
        return sizes

    def sample(self, paths: Sequence[str], seed: int) -> list[str]:
        return random.Random(seed).sample(paths, max(1, min(self.bench.probes, len(paths)) // 10))

    def reading(self, how: str, place: Path, paths: Sequence[str]) -> Command:
        return [*interpreter(self.bench.build), PROGRAMS / "texts.py", how, place, self.root, *paths]

    def read_cold(self, peer: str, image: Path, paths: Sequence[str]) -> Figures:
        if peer == "zip":
            with attached(image) as loop:
                command = self.reading("zip", loop.path, paths)
                return figures_of(run(["env", f"BENCH_COUNTERS={loop.counters}", *command]))
        with mounted(self.bench, peer, image, "rw") as mount:
            return figures_of(run(mount.counting(self.reading("mount", mount.path, paths))))

    def compare_reads(self) -> None:
        paths = [path for path in self.sizes if path.isascii()]  # zipfile guesses the encoding of the others
        for peer, seed in self.bench.turns(PACKERS, self.bench.runs):
            figures = self.read_cold(peer, self.image(peer), self.sample(paths, seed))
            self.bench.record(f"cold read, {self.label}", peer, figures)

    def compare_making(self) -> None:
        for peer, _ in self.bench.turns(("phfs", "squashfs"), self.bench.slow_runs):
            self.bench.record("mkfs", peer, pack(self.bench, peer, self.root, self.bench.scratch / "image"))

    def requests(self, image: Path, path: str) -> int:
        with served(self.bench, image, 0) as (url, counter):
            run(["env", "no_proxy=*", self.bench.phfs, "cat", url, path])
            return int(counter.read_text().split()[0])

    def compare_entries(self) -> None:
        """What compression adds to reading a file that is in its entry either way."""
        bench = self.bench
        both = {"phfs": self.image("phfs"), PLAIN: bench.scratch / "plain"}
        bench.record("mkfs", PLAIN, images.load(bench, "phfs", both[PLAIN], self.root))
        small = [path for path, size in self.sizes.items() if size <= ENTRY_BYTES]
        for turn in range(bench.runs * min(bench.runs, MOUNTS_IN_A_RUN)):
            paths = self.sample(small, bench.seed + turn)
            cached = {}
            for name in sorted(both, reverse=turn % 2 == 1):
                bench.record("cold cat from the entry", name, self.read_cold("phfs", both[name], paths))
                cached[name] = figures_of(run(self.reading("cached", both[name], paths)))["us"]
            bench.record("cached read from the entry", PLAIN, {"us": cached[PLAIN]})
            more = cached["phfs"] - cached[PLAIN]
            bench.record("cached read from the entry", "phfs", {"us": cached["phfs"], "more_us": more})
        plain, packed = (self.requests(both[name], small[0]) for name in (PLAIN, "phfs"))
        bench.record("open and cat over HTTP", PLAIN, {"all_reads": plain})
        bench.record("open and cat over HTTP", "phfs", {"all_reads": packed, "more_reads": packed - plain})


def gathered(bench: Bench, label: str) -> Tree | None:
    """None if the host has no such files."""
    root = bench.images / f"{label}-{bench.files}"
    if not root.exists():
        fresh = bench.scratch / "set"
        if samples.write(samples.SETS[label](), fresh, bench.files // 10) == 0:
            say(f"this host has no {label}")
            shutil.rmtree(fresh)
            return None
        fresh.replace(root)
    return Tree(bench, label, root)


def size(bench: Bench) -> None:
    tiny = bench.files < 10_000
    for label in [samples.RECORDS] if tiny else samples.SETS:
        if (tree := gathered(bench, label)) is None:
            continue
        sizes = tree.compare_sizes()
        tree.compare_reads()
        if "phfs" in sizes:  # each set is a run, and the targets take the worst
            others = sizes.keys() & {"contents", "zip", "erofs"}
            bench.record("text sets", "phfs", {f"of_{other}": sizes["phfs"] / sizes[other] for other in others})
        if label == samples.RECORDS:
            tree.compare_making()
            if "phfs" in sizes:
                tree.compare_entries()
    tree = Tree(bench, "the tree", bench.tree)
    tree.compare_sizes()
    tree.compare_reads()

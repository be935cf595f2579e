"""The sets of files that are read through mounts, and their images. Each image is made once, and shared."""

import contextlib
import os
import random
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import images
from bench import FILE_BYTES, Bench, say
from mounts import IN_KERNEL, Mount, mount_point, mounted
from processes import MIB, Command, Failure, Figures, figures_of, piped, run, started

PEERS = ("phfs", *IN_KERNEL, "squashfuse")
PACKED = (*images.LOADED, "squashfs")  # made by mkfs from a tree; the others are filled through a mount
SIZES = {"200 B": FILE_BYTES, "16 KB": 16_000, "110 KB": 110_000}
TREE = "the tree"
BLOCK = 4096
HTREE_NAMES = 5_000_000  # ext4 needs `large_dir` for many more than this in one directory
Job = Generator[None, None, None]  # starts its work, yields, and then finishes it


class FileSet(ABC):
    bench: Bench
    label: str
    count: int  # of regular files

    @abstractmethod
    def key(self) -> str:
        """Names the contents, so that a kept image is not taken for that of another set."""

    @abstractmethod
    def blank(self, peer: str, image: Path) -> Path:
        """An empty filesystem with room for the set."""

    @abstractmethod
    def source(self) -> AbstractContextManager[Path]:
        """A tree for mkfs."""

    @abstractmethod
    def filling(self, top: Path) -> Command:
        """The command that puts the set into an empty mount."""

    @abstractmethod
    def root(self, peer: str, top: Path) -> Path:
        """The set's directory in a mount."""

    @abstractmethod
    def tar(self, root: Path) -> Command:
        """Writes the set at `root` as a stream with the digest `self.digest`."""

    @property
    @abstractmethod
    def digest(self) -> str:
        """What `archive digest` prints for a faithful copy."""

    @abstractmethod
    def cat(self, peer: str, mount: Mount, probes: int, seed: int, skipped: int = 0, threads: int = 1) -> Figures:
        """Reads and verifies random files. A seed gives one order of all files, and this is a stretch of it."""

    def images(self, peers: Sequence[str]) -> dict[str, Path]:
        """Makes those that are missing all at once, since that is not timed. A peer that fails is left out."""
        makers = {peer: "squashfs" if peer == "squashfuse" else peer for peer in self.bench.chosen(peers)}
        places = {maker: images.place(self.bench, maker, self.key()) for maker in makers.values()}
        missing = [maker for maker, image in places.items() if not image.exists()]
        if missing:
            say(f"making {self.count:,} files ({self.label}) for {', '.join(missing)}")
        with contextlib.ExitStack() as stack:
            tree = stack.enter_context(self.source()) if set(missing) & set(PACKED) else None
            jobs: dict[str, Job] = {}
            for maker in missing:
                place = places[maker]
                job = self.packed(maker, tree, place) if tree and maker in PACKED else self.filled(maker, place)
                jobs[maker] = stack.enter_context(contextlib.closing(job))
            for maker, job in [*jobs.items()] * 2:
                with self.bench.trying(maker):
                    next(job, None)
        return {peer: places[maker] for peer, maker in makers.items() if places[maker].exists()}

    def packed(self, peer: str, tree: Path, place: Path) -> Job:
        """Nothing is compressed, on any peer."""
        fresh = self.bench.scratch / f"fresh.{peer}"
        fresh.unlink(missing_ok=True)
        plain = ("-noI", "-noD", "-noF", "-noX", "-no-duplicates")
        commands: dict[str, Command] = {
            "phfs": [self.bench.phfs, "mkfs", fresh, "--from", tree],
            "erofs": ["mkfs.erofs", "--quiet", fresh, tree],
            "squashfs": ["mksquashfs", tree, fresh, *plain, "-mem", "256M", "-quiet", "-no-progress"],
        }
        with started(commands[peer]) as mkfs:
            yield
            mkfs.wait(4 * 3600)
        run(["sync", fresh])
        fresh.replace(place)

    def filled(self, peer: str, place: Path) -> Job:
        fresh = self.blank(peer, self.bench.scratch / f"fresh.{peer}")
        with mounted(self.bench, peer, fresh, "rw") as mount, started(self.filling(mount.path)) as filler:
            yield
            filler.wait(4 * 3600)
        fresh.replace(place)


@dataclass
class Corpus(FileSet):
    """One directory of the files that corpus.h describes."""

    bench: Bench
    label: str
    count: int
    file_bytes: int

    def key(self) -> str:
        return f"corpus-{self.count}-{self.file_bytes}"

    def blank(self, peer: str, image: Path) -> Path:
        """With room for a tenth more. Btrfs fills at half the speed unless it has much to spare."""
        contents = -(-self.file_bytes // BLOCK) * BLOCK
        room = self.count * (contents * 11 // 10 + 1100)
        if peer == "btrfs":
            room += min(self.count * 50_000, 4096 * MIB)
        images.blank(self.bench, peer, image, room, self.count)
        if peer == "ext4" and self.count > HTREE_NAMES:
            run(["tune2fs", "-O", "large_dir", image])
        return image

    @contextlib.contextmanager
    def source(self) -> Iterator[Path]:
        """In tmpfs, which is quick to fill, and equally warm for every mkfs."""
        with in_memory(self.bench) as top:
            run(self.filling(top))
            yield top

    def filling(self, top: Path) -> Command:
        (top / "files").mkdir()
        return [self.bench.program("files"), "create", top / "files", 0, self.count, self.file_bytes]

    def root(self, peer: str, top: Path) -> Path:
        return top / "files"

    def tar(self, root: Path) -> Command:
        return images.tar(root.parent, root.name)

    @cached_property
    def digest(self) -> str:
        stream = images.stream(self.bench, self.count, self.file_bytes)
        return run(piped(stream, [self.bench.program("archive"), "digest"]))

    def cat(self, peer: str, mount: Mount, probes: int, seed: int, skipped: int = 0, threads: int = 1) -> Figures:
        return mount.files("cat", self.count, self.file_bytes, probes, threads, seed, skipped)


class RealTree(FileSet):
    """The tree that --tree names."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.label = TREE
        lines = [line.split(" ", 2) for line in run(listing(bench.tree)).split("\0")[:-1]]
        self.names = len(lines)
        self.paths = sorted(path for kind, _, path in lines if kind == "f")
        self.bytes = sum(int(size) for kind, size, _ in lines if kind == "f")
        self.count = len(self.paths)
        if self.count < 20:
            raise Failure(f"{bench.tree} has fewer than 20 files; choose another --tree")

    def key(self) -> str:
        return f"tree-{self.digest.strip()}"

    def blank(self, peer: str, image: Path) -> Path:
        return images.blank(self.bench, peer, image, self.bytes * 3 // 2 + self.names * 2 * BLOCK, self.names)

    def source(self) -> AbstractContextManager[Path]:
        return contextlib.nullcontext(self.bench.tree)

    def filling(self, top: Path) -> Command:
        return ["cp", "-a", self.bench.tree, top / "tree"]

    def root(self, peer: str, top: Path) -> Path:
        return top if peer in (*PACKED, "squashfuse") else top / "tree"

    def tar(self, root: Path) -> Command:
        return images.tar(root)

    @cached_property
    def digest(self) -> str:
        return images.tar_digest(self.bench, self.bench.tree)

    def cat(self, peer: str, mount: Mount, probes: int, seed: int, skipped: int = 0, threads: int = 1) -> Figures:
        chosen = random.Random(seed).sample(self.paths, self.count)[skipped:skipped + probes]
        paths = self.bench.scratch / "paths"
        paths.write_bytes(os.fsencode("".join(f"{path}\0" for path in chosen)))
        reader: Command = [self.bench.program("files"), "cat-listed", self.root(peer, mount.path), self.bench.tree]
        return figures_of(run(mount.counting([*reader, threads, paths]))) | mount.memory()


def listing(root: Path) -> Command:
    """Gives the type, the size and the path of everything, which takes a stat of each."""
    return ["find", root, "-printf", r"%y %s %P\0"]


@contextlib.contextmanager
def in_memory(bench: Bench) -> Iterator[Path]:
    with mount_point(bench) as path:
        run(["mount", "-t", "tmpfs", "-o", "size=75%,nr_inodes=0,mode=755", "bench", path])
        yield path
        run(["umount", path])


def sized(bench: Bench, label: str, count: int) -> Corpus:
    return Corpus(bench, label, count, SIZES[label])


def million(bench: Bench) -> Corpus:
    return sized(bench, "200 B", bench.files)


def floor_image(bench: Bench) -> Path:
    """About as large as phfs's image of the million, and written, since reading a hole would cost nothing."""
    image, noise = bench.scratch / "floor", random.Random(bench.seed)
    with image.open("wb") as file:
        for _ in range(bench.files * 350 // MIB + 1):
            file.write(noise.randbytes(MIB))
    return image

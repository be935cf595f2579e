"""Makes images. One that several parts use is made once, and has its name only when complete."""

import contextlib
import hashlib
import os
import random
from collections.abc import Iterator, Sequence
from pathlib import Path

from bench import FILE_BYTES, Bench, say
from mounts import attached, mount_point, mounted
from processes import MIB, Command, Figures, measure, piped, run, started

LOADED = ("phfs", "erofs")  # made from a tree; the others are filled through a mount


def blank(bench: Bench, peer: str, image: Path, size: int, inodes: int = 0) -> Path:
    """An empty filesystem with room for `size` bytes, which does no work in the background."""
    image.unlink(missing_ok=True)
    least = {"xfs": 320, "btrfs": 256}.get(peer, 64)
    run(["fallocate", "--length", (size // MIB + least) * MIB, image])
    eager = "nodiscard,lazy_itable_init=0,lazy_journal_init=0"
    ext4: Command = ["mkfs.ext4", "-q", "-b", 4096, "-N", inodes * 11 // 10 + 4096, "-E", eager]
    commands: dict[str, Command] = {
        "phfs": [bench.phfs, "mkfs", "--force"],
        "ext4": ext4,
        "fuse2fs": ext4,
        "xfs": ["mkfs.xfs", "-q", "-K"],
        "btrfs": ["mkfs.btrfs", "-q", "-K"],
        "ntfs-3g": ["mkntfs", "--quiet", "--quick", "--force"],
    }
    with attached(image) as loop:
        run([*commands[peer], loop.path])
    return image


def place(bench: Bench, peer: str, contents: str) -> Path:
    """Where a shared image belongs. A kept one of phfs serves only the build that made it."""
    if peer != "phfs":
        return bench.images / f"{contents}.{peer}"
    version = hashlib.sha256(bench.phfs.read_bytes()).hexdigest()[:12]
    for image in bench.images.glob("*.phfs"):
        if not image.name.endswith(f".{version}.phfs"):
            image.unlink()
    return bench.images / f"{contents}.{version}.phfs"


def load(
    bench: Bench, peer: str, image: Path, source: Path | Command, options: Command = ()
) -> Figures:
    """Times mkfs, on a tree or the output of a command, until the image is on the disk."""
    fresh = bench.scratch / "loading"
    fresh.unlink(missing_ok=True)
    tree, feed = (source, None) if isinstance(source, Path) else (Path("-"), source)
    command: Command = [bench.phfs, "mkfs", fresh, "--from", tree, *options]
    if peer == "erofs":
        command = ["mkfs.erofs", "--quiet", *options, fresh, tree]
    figures = measure(command, feed, timeout=4 * 3600)[1]
    figures["s"] += measure(["sync", fresh])[1]["s"]
    fresh.replace(image)
    return figures


def stream(bench: Bench, count: int, file_bytes: int = FILE_BYTES) -> Command:
    return [bench.program("archive"), "write", count, file_bytes]


def streamed_place(bench: Bench, count: int) -> Path:
    return place(bench, "phfs", f"stream-{count}")


def streamed(bench: Bench, count: int) -> Path:
    """A phfs image of `count` files from a tar pipe."""
    image = streamed_place(bench, count)
    if not image.exists():
        say(f"loading {count:,} files into phfs")
        load(bench, "phfs", image, stream(bench, count))
    return image


@contextlib.contextmanager
def million_source(bench: Bench) -> Iterator[Path]:
    """The million in tmpfs, which is quick to make, and equally warm for every mkfs."""
    with mount_point(bench) as path:
        run(["mount", "-t", "tmpfs", "-o", "size=75%,nr_inodes=0,mode=755", "bench", path])
        (path / "files").mkdir()
        run([bench.program("files"), "create", path / "files", 0, bench.files])
        yield path
        run(["umount", path])


def million_place(bench: Bench, peer: str) -> Path:
    return place(bench, peer, f"million-{bench.files}")


def fill_through_mounts(bench: Bench, peers: Sequence[str]) -> None:
    """All at once, since it is not timed."""
    with contextlib.ExitStack() as stack:
        creators = []
        for peer in peers:
            size = bench.files * (4000 if peer == "btrfs" else 5600)
            image = blank(bench, peer, bench.scratch / peer, size, bench.files)
            files = stack.enter_context(mounted(bench, peer, image, "rw")).path / "files"
            files.mkdir()
            command: Command = [bench.program("files"), "create", files, 0, bench.files]
            creators.append(stack.enter_context(started(command)))
        for creator in creators:
            creator.wait(3600)
    for peer in peers:
        (bench.scratch / peer).replace(million_place(bench, peer))


def million(bench: Bench, peers: Sequence[str]) -> dict[str, Path]:
    images = {peer: million_place(bench, peer) for peer in bench.chosen(peers)}
    missing = [peer for peer, image in images.items() if not image.exists()]
    if missing:
        say(f"making {bench.files:,} files for {', '.join(missing)}")
    fill_through_mounts(bench, [peer for peer in missing if peer not in (*LOADED, "floor")])
    if loaded := [peer for peer in missing if peer in LOADED]:
        with million_source(bench) as source:
            for peer in loaded:
                load(bench, peer, images[peer], source)
    if "floor" in missing:
        # About as large as phfs's image, and written, since reading a hole would cost nothing.
        noise = random.Random(bench.seed)
        with (bench.scratch / "floor").open("wb") as file:
            for _ in range(bench.files * 350 // MIB + 1):
                file.write(noise.randbytes(MIB))
        os.replace(file.name, images["floor"])
    return images


def tar_digest(bench: Bench, tree: Path) -> str:
    """Reads a whole tree with tar. Equal trees give equal results, in any order of listing."""
    tar: Command = ["tar", "--format=gnu", "--hard-dereference", "--numeric-owner", "-b", 256]
    return run(piped([*tar, "-cf", "-", "-C", tree, "."], [bench.program("archive"), "digest"]))

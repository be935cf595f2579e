"""Makes images. One that several parts use is made once, and has its name only when complete."""

import hashlib
from pathlib import Path

from bench import FILE_BYTES, Bench, say
from mounts import attached
from processes import MIB, Command, Figures, measure, piped, run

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


def tar(directory: Path, member: str = ".") -> Command:
    options = ("--format=gnu", "--hard-dereference", "--numeric-owner", "-b", 256)
    return ["tar", *options, "-cf", "-", "-C", directory, member]


def tar_digest(bench: Bench, tree: Path) -> str:
    """Reads a whole tree with tar. Equal trees give equal results, in any order of listing."""
    return run(piped(tar(tree), [bench.program("archive"), "digest"]))

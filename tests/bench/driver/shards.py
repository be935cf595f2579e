"""Loads the same files from one tar pipe and from many shards, plain and with gzip."""

import shlex
import shutil
from pathlib import Path

import images
from bench import FILE_BYTES, Bench
from mounts import phfs_info
from processes import Failure, run

SHARDS = 100


def write_tar(bench: Bench, path: Path, first: int, count: int) -> None:
    """Leaves the archive, and a copy with .gz after its name."""
    words = shlex.join(str(word) for word in [*images.stream(bench, count, FILE_BYTES), first])
    run(["sh", "-c", f"{words} >{shlex.quote(str(path))}"])
    run(["gzip", "--keep", "--fast", path])


def load(bench: Bench) -> None:
    if not bench.chosen(["phfs"]):
        return
    folder, image = bench.scratch / "shards", bench.scratch / "image"
    folder.mkdir()
    each = max(bench.files // SHARDS, 1)
    write_tar(bench, folder / "all.tar", 0, each * SHARDS)
    for number in range(SHARDS):
        write_tar(bench, folder / f"{number}.tar", number * each, each)
    for _ in range(bench.slow_runs):
        for work, ending in (("mkfs from shards", "tar"), ("mkfs from gzip shards", "tar.gz")):
            first, *others = (folder / f"{number}.{ending}" for number in range(SHARDS))
            pipe = images.load(bench, "phfs", image, ["cat", folder / f"all.{ending}"])
            bench.record(work, "one pipe", pipe)
            figures = images.load(bench, "phfs", image, first, others)
            if phfs_info(bench, image, "files") != each * SHARDS:
                raise Failure("the image lacks files of its shards")
            bench.record(work, "phfs", figures)
    shutil.rmtree(folder)

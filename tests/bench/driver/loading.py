"""The parts that work on whole images: load and huge."""

import os
import random
from pathlib import Path

import images
import sets
import shards
from bench import FILE_BYTES, Bench
from mounts import attached, mounted, mounted_on, phfs_info
from processes import MIB, Command, Failure, Figures, measure, run


def shape(bench: Bench, peer: str, image: Path, count: int, size: int = FILE_BYTES) -> Figures:
    """The size of a loaded image, once a sample of its files has read back."""
    with mounted(bench, peer, image) as mount:
        mount.files("cat", count, size, bench.probes, 1, bench.seed)
    figures = {"files": count, "bytes_per_file": image.stat().st_size / count}
    if peer == "phfs":
        figures["fill"] = phfs_info(bench, image, "load_factor") * 100
    return figures


def from_directory(bench: Bench) -> None:
    if not bench.chosen(images.LOADED):
        return
    with sets.million(bench).source() as source:
        for peer, _ in bench.turns(images.LOADED, bench.slow_runs):
            image = images.place(bench, peer, sets.million(bench).key())
            figures = images.load(bench, peer, image, source)
            figures |= shape(bench, peer, image, bench.files)
            bench.record("mkfs from a directory", peer, figures)


def from_pipe(bench: Bench) -> None:
    for peer, _ in bench.turns(["phfs"], bench.slow_runs):
        for factor in (1, 10):
            count = bench.files * factor
            image = images.streamed_place(bench, count)
            figures = images.load(bench, peer, image, images.stream(bench, count))
            figures |= shape(bench, peer, image, count)
            bench.record(f"mkfs from a tar pipe at {factor}x", peer, figures)


def compressed(bench: Bench) -> None:
    options = {"phfs": ["--compress", "zstd"], "erofs": ["-zlz4hc"]}
    digest = images.tar_digest(bench, bench.headers)
    image = bench.scratch / "image"
    for peer, _ in bench.turns(images.LOADED, bench.slow_runs):
        figures = images.load(bench, peer, image, bench.headers, options[peer])
        with mounted(bench, peer, image) as mount:
            if images.tar_digest(bench, mount.path) != digest:
                raise Failure(f"{peer}'s compressed image differs from {bench.headers}")
        bench.record("compressed", peer, figures | {"image_mib": image.stat().st_size / MIB})


def check(bench: Bench, peer: str, image: Path) -> Figures:
    command: Command = [bench.phfs, "fsck", "-n"] if peer == "phfs" else ["e2fsck", "-fn"]
    with attached(image) as loop:
        before = loop.reads()
        figures = measure([*command, loop.path], timeout=4 * 3600)[1]
        return figures | {"all_reads": loop.reads() - before}


def compact(bench: Bench, work: str, image: Path) -> None:
    """Deletes 90% of an image's files, and compares it, compacted, with a fresh one of the rest."""
    fresh, doomed = bench.scratch / "fresh", bench.scratch / "doomed"
    with mounted_on(bench, "phfs", image, "rw") as mount:
        names = sorted(run(["find", mount.path, "!", "-type", "d", "-print0"]).split("\0")[:-1])
        chosen = random.Random(bench.seed).sample(names, len(names) * 9 // 10)
        # In the order of their names, which is the quickest.
        doomed.write_bytes(os.fsencode("\0".join(sorted(chosen))))
        run(["xargs", "--null", "--arg-file", doomed, "--max-procs=2", "rm", "-f"])
        images.load(bench, "phfs", fresh, mount.path)
    before = image.stat().st_size
    figures = measure([bench.phfs, "compact", image])[1]
    digests = set()
    for one in (image, fresh):
        with mounted(bench, "phfs", one) as mount:
            digests.add(images.tar_digest(bench, mount.path))
    if len(digests) != 1:
        raise Failure("compaction changed the contents")
    sizes = {
        "before_mib": before / MIB,
        "image_mib": image.stat().st_size / MIB,
        "fresh_mib": fresh.stat().st_size / MIB,
    }
    bench.record(work, "phfs", figures | sizes)


def load(bench: Bench) -> None:
    from_directory(bench)
    from_pipe(bench)
    shards.load(bench)
    compressed(bench)
    million = sets.million(bench).images(("phfs", "ext4"))
    for peer, _ in bench.turns(list(million), bench.runs):
        bench.record("fsck", peer, check(bench, peer, million[peer]))
    if "phfs" in million:  # once, since the sizes hardly vary
        image = bench.scratch / "image"
        run(["cp", million["phfs"], image])
        compact(bench, "compact the million", image)
        images.load(bench, "phfs", image, bench.tree)
        compact(bench, "compact the tree", image)


def huge(bench: Bench) -> None:
    if not bench.chosen(["phfs"]):
        return
    count = bench.files * 100
    image = bench.scratch / "image"
    figures = images.load(bench, "phfs", image, images.stream(bench, count, 0))
    bench.record("mkfs", "phfs", figures | shape(bench, "phfs", image, count, 0))
    if phfs_info(bench, image, "files") != count:
        raise Failure(f"the image does not hold {count:,} files")
    for peer, seed in bench.turns(["phfs"], bench.runs):
        with mounted(bench, peer, image, "rw") as mount:
            bench.record("mount", peer, {"ms": mount.milliseconds})
            bench.record("stat", peer, mount.files("stat", count, 0, bench.probes, 1, seed))
    bench.record("fsck", "phfs", check(bench, "phfs", image))

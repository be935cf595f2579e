"""The parts on everyday work: quick, for the README's table; matrix, for other sets and tools; and million."""

import array
import dataclasses
import time
from collections.abc import Callable, Sequence

import busy
import growth
import images
import python
import sets
import size
import states
import writing
from bench import Bench
from mounts import KERNEL, attached, mounted, mounted_on
from processes import MIB, Failure, run
from samples import RECORDS
from sets import PEERS, RealTree
from states import MAIN

MILLION = "tar, the million"
COPY = "cp -a of the tree into a mount"
APPEND = "append 4 bytes"
GROW = "create in the million"
IMAGE = "image, 200 B"
WITH_FLOOR = ("phfs", "floor", "ext4")
# phfs and the kernel's filesystems; those that are likely to sweep fast come first.
RACERS = ("phfs", "erofs", "btrfs", "xfs", "squashfs", "ext4")
# squashfs unpacks a block for each file, so `quick` has no time for its random reads.
SQUASHED = ("phfs", "squashfs", "squashfuse")
UNSQUASHED = ("phfs", *KERNEL)
EXT4_PATIENCE = 2.5  # times phfs's sweep of the million; the target is 2


def narrowed(bench: Bench, peers: Sequence[str], divisor: int = 1) -> Bench:
    return dataclasses.replace(bench, peers=bench.chosen(peers), files=bench.files // divisor)


def in_turns(bench: Bench, peers: Sequence[str], runs: int, step: Callable[[Bench, str, int], None]) -> None:
    for peer, seed in bench.turns(peers, runs):
        with bench.trying(peer):
            step(bench, peer, seed)


def medium(bench: Bench) -> sets.Corpus:
    return sets.sized(bench, "16 KB", bench.files // 20)


def million(bench: Bench) -> None:
    """One sweep. A peer is stopped once it cannot be the best, and ext4 once it is also beyond the target."""
    files = sets.million(bench)
    image = files.images(RACERS)
    states.cold(bench, files, RACERS)
    record_sizes(bench, files)
    own = best = float(states.MOST_SECONDS)
    for peer in image:
        limit = max(best, EXT4_PATIENCE * own) if peer == "ext4" else best
        with bench.trying(peer):
            seconds = states.sweep_once(bench, files, "tar", peer, image[peer], limit, MILLION)
            own, best = (seconds, best) if peer == "phfs" else (own, min(best, seconds))


def record_sizes(bench: Bench, files: sets.Corpus) -> None:
    """The other peers' images have the size that they were given."""
    for peer, image in files.images(sets.PACKED).items():
        bench.record(IMAGE, peer, {"files": files.count, "bytes_per_file": image.stat().st_size / files.count})


def append(bench: Bench, peer: str, _seed: int) -> None:
    count = bench.probes * 20
    image = images.blank(bench, "ext4" if peer == "floor" else peer, bench.scratch / "image", count * 1000)
    with attached(image) as loop, mounted_on(bench, peer, writing.device_of(peer, loop), "rw") as mount:
        (mount.path / "files").mkdir(exist_ok=True)
        figures = mount.files("append", count)
        written = [path.read_bytes() for path in (mount.path / "files").iterdir()]
    if peer != "floor" and written != [array.array("I", range(count)).tobytes()]:
        raise Failure("the appended bytes do not read back as they were written")
    bench.record(APPEND, peer, figures)


def copy_in(bench: Bench, tree: RealTree) -> None:
    def step(bench: Bench, peer: str, _seed: int) -> None:
        with mounted(bench, peer, tree.blank(peer, bench.scratch / "image"), "rw") as mount:
            start = time.perf_counter()
            run(tree.filling(mount.path))
            run(["sync", "--file-system", mount.path])
            run(["sync", mount.path])  # phfs makes changes durable on fsync, not on syncfs
            seconds = time.perf_counter() - start
            if images.tar_digest(bench, mount.path / "tree") != tree.digest:
                raise Failure(f"the copy differs from {bench.tree}")
        bench.record(COPY, peer, {"s": seconds, "files": tree.count})

    images.tar_digest(bench, bench.tree)  # so that the first peer, too, finds the source cached
    in_turns(bench, MAIN, bench.slow_runs, step)


def large_file(bench: Bench, peer: str, seed: int) -> None:
    writing.data(dataclasses.replace(narrowed(bench, [peer], 8), runs=1, slow_runs=1, seed=seed))
    (bench.scratch / f"data.{peer}").unlink()


def grow(bench: Bench, peer: str, _seed: int) -> None:
    """Adds a twentieth to the million. ext4's image is too large to copy, so it is borrowed and put back."""
    shared = sets.million(bench).images([peer]).get(peer)
    if shared is None:
        return
    image, count = bench.scratch / "image", bench.files // 20
    image.unlink(missing_ok=True)
    if peer == "phfs":
        run(["cp", shared, image])
        run(["fallocate", "--length", image.stat().st_size * 2 + 256 * MIB, image])
    else:
        shared.replace(image)
    with attached(image) as loop:
        figures = growth.session(bench, peer, loop, "create", bench.files, count)
        bench.record(GROW, peer, figures | {"files": count})
        if peer != "phfs":
            growth.session(bench, peer, loop, "unlink", bench.files, count)
    if peer != "phfs":
        image.replace(shared)


def from_python(bench: Bench, peer: str, _seed: int) -> None:
    files = python.Files(dataclasses.replace(narrowed(bench, [peer]), runs=min(bench.runs, 3), slow_runs=1), "200 B")
    files.cold()
    files.cached()


def compress(bench: Bench) -> None:
    with bench.trying(RECORDS):
        if tree := size.gathered(narrowed(bench, ("phfs", "squashfs")), RECORDS):
            tree.compare_sizes()


def quick(bench: Bench) -> None:
    tree, few = RealTree(bench), sets.sized(bench, "200 B", bench.files // 40)
    states.cold(bench, sets.million(bench), (*MAIN, "xfs"))  # filling the others would take minutes
    states.cold(bench, medium(bench), UNSQUASHED)
    states.cached(bench, medium(bench), UNSQUASHED, bench.slow_runs)
    states.sweep(bench, tree, "tar", RACERS, bench.slow_runs)
    states.sweep(bench, few, "tar", RACERS, bench.slow_runs)
    record_sizes(bench, few)
    copy_in(bench, tree)
    in_turns(narrowed(bench, WITH_FLOOR, 8), WITH_FLOOR, bench.slow_runs, writing.create_and_unlink)
    in_turns(bench, WITH_FLOOR, bench.slow_runs, append)
    in_turns(bench, MAIN, bench.slow_runs, large_file)
    in_turns(bench, ("phfs", "lmdb"), 1, from_python)
    compress(bench)
    in_turns(bench, MAIN, 1, grow)


def matrix(bench: Bench) -> None:
    if bench.files < 10_000:  # a tiny run only tries the steps, and quick has tried the other peers
        bench = narrowed(bench, ["phfs", "squashfuse"])
    tree, large = RealTree(bench), sets.sized(bench, "110 KB", bench.files // 100)
    busy.compare(bench, medium(bench))
    states.cached(bench, sets.million(bench), RACERS)
    states.cold(bench, medium(bench), SQUASHED)
    states.cached(bench, medium(bench), SQUASHED)
    for files in (large, tree):
        states.cold(bench, files, PEERS)
        states.cached(bench, files, PEERS)
    for tool in ("find", *states.TOOLS):
        states.sweep(bench, tree, tool, PEERS)
    for label, divisor in (("200 B", 100), ("16 KB", 200), ("110 KB", 1000)):
        files = sets.sized(bench, label, bench.files // divisor)
        for tool in states.TOOLS:
            states.sweep(bench, files, tool, PEERS)

"""The parts that read from cold mounts: cold, scale and tree."""

import time
from pathlib import Path

import daemon
import images
from bench import FILE_BYTES, Bench, say
from mounts import FUSE_PEERS, KERNEL, mounted
from processes import Failure, run

THREADS = 8


def cold(bench: Bench) -> None:
    peers = ("phfs", "floor", *KERNEL)
    image = images.million(bench, peers)
    for peer, seed in bench.turns(peers, bench.runs):
        for work, verb, threads in (
            ("stat", "stat", 1),
            ("cat", "cat", 1),
            ("stat in 8 threads", "stat", THREADS),
        ):
            with mounted(bench, peer, image[peer]) as mount:
                probes = bench.probes * threads
                figures = mount.files(verb, bench.files, FILE_BYTES, probes, threads, seed)
            bench.record(work, peer, figures)
        bench.record("mount", peer, {"ms": mount.milliseconds})
    for peer, _ in bench.turns(peers, bench.slow_runs):
        with mounted(bench, peer, image[peer]) as mount:
            bench.record("list + stat", peer, mount.files("list", bench.files))
            if peer == "phfs":
                daemon.record_memory(mount, "listing")
                bench.record("idle", peer, daemon.idle(mount, min(2, bench.files / 10_000)))


def scale(bench: Bench) -> None:
    for peer, seed in bench.turns(["phfs"], bench.runs):
        for verb in ("stat", "cat"):
            for factor in (1, 10):
                count = bench.files * factor
                with mounted(bench, peer, images.streamed(bench, count)) as mount:
                    figures = mount.files(verb, count, FILE_BYTES, bench.probes, 1, seed)
                figures |= {"files": count, "mount_ms": mount.milliseconds}
                bench.record(f"{verb} at {factor}x", peer, figures)


def find(root: Path) -> str:
    """Lists a tree with the size of each file, which takes a stat."""
    sizes = ["-type", "f", "-printf", r"%s %P\0", "-o", "-printf", r"%y %P\0"]
    return run(["find", root, *sizes])


def tree_image(bench: Bench, peer: str, digest: str, listing: list[str]) -> tuple[Path, str]:
    """An image that holds the tree, and the tree's place in it."""
    maker = "ext4" if peer == "fuse2fs" else peer
    image = images.place(bench, maker, f"tree-{digest.strip()}")
    inside = "." if maker in images.LOADED else "tree"
    if image.exists():
        return image, inside
    say(f"copying {bench.tree} to {maker}")
    if maker in images.LOADED:
        images.load(bench, maker, image, bench.tree)
        return image, inside
    size = sum(int(line.split()[0]) for line in listing if line[:1].isdigit())
    room = size * 3 // 2 + len(listing) * 8192
    fresh = images.blank(bench, maker, bench.scratch / "tree", room, len(listing))
    with mounted(bench, maker, fresh, "rw") as mount:
        run(["cp", "-RP", bench.tree, mount.path / inside])
    return fresh.replace(image), inside


def tree(bench: Bench) -> None:
    peers = ("phfs", *KERNEL, *FUSE_PEERS)
    digest = images.tar_digest(bench, bench.tree)
    listing = sorted(find(bench.tree).split("\0"))
    made = {peer: tree_image(bench, peer, digest, listing) for peer in bench.chosen(peers)}
    for peer, _ in bench.turns(peers, bench.slow_runs):
        image, inside = made[peer]
        for work in ("find", "tar"):
            with mounted(bench, peer, image) as mount:
                assert mount.loop
                root = mount.path / inside
                reads, start = mount.loop.reads(), time.perf_counter()
                found = find(root) if work == "find" else images.tar_digest(bench, root)
                figures = {
                    "s": time.perf_counter() - start,
                    "all_reads": mount.loop.reads() - reads,
                    "files": len(listing) - 1,
                } | mount.memory()
            if sorted(found.split("\0")) != (listing if work == "find" else [digest]):
                raise Failure(f"{work} on {peer} does not give what {bench.tree} holds")
            bench.record(work, peer, figures)

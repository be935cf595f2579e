"""The parts that read from cold mounts: cold and scale."""

import daemon
import images
import sets
from bench import FILE_BYTES, Bench
from mounts import KERNEL, mounted

THREADS = 8


def cold(bench: Bench) -> None:
    image = sets.million(bench).images(("phfs", *KERNEL))
    if bench.chosen(["floor"]):
        image["floor"] = sets.floor_image(bench)
    peers = list(image)
    for peer, seed in bench.turns(peers, bench.runs):
        for work, verb, threads in (
            ("stat", "stat", 1),
            ("cat", "cat", 1),
            ("stat in 8 threads", "stat", THREADS),
        ):
            with mounted(bench, peer, image[peer], "rw") as mount:
                probes = bench.probes * threads
                figures = mount.files(verb, bench.files, FILE_BYTES, probes, threads, seed)
            bench.record(work, peer, figures)
        bench.record("mount", peer, {"ms": mount.milliseconds})
    for peer, _ in bench.turns(peers, bench.slow_runs):
        with mounted(bench, peer, image[peer], "rw") as mount:
            bench.record("list + stat", peer, mount.files("list", bench.files))
            if peer == "phfs":
                daemon.record_memory(mount, "listing")
                bench.record("idle", peer, daemon.idle(mount, min(2, bench.files / 10_000)))


def scale(bench: Bench) -> None:
    for peer, seed in bench.turns(["phfs"], bench.runs):
        for verb in ("stat", "cat"):
            for factor in (1, 10):
                count = bench.files * factor
                with mounted(bench, peer, images.streamed(bench, count), "rw") as mount:
                    figures = mount.files(verb, count, FILE_BYTES, bench.probes, 1, seed)
                figures |= {"files": count, "mount_ms": mount.milliseconds}
                bench.record(f"{verb} at {factor}x", peer, figures)

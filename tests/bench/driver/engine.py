"""The part that compares key-value stores. Each lives in an ext4 on a loop device of its own."""

from pathlib import Path

import images
from bench import Bench, say
from mounts import mounted
from processes import Command, Figures, figures_of, measure, run

STORES = ("phfs", "lmdb", "rocksdb", "sqlite")
ROOM_PER_RECORD = 600


def use(
    bench: Bench, peer: str, image: Path, count: int, verb: str, *arguments: int
) -> list[Figures]:
    with mounted(bench, "ext4", image, "rw") as mount:
        assert mount.loop
        if verb == "warm":  # in one sweep, rather than a read for each get
            run(["find", mount.path, "-type", "f", "-exec", "cksum", "{}", "+"])
        before = mount.loop.bytes_written()
        command: Command = [bench.program(f"kv-{peer}"), verb, mount.path, count, *arguments]
        output, usage = measure(mount.counting(command))
        common = {"peak_mib": usage["peak_mib"], "records": count}
        if verb in ("insert", "load"):
            common["written"] = (mount.loop.bytes_written() - before) / count
    return [figures_of(line) | common for line in output.splitlines()]


def trial_search(bench: Bench) -> None:
    for _, seed in bench.turns(["phfs"], bench.runs):
        for path in ("vector", "portable"):
            if output := run([bench.program("trials"), path, bench.probes * 2, seed]):
                bench.record("trial search", path, figures_of(output))
            else:
                say("this processor has no vector path")


def engine(bench: Bench) -> None:
    count = bench.files * 5
    image = {peer: bench.scratch / f"store.{peer}" for peer in STORES}
    # Gets meet the loaded store, which is every peer's best shape.
    for verb, work in (("insert", "insert in batches of 1,000"), ("load", "bulk load")):
        for peer, seed in bench.turns(STORES, bench.slow_runs):
            images.blank(bench, "ext4", image[peer], count * ROOM_PER_RECORD + (128 << 20))
            (figures,) = use(bench, peer, image[peer], count, verb)
            use(bench, peer, image[peer], count, "cold", bench.probes, seed)  # verifies a sample
            bench.record(work, peer, figures)
    for peer, seed in bench.turns(STORES, bench.runs):
        (figures,) = use(bench, peer, image[peer], count, "cold", bench.probes, seed)
        bench.record("cold get", peer, figures)
    for peer, seed in bench.turns(STORES, 1):
        for figures in use(bench, peer, image[peer], count, "warm", count // 20, seed, bench.runs):
            bench.record("warm get", peer, figures)
    trial_search(bench)

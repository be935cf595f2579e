"""The part that checks whether a fresh mount can stand for a set whose metadata has outgrown RAM."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import images
import sets
from bench import FILE_BYTES, Bench, say
from mounts import attached, mounted_on
from processes import MIB, Command, figures_of, run

PEERS = ("phfs", "ext4")
FRESH, EARLY, LATE = "stat on a fresh mount", "stat early in a long run", "stat late in a long run"
LIMIT_MIB = 96  # the daemon's own cache takes a third of it
STRETCHES = 6
STRETCH_PROBES = 20  # times Bench.probes
CGROUPS = Path("/sys/fs/cgroup")


def own_memory_cgroup() -> tuple[Path, str]:
    """Its directory, and the name of the file that holds a limit."""
    lines = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    paths = {controllers: path.lstrip("/") for _, controllers, path in lines}
    if "memory" in paths:
        return CGROUPS / "memory" / paths["memory"], "memory.limit_in_bytes"
    return CGROUPS / paths.get("", ""), "memory.max"


@contextlib.contextmanager
def confinement() -> Iterator[Command]:
    """Gives words that run a command in a small memory cgroup below ours, or none if there can be no such cgroup."""
    parent, limit = own_memory_cgroup()
    group = parent / f"phfs-bench-{os.getpid()}"
    with contextlib.ExitStack() as stack:
        words: Command = ["sh", "-c", 'echo $$ >"$0" && exec "$@"', group / "cgroup.procs"]
        try:
            group.mkdir()
            stack.callback(group.rmdir)
            with (group / limit).open("r+") as file:
                file.write(str(LIMIT_MIB * MIB))
        except OSError as error:
            say(f"memory is not limited, so the caches will fill: {error}")
            words = []
        yield words


def long_run(bench: Bench, peer: str, image: Path, file_bytes: int) -> None:
    """The daemon and the reader share the cgroup, which is charged for what the kernel caches for them."""
    with confinement() as confined, attached(image) as loop:
        with mounted_on(bench, peer, loop, "rw", launcher=confined) as mount:
            for stretch in range(STRETCHES + 1):
                probes = bench.probes * (STRETCH_PROBES if stretch else 1)
                arguments = (bench.many, file_bytes, probes, 1, bench.seed + stretch)
                reader: Command = [*confined, bench.program("files"), "stat", mount.path / "files", *arguments]
                figures = figures_of(run(mount.counting(reader))) | {"files": bench.many}
                work = FRESH if stretch == 0 else EARLY if stretch <= STRETCHES // 2 else LATE
                bench.record(work, peer, figures | ({"limit_mib": LIMIT_MIB} if confined else {}))


def outgrown(bench: Bench) -> None:
    """phfs keeps small files among its metadata. ext4's files are empty, or they would take 4 KiB each."""
    for peer in bench.chosen(["phfs"]):
        with bench.trying(peer):
            long_run(bench, peer, images.streamed(bench, bench.many), FILE_BYTES)
    for peer, image in sets.Corpus(bench, "empty", bench.many, 0).images(PEERS[1:]).items():
        with bench.trying(peer):
            long_run(bench, peer, image, 0)

"""Whether the daemon's polling for requests helps or hurts, on an idle machine and with every core busy."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path

import daemon
import states
from bench import Bench
from mounts import Mount, mounted
from processes import Failure, started
from sets import FileSet

UNPOLLED = "phfs, not polling"
IDLE, BUSY = "cat on idle cores", "cat on busy cores"
PROBES = 3  # times those of a cold mount


@contextlib.contextmanager
def unpolled(bench: Bench, image: Path) -> Iterator[Mount]:
    """A daemon that starts on one core never polls. Once it serves, its threads get all cores back."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with mounted(bench, "phfs", image, "rw") as mount:
            for thread in (0, *(int(path.name) for path in (mount.process / "task").iterdir())):
                with contextlib.suppress(ProcessLookupError):
                    os.sched_setaffinity(thread, cores)
            yield mount
    finally:
        os.sched_setaffinity(0, cores)


def check_unpolled(bench: Bench, files: FileSet, image: Path) -> None:
    """A poll yields the core between its tries, which strace sees."""
    with unpolled(bench, image) as mount:
        with daemon.traced(mount, "-e", "trace=sched_yield") as log:
            files.cat("phfs", mount, 1, bench.seed)
        if b"sched_yield" in log.read_bytes():
            raise Failure("the daemon polls although it started on one core")


@contextlib.contextmanager
def spinning(processes: int) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for _ in range(processes):
            stack.enter_context(started(["sha256sum", "/dev/zero"]))
        yield


def cpu_seconds(mount: Mount) -> float:
    """The daemon's, from the clock that clock_getcpuclockid(3) gives. /proc has only hundredths."""
    return time.clock_gettime(~mount.daemon.process.pid << 3 | 2) if mount.daemon else 0


def compare(bench: Bench, files: FileSet) -> None:
    image = files.images(states.MAIN)
    names = list(image)
    if "phfs" in image:
        with bench.trying(UNPOLLED):
            check_unpolled(bench, files, image["phfs"])
            names.append(UNPOLLED)
    probes = PROBES * states.probes(bench, files)
    for work, spinners in ((IDLE, 0), (BUSY, len(os.sched_getaffinity(0)))):
        for run in range(bench.runs):
            for name in names[run % 3:] + names[:run % 3]:
                peer = "phfs" if name == UNPOLLED else name
                mounting = unpolled(bench, image[peer]) if name == UNPOLLED else mounted(bench, peer, image[peer], "rw")
                with bench.trying(name), mounting as mount, spinning(spinners):
                    before = cpu_seconds(mount)
                    figures = files.cat(peer, mount, probes, bench.seed + run)
                    if mount.daemon:
                        figures["cpu_us"] = (cpu_seconds(mount) - before) * 1e6 / probes
                    bench.record(f"{work}, {files.label}", name, figures)

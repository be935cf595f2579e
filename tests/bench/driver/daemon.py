"""Watches a FUSE daemon from outside: its requests, its memory and its idle time."""

import contextlib
import signal
import time
from collections.abc import Iterator
from pathlib import Path

from mounts import Mount, phfs_info
from processes import MIB, Command, Figures, run, started, status_field, wait_until

FIXED_BUDGET_MIB = 32 + 64 + 16  # the default cache, the pending changes, and all else
BYTES_PER_INODE = 128
FEW_INODES = 10


@contextlib.contextmanager
def traced(mount: Mount, *calls: str) -> Iterator[Path]:
    """Gives strace's log of the daemon, which is complete when the block has ended."""
    log = mount.bench.scratch / "trace"
    strace: Command = ["strace", "-f", "-qq", *calls, "-e", "signal=none", "-o", log]
    with started([*strace, "-p", mount.process.name]) as tracer:
        threads = mount.process / "task"
        wait_until(
            lambda: all(status_field(thread, "TracerPid") for thread in threads.iterdir()),
            "strace to attach",
            10,
        )
        yield log
        tracer.process.send_signal(signal.SIGINT)
        tracer.process.wait(60)


def requests(mount: Mount, count: int, verb: str, *arguments: int) -> Figures:
    """Counts the daemon's reads of /dev/fuse in `count` operations. Tracing spoils any timing."""
    calls = ["-e", "trace=read,readv,splice", "-e", "status=successful", "-P", "/dev/fuse"]
    with traced(mount, *calls) as log:
        mount.files(verb, *arguments)
    return {"requests": log.read_bytes().count(b") = ") / count}


def against_budget(mount: Mount, field: str) -> Figures:
    held = phfs_info(mount.bench, mount.path, "held_inodes")
    return {
        "daemon_mib": status_field(mount.process, field) / 1024,
        "budget_mib": FIXED_BUDGET_MIB + held * BYTES_PER_INODE / MIB,
        "held": held,
    }


def record_memory(mount: Mount, after: str) -> None:
    """phfs's peak while the kernel holds the inodes, and what remains when it has let go."""
    bench = mount.bench
    bench.record(f"memory after {after}", "phfs", against_budget(mount, "VmHWM"))
    # A remount drops the unused dentries of this one filesystem.
    run(["mount", "--internal-only", "-o", "remount", mount.path])
    wait_until(
        lambda: phfs_info(bench, mount.path, "held_inodes") < FEW_INODES, "the kernel to forget"
    )
    bench.record(f"memory after {after} and forget", "phfs", against_budget(mount, "VmRSS"))


def idle(mount: Mount, seconds: float) -> Figures:
    def ticks() -> int:
        fields = (mount.process / "stat").read_text().rpartition(")")[2].split()
        return int(fields[11]) + int(fields[12])  # user and system time

    time.sleep(seconds / 10)
    before = ticks()
    time.sleep(seconds)
    return {"ticks": ticks() - before}
